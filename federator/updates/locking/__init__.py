"""Keeps queries from seeing half a write, or a replica that is behind.

Start at `read_write_lock.py`, which makes queries and writes of the same predicates take turns.
`read_view.py` checks each answer from a site, which keeps a query right if that fails.
"""
