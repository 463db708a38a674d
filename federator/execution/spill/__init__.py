"""The large path: what operators do with inputs that are too large to keep as Python objects.

Start at `space.py` for the files.
"""
