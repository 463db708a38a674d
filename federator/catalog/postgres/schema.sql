-- The tables of one federation, in the connection's current schema. See docs/format.md.

-- What the folder keeps as files. A large record has several parts.
CREATE TABLE sparql_federator_records (
    name text,
    part integer,
    content bytea NOT NULL,
    changed timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (name, part)
);

-- The write logs: see write_log.py.
CREATE TABLE sparql_federator_log (
    log text,
    sequence bigint,
    header bytea NOT NULL,
    body bytea NOT NULL,
    is_checkpoint boolean NOT NULL,
    PRIMARY KEY (log, sequence)
);

-- One row, which every query reads.
CREATE TABLE sparql_federator_head (
    is_only_row boolean PRIMARY KEY DEFAULT true CHECK (is_only_row),
    dictionary uuid NOT NULL DEFAULT gen_random_uuid(),  -- new with each published dictionary
    checked text NOT NULL  -- the last incarnation that was found not to be behind the sites
);

-- Changes whenever the tables may have been put back from a backup: with a restart, a failover,
-- or a restore into the running server.
CREATE FUNCTION sparql_federator_incarnation() RETURNS text LANGUAGE sql STABLE AS $$
    SELECT extract(epoch FROM pg_postmaster_start_time())
        || ' ' || pg_relation_filenode('sparql_federator_head')
$$;

INSERT INTO sparql_federator_head (checked) VALUES (sparql_federator_incarnation());

-- A query's one round trip: take and give up read locks, and only then read the log.
CREATE FUNCTION sparql_federator_read(wanted text, since bigint, taken bigint[], freed bigint[])
RETURNS TABLE (version text, sequence bigint, header bytea, is_checkpoint boolean)
LANGUAGE plpgsql AS $$
DECLARE
    key bigint;
BEGIN
    FOREACH key IN ARRAY taken LOOP
        PERFORM pg_advisory_lock_shared(key);
    END LOOP;
    FOREACH key IN ARRAY freed LOOP
        PERFORM pg_advisory_unlock_shared(key);
    END LOOP;
    RETURN QUERY
        SELECT head.dictionary || ' ' || sparql_federator_incarnation(),
            entry.sequence, entry.header, entry.is_checkpoint
        FROM sparql_federator_head AS head
        LEFT JOIN sparql_federator_log AS entry ON entry.log = wanted AND entry.sequence >= coalesce(
            (SELECT l.sequence FROM sparql_federator_log AS l
                WHERE l.log = wanted AND l.sequence = since),
            (SELECT l.sequence FROM sparql_federator_log AS l
                WHERE l.log = wanted AND l.is_checkpoint ORDER BY l.sequence DESC LIMIT 1),
            0)
        WHERE head.is_only_row
        ORDER BY entry.sequence;
END
$$;
