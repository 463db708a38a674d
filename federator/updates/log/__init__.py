"""The write log, which lets an interrupted write be finished or undone.

Start at `journal.py`, the records of the write in progress. `replay.py` applies or reverses them on
the sites, `checkpoint.py` is what stays once a write is complete, and `capture.py` tells a running
`adapt` what has changed.
"""
