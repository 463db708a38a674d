"""The write log, which lets an interrupted write be finished or undone.

Start at `journal.py`, the records of the write in progress. `replay.py` applies or reverses them on
the sites, and `checkpoint.py` is what stays once a write is complete. `versions.py` tells the
answer cache what has changed, and `capture.py` tells a running `adapt`.
"""
