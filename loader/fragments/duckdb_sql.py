"""The SQL that brings files into DuckDB's tables and out again. Names in braces are filled by the
caller. On Spark each task that reads input runs it too, in a DuckDB of its own.

    read_terms(id, term, batch)        a hash stands for one term within a batch ...
    read_quads(g, p, s, o, batch)
    text_quads(g, p, s, o, batch)      ... or else the batch's quads are kept as text
"""

from collections.abc import Iterable, Sequence

from federator.readers.cleaning import LABEL_ESCAPES
from federator.terms import BLANK_PREFIX, RDF, RESERVED_PREFIX, XSD_STRING


def text(value: object) -> str:
    """A value as an SQL string."""
    return "'" + str(value).replace("'", "''") + "'"


def numbers(rows: Iterable[Iterable[int]], columns: Sequence[str]) -> str:
    """A table of integers. It may be empty."""
    by_column = list(zip(*rows, strict=True)) or [()] * len(columns)
    lists = (
        f"unnest('[{','.join(map(str, values))}]'::BIGINT[]) AS {name}"
        for values, name in zip(by_column, columns, strict=True)
    )
    return f"(SELECT {', '.join(lists)})"


def columns_file(path: object, columns: Iterable[str], delimiter: str, longest: int) -> str:
    """SQL that reads a file of unquoted text columns."""
    types = ", ".join(f"{name}: 'VARCHAR'" for name in columns)
    literal_path = "".join(f"[{c}]" if c in "*?[" else c for c in str(path))
    return f"""read_csv({text(literal_path)}, columns = {{{types}}}, delim = '{delimiter}',
        quote = '', escape = '', header = false, auto_detect = false, new_line = '\\n',
        hive_partitioning = false, max_line_size = {longest}, buffer_size = {4 * longest})"""


# Reading

CREATE_INGEST = """
CREATE MACRO term_hash(term) AS (md5_number_upper(term) & {mask}::UBIGINT)::BIGINT;
CREATE TABLE text_quads (g VARCHAR, p VARCHAR, s VARCHAR, o VARCHAR, batch INTEGER)"""

CREATE_READ = """
CREATE OR REPLACE TABLE read_terms{suffix} (id BIGINT, term VARCHAR, batch INT);
CREATE OR REPLACE TABLE read_quads{suffix} (g BIGINT, p BIGINT, s BIGINT, o BIGINT, batch INT)"""

ADD_TO_SHARD = """
INSERT INTO read_terms{suffix} FROM read_terms WHERE id {in_shard};
INSERT INTO read_quads{suffix} FROM read_quads WHERE s {in_shard}"""

CODE_STORED_QUADS = """
CREATE OR REPLACE TABLE chunk AS FROM {file};
CREATE OR REPLACE TABLE coded AS SELECT term_hash(term) AS id, term
FROM (SELECT DISTINCT unnest([s, p, o, g]) AS term FROM chunk) WHERE term IS NOT NULL;
INSERT INTO read_terms SELECT id, term, {batch} FROM coded"""

# `column` is the id or the term, and `default` is the default graph's.
ADD_STORED_QUADS = """
INSERT INTO {table}
SELECT coalesce(g.{column}, {default}), p.{column}, s.{column}, o.{column}, {batch}
FROM chunk JOIN coded s ON s.term = chunk.s JOIN coded p ON p.term = chunk.p
JOIN coded o ON o.term = chunk.o LEFT JOIN coded g ON g.term = chunk.g"""

COLLISIONS_IN_BATCH = """
SELECT count(*) FROM (
    SELECT id FROM read_terms WHERE batch = {batch}
    GROUP BY id HAVING id = 0 OR min(hash(term)) <> max(hash(term))
)"""

# The tail is all that follows the predicate. Only distinct parts are checked and taken apart.
SPLIT_LINES = """
CREATE OR REPLACE TABLE chunk AS
SELECT words[1] AS s, coalesce(words[2], '') AS p,
    CASE len(words) WHEN 3 THEN words[3] WHEN 4 THEN words[3] || '{gap}' || words[4]
    ELSE coalesce(substr(line, length(s) + length(p) + 3), '') END AS tail
FROM (SELECT line, string_split(coalesce(line, ''), '{gap}') AS words FROM {file})"""


def _stored(token: str) -> str:
    label = f"{token}[3:]"
    for character, replacement in LABEL_ESCAPES.items():
        label = f"replace({label}, '{character}', '{replacement}')"
    suffix = f"^^<{XSD_STRING}>"
    return f"""CASE WHEN prefix({token}, '_') THEN '<{BLANK_PREFIX}{{scope}}_' || {label} || '>'
        WHEN suffix({token}, '{suffix}') THEN left({token}, -{len(suffix)}) ELSE {token} END"""


# Our own IRIs are repaired, and Jena's may name the default graph.
NOT_RESERVED = f"NOT contains(token, '<{RESERVED_PREFIX}') AND NOT contains(token, '<urn:x-arq:')"

