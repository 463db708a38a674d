-- The tables of one federation, in the connection's current schema. See docs/format.md.

-- What the folder keeps as files. A large record has several parts.
CREATE TABLE sparql_federator_records (
    name text,
    part integer,
    content bytea NOT NULL,
    changed timestamptz NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (name, part)
);

-- One row, which every query reads.
CREATE TABLE sparql_federator_head (
    is_only_row boolean PRIMARY KEY DEFAULT true CHECK (is_only_row),
    format integer NOT NULL DEFAULT 2,
    dictionary uuid NOT NULL DEFAULT gen_random_uuid()  -- new with each published dictionary
);
INSERT INTO sparql_federator_head DEFAULT VALUES;
