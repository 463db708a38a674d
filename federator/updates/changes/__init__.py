"""What an update request does to the data.

Start at `operations.py`, which turns each operation into quads. `lookups.py` asks the sites which
of them are there, and `change_set.py` holds the exact difference.
"""