# Pushed down, the checks would run on every line instead of every distinct part.
CODE_PLAIN_PARTS = f"""
SET disabled_optimizers = 'filter_pushdown';

CREATE OR REPLACE TABLE subjects AS
SELECT token, {_stored("token")} AS term, term_hash(term) AS id
FROM (SELECT DISTINCT s AS token FROM chunk)
WHERE regexp_full_match(token, {{node}}) AND {{allowed}};

CREATE OR REPLACE TABLE predicates AS SELECT token, token AS term, term_hash(token) AS id
FROM (SELECT DISTINCT p AS token FROM chunk)
WHERE regexp_full_match(token, {{iri}}) AND {{allowed}};

CREATE OR REPLACE TABLE tails AS
WITH matched AS (
    SELECT token, rtrim(token, ' .\t') AS body,
        CASE WHEN regexp_full_match(token, {{triple_tail}}) THEN ''
        WHEN regexp_full_match(token, {{quad_tail}}) THEN string_split(body, '{{gap}}')[-1]
        END AS name
    FROM (SELECT DISTINCT tail AS token FROM chunk)
    WHERE {{allowed}} AND NOT contains(token, '^^<{RDF}langString>')
        AND NOT contains(token, '^^<{RDF}dirLangString>')
), parted AS (
    SELECT token, name, if(name = '', body, left(body, -length(name) - 1)) AS value
    FROM matched WHERE name IS NOT NULL
), spelt AS (SELECT token, {_stored("value")} AS term, {_stored("name")} AS graph FROM parted)
SELECT *, term_hash(term) AS id, if(graph = '', 0, term_hash(graph)) AS g FROM spelt;

INSERT INTO read_terms SELECT *, {{batch}} FROM (
    SELECT id, term FROM subjects UNION ALL SELECT id, term FROM predicates UNION ALL
    SELECT id, term FROM tails UNION ALL SELECT DISTINCT g, graph FROM tails WHERE graph <> ''
)"""

ADD_PLAIN_QUADS = """
INSERT INTO {table}
SELECT tails.{graph}, predicates.{column}, subjects.{column}, tails.{column}, {batch}
FROM chunk JOIN subjects ON subjects.token = chunk.s JOIN predicates ON predicates.token = chunk.p
JOIN tails ON tails.token = chunk.tail"""

OTHER_LINES = """
SELECT encode(concat_ws('{gap}', s, p, tail)) FROM chunk
WHERE s NOT IN (SELECT token FROM subjects) OR p NOT IN (SELECT token FROM predicates)
    OR tail NOT IN (SELECT token FROM tails)"""

RESET_OPTIMISER = "RESET disabled_optimizers"

TAKE_BACK = "DELETE FROM {table} WHERE batch > {batch}"

DROP_CHUNK = """
DROP TABLE IF EXISTS chunk; DROP TABLE IF EXISTS coded;
DROP TABLE IF EXISTS subjects; DROP TABLE IF EXISTS predicates; DROP TABLE IF EXISTS tails"""

# It halves `quads`, and so what every later scan reads back from disk.
COMPRESS = "CHECKPOINT"

# What a Spark task hands on.
TERMS_AS_READ = "SELECT id AS s, term AS text, batch FROM read_terms{suffix}"
QUADS_AS_READ = "FROM read_quads{suffix}"
TEXT_QUADS_AS_READ = "SELECT concat_ws('\t', g, p, s, o) AS text, batch FROM text_quads"

# Writing

CREATE_OUTGOING = (
    "CREATE OR REPLACE TABLE outgoing AS SELECT 0::SMALLINT AS site, * FROM quads LIMIT 0"
)
# Bulk loaders are fastest when a subject's triples come together. One short key sorts quickly.
ADD_OUTGOING = """
INSERT INTO outgoing FROM ({rows}) WHERE s {in_shard}
ORDER BY xor(g, s >> 24)"""

# A slice is few enough rows for their terms to fit in memory. The joins keep the rows' order.
WRITE_SLICE = """
SET disabled_optimizers = 'join_order,build_side_probe_side';
COPY (
    WITH slice AS NOT MATERIALIZED (FROM outgoing WHERE rowid >= {start} AND rowid < {end})
    SELECT s.term AS s, p.term AS p, o.term AS o, ending FROM slice
    JOIN (FROM terms SEMI JOIN (SELECT DISTINCT s AS id FROM slice) USING (id)) s ON s.id = slice.s
    JOIN (FROM terms SEMI JOIN (SELECT DISTINCT o AS id FROM slice) USING (id)) o ON o.id = slice.o
    JOIN predicate_terms p ON p.id = slice.p JOIN graph_names USING (g)
) TO {path} (FORMAT csv, DELIMITER ' ', QUOTE '', ESCAPE '', HEADER false, COMPRESSION none);
RESET disabled_optimizers"""
