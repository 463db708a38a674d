"""Puts a layout on the sites (`upload`), `checks` it, and switches between `generations`.

Start at `upload.build`.
"""
