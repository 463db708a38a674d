"""A catalog in PostgreSQL, which several hosts can share.

Start at `catalog.py`. `log.py` is the write log, with a query's round trip in `reading.py` and the
write lock in `locks.py`. `schema.sql` has the tables, and `connection.py` bounds every wait.
"""
