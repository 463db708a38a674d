"""The large path: what operators do with inputs that are too large to keep as Python objects.

Rows go to a `tables.SpilledTable`, a TSV file in the `space`. A DuckDB `statement` joins, sorts or
groups such files, and streams TSV back: start at `distinct.py`, the shortest. What is looked up or
changed row by row, as in EXISTS and paths, goes to a B-tree in `disk_set.py` instead.

No term is ever part of an SQL text. SQL only compares bytes: which terms are one, their order and
all arithmetic come from the same Python functions as on the small path.
"""
