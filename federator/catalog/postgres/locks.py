"""PostgreSQL's advisory locks, as we use them. The server frees a session's locks when it ends.

A lock has two keys. The first stands for the schema, so that federations can share a database.
"""

SCHEMA_KEY = "hashtext('sparql-federator ' || current_schema()) & 2147483647"

LOAD = 1  # exclusive: a command that changes generations
WRITE = 2  # exclusive: a write, or a switch of generations
FIRST_GENERATION = 1 << 10  # plus its number; shared: a query that reads that generation
FIRST_PREDICATE = 1 << 30  # plus a hash; shared: a query that reads that predicate

# The sessions that hold our locks, with the second key as `key`.
HOLDERS = f"""
    SELECT pid, objid::bigint AS key FROM pg_locks
    WHERE locktype = 'advisory' AND granted AND objsubid = 2 AND classid = ({SCHEMA_KEY})::oid
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""
