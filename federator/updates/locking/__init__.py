"""Keeps queries and writes apart, in all processes that use a folder.

Start at `read_write_lock.py`, which is built on the `flock` files of `file_locks.py`.
"""
