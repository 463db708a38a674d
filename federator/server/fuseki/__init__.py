"""Fuseki's URLs, statuses and formats, so that its clients need only another host name.

Start at `routes.py`. Queries and updates from these routes carry the flag for Jena's dialect.
"""
