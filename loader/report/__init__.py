"""A layout explained: in the terminal, and as a page to read before loading.

Start at `model.Summary`, which `terminal` prints and `page` renders.
"""
