"""A catalog in PostgreSQL, which several hosts can share.

Start at `catalog.py`. `schema.sql` has the tables, and `connection.py` bounds every wait for the
server. The write log and its locks are in `federator/updates/postgres/`.
"""
