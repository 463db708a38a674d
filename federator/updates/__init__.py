"""Writes: all or nothing across the sites, with the fragments kept complete.

Start at `transaction.py`. `changes/` works out what a request does to the data, `fragments/` what
that does to the fragments, `log/` makes it durable and `locking/` keeps queries from seeing half of
it. `replicas.py` sends it to the sites.
"""
