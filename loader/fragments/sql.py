"""All the SQL of the data steps, in DuckDB's dialect. Names in braces are filled by the caller.

A term's id is the first eight bytes of its MD5, little end first. So a chunk of input is coded
with no look-up, ids are the same in every run, and the lowest byte is the subject bucket.

    terms(id, term)            sorted by id
    quads(g, p, s, o)          distinct, by shard of s and then by p; g = 0 is the default graph
    typed(id, key, spelling)   typed literals, with ids of their join key and canonical spelling

A shard is a range of ids with few enough rows to be sorted in memory.
"""

import hashlib
from collections.abc import Iterable
from itertools import pairwise

from federator.expressions.pushdown.kinds import OTHER, PATTERNS
from federator.readers.cleaning import LABEL_ESCAPES
from federator.terms import BLANK_PREFIX, RDF, RESERVED_PREFIX, XSD, XSD_STRING


def term_id(term: str) -> int:
    """The integer that stands for a term in the tables."""
    digest = hashlib.md5(term.encode(), usedforsecurity=False).digest()
    return int.from_bytes(digest[:8], "little")


def text(value: object) -> str:
    """A value as an SQL string."""
    return "'" + str(value).replace("'", "''") + "'"


def identifier(term: str) -> str:
    """A term's id as an SQL constant."""
    return f"{term_id(term)}::UBIGINT"


def shards(count: int) -> list[str]:
    """For each shard, the test that follows an id."""
    bounds = [(number << 64) // count for number in range(count + 1)]
    return [f"BETWEEN {low}::UBIGINT AND {high - 1}::UBIGINT" for low, high in pairwise(bounds)]


def numbers(rows: Iterable[Iterable[int]], **columns: str) -> str:
    """A table of integers, given the columns' names and types. It may be empty."""
    by_column = list(zip(*rows, strict=True)) or [()] * len(columns)
    lists = (
        f"unnest('[{','.join(map(str, values))}]'::{kind}[]) AS {name}"
        for values, (name, kind) in zip(by_column, columns.items(), strict=True)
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
CREATE TABLE terms (id UBIGINT, term VARCHAR);
CREATE TABLE quads (g UBIGINT, p UBIGINT, s UBIGINT, o UBIGINT)"""

CREATE_READ = """
CREATE OR REPLACE TABLE read_terms{suffix} AS FROM terms;
CREATE OR REPLACE TABLE read_quads{suffix} AS SELECT *, 0 AS batch FROM quads"""

ADD_TO_SHARD = """
INSERT INTO read_terms{suffix} FROM read_terms WHERE id {in_shard};
INSERT INTO read_quads{suffix} FROM read_quads WHERE s {in_shard}"""

ADD_STORED_QUADS = """
CREATE OR REPLACE TABLE chunk AS FROM {file};
CREATE OR REPLACE TABLE coded AS SELECT md5_number_upper(term) AS id, term
FROM (SELECT DISTINCT unnest([s, p, o, g]) AS term FROM chunk) WHERE term IS NOT NULL;
INSERT INTO read_terms FROM coded;
INSERT INTO read_quads SELECT coalesce(g.id, 0), p.id, s.id, o.id, {batch}
FROM chunk JOIN coded s ON s.term = chunk.s JOIN coded p ON p.term = chunk.p
JOIN coded o ON o.term = chunk.o LEFT JOIN coded g ON g.term = chunk.g"""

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


NOT_RESERVED = f"NOT contains(token, '<{RESERVED_PREFIX}')"

# Pushed down, the checks would run on every line instead of every distinct part.
CODE_PLAIN_PARTS = f"""
SET disabled_optimizers = 'filter_pushdown';

CREATE OR REPLACE TABLE subjects AS
SELECT token, {_stored("token")} AS term, md5_number_upper(term) AS id
FROM (SELECT DISTINCT s AS token FROM chunk)
WHERE regexp_full_match(token, {{node}}) AND {{allowed}};

CREATE OR REPLACE TABLE predicates AS SELECT token, md5_number_upper(token) AS id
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
SELECT *, md5_number_upper(term) AS id, if(graph = '', 0::UBIGINT, md5_number_upper(graph)) AS g
FROM spelt;

INSERT INTO read_terms SELECT id, term FROM subjects UNION ALL SELECT id, token FROM predicates
UNION ALL SELECT id, term FROM tails UNION ALL SELECT DISTINCT g, graph FROM tails WHERE g <> 0;

INSERT INTO read_quads SELECT tails.g, predicates.id, subjects.id, tails.id, {{batch}}
FROM chunk JOIN subjects ON subjects.token = chunk.s JOIN predicates ON predicates.token = chunk.p
JOIN tails ON tails.token = chunk.tail"""

OTHER_LINES = """
SELECT encode(concat_ws('{gap}', s, p, tail)) FROM chunk
WHERE s NOT IN (SELECT token FROM subjects) OR p NOT IN (SELECT token FROM predicates)
    OR tail NOT IN (SELECT token FROM tails)"""

RESET_OPTIMISER = "RESET disabled_optimizers"

TAKE_BACK = "DELETE FROM read_quads{suffix} WHERE batch > {batch}"

DROP_CHUNK = """
DROP TABLE IF EXISTS chunk; DROP TABLE IF EXISTS coded;
DROP TABLE IF EXISTS subjects; DROP TABLE IF EXISTS predicates; DROP TABLE IF EXISTS tails"""

DEDUPLICATE_SHARD = """
INSERT INTO terms SELECT DISTINCT id, term FROM read_terms{suffix} ORDER BY id;
DROP TABLE read_terms{suffix};
INSERT INTO quads SELECT DISTINCT g, p, s, o FROM read_quads{suffix} ORDER BY p;
DROP TABLE read_quads{suffix}"""

# It halves `quads`, and so what every later scan reads back from disk.
COMPRESS = "CHECKPOINT"

CREATE_PREDICATE_TERMS = """
CREATE TABLE predicate_terms AS FROM terms WHERE id IN (SELECT DISTINCT p FROM quads)"""

COLLIDING_TERMS = """
SELECT term FROM terms
WHERE id IN (SELECT id FROM terms GROUP BY id HAVING count(*) > 1 OR id = 0) ORDER BY id LIMIT 2"""

# Statistics

FINGERPRINT = """
SELECT count(*), coalesce(sum(hash(xor(hash(xor(hash(xor(hash(g), p)), s)), o))), 0) FROM quads"""

NAMED_GRAPHS = """
SELECT term, size FROM (SELECT g, count(*) AS size FROM quads WHERE g <> 0 GROUP BY g)
JOIN terms ON id = g ORDER BY term"""

BUCKET_SIZES = """
SELECT term, sum(in_default), sum(size), list(bucket), list(size)
FROM (SELECT p, s & 255 AS bucket, count(*) AS size, count_if(g = 0) AS in_default
    FROM quads GROUP BY ALL)
JOIN predicate_terms ON id = p GROUP BY term ORDER BY term"""

_BLANKS = f"(SELECT id FROM terms WHERE prefix(term, '<{BLANK_PREFIX}'))"

SUBJECT_STATISTICS = f"""
CREATE OR REPLACE TABLE stars AS
SELECT p, s, count(*) AS uses FROM quads WHERE s {{in_shard}} GROUP BY p, s;
SELECT p, count(*), bool_or(s IN (FROM {_BLANKS} WHERE id {{in_shard}})) FROM stars GROUP BY p"""

# Ids are hashes, so the XOR of a subject's predicates names its characteristic set.
CREATE_SETS = "CREATE TABLE sets (name UBIGINT, p UBIGINT, subjects BIGINT, triples BIGINT)"
ADD_SETS = """
INSERT INTO sets SELECT name, p, count(*), sum(uses)
FROM stars JOIN (SELECT s, bit_xor(p) AS name FROM stars GROUP BY s) USING (s) GROUP BY name, p;
DROP TABLE stars"""
LARGEST_SETS = """
WITH whole AS (
    SELECT name, p, sum(subjects) AS subjects, sum(triples) AS triples FROM sets GROUP BY name, p
), largest AS (
    SELECT name, sum(count(*)) OVER (ORDER BY sum(triples) DESC, name) AS entries
    FROM whole GROUP BY name
)
SELECT name, subjects, term, triples FROM whole JOIN largest USING (name)
JOIN predicate_terms ON id = p WHERE entries <= {entries} ORDER BY entries, term"""

OBJECT_STATISTICS = f"""
CREATE TABLE objects AS SELECT p, o, count(*) AS uses FROM quads GROUP BY p, o;
SELECT p, count(*), bool_or(o IN {_BLANKS}) FROM objects GROUP BY p"""

_KIND_CASES = " ".join(
    f"WHEN regexp_full_match(term, '(?s){pattern}') THEN '{kind}'"
    for kind, pattern in PATTERNS.items()
)
# The first two cases only spare the commonest terms the patterns.
OBJECT_KINDS = f"""
SELECT p, list(DISTINCT kind ORDER BY kind) FROM objects JOIN (
    SELECT id AS o, CASE
        WHEN term LIKE '<h%' AND strlen(term) = length(term) THEN 'iri'
        WHEN term LIKE '"%"' AND strlen(term) > 20 AND strlen(term) = length(term) THEN 'string'
        {_KIND_CASES} ELSE '{OTHER}' END AS kind
    FROM terms
) USING (o) GROUP BY p"""

FREQUENT_OBJECTS = """
SELECT p, term, uses FROM (
    SELECT p, o, uses FROM objects
    JOIN (SELECT p, avg(uses) AS mean FROM objects GROUP BY p) USING (p)
    WHERE p = {type} OR uses >= {skew} * mean
    QUALIFY row_number() OVER (PARTITION BY p ORDER BY uses DESC, o)
        <= if(p = {type}, {classes}, {others})
) JOIN terms ON id = o WHERE strlen(term) <= {longest} ORDER BY uses DESC, p, o LIMIT {total}"""

DROP_OBJECTS = "DROP TABLE objects"

# Typed literals

TYPED_LITERALS = f"""
SELECT term FROM terms WHERE suffix(term, '>') AND contains(term, '"^^<{XSD}')"""

CREATE_TYPED = "CREATE TABLE typed (id UBIGINT, key UBIGINT, spelling UBIGINT)"

ADD_TYPED = """
INSERT INTO typed
SELECT md5_number_upper(term), md5_number_upper(key), md5_number_upper(spelling) FROM {file}"""

PREDICATES_WITH_TYPED = "SELECT DISTINCT p FROM quads SEMI JOIN typed ON id = o"

# The objects that a store may merge with another of the same subject and predicate.
CREATE_MERGEABLE = """
CREATE TABLE mergeable AS SELECT DISTINCT p, s, o, key FROM (
    SELECT p, s, o, key FROM quads
    JOIN (FROM typed QUALIFY count(*) OVER (PARTITION BY key) > 1) ON id = o
    QUALIFY count(*) OVER (PARTITION BY p, s, key) > 1
)"""

CREATE_RESPELT = """
CREATE OR REPLACE TABLE outgoing AS
SELECT g, p, s, o FROM quads JOIN typed ON id = o
WHERE spelling IN (SELECT spelling FROM typed WHERE spelling <> id)
QUALIFY bool_or(spelling <> id) OVER (PARTITION BY g, p, s, spelling)"""

NAME_USER_GRAPHS = """
CREATE OR REPLACE TABLE graph_names AS
SELECT g, coalesce(term || ' .', '.') AS ending
FROM (SELECT DISTINCT g FROM outgoing) LEFT JOIN terms ON id = g"""

# Matching. An edge's table has (part, s, o, k): k is the object's join key, and a part is one
# set of conditions on the vertices, so that all minterms of a pattern are matched at once.

IN_ONE_GRAPH = "SELECT s, o FROM quads WHERE p = {p} AND g = {graph}"
IN_SOME_GRAPHS = "SELECT DISTINCT s, o FROM quads SEMI JOIN {graphs} USING (g) WHERE p = {p}"
IN_ANY_GRAPH = "SELECT DISTINCT s, o FROM quads WHERE p = {p}"
EDGES = "SELECT 0 AS part, s, o, o AS k FROM ({rows})"
EDGES_BY_VALUE = """
SELECT 0 AS part, s, o, coalesce(key, o) AS k FROM ({rows}) LEFT JOIN typed ON id = o"""

CREATE_TABLE = "CREATE OR REPLACE TABLE {table} AS {rows}"
DROP_TABLE = "DROP TABLE IF EXISTS {table}"
LOOPS = "SELECT * FROM ({rows}) WHERE s = k"
SEMI_JOIN = "SELECT e.* FROM ({rows}) e SEMI JOIN {other} other ON {condition}"
REMOVE_UNJOINED = """
DELETE FROM {table} e WHERE NOT EXISTS (SELECT 1 FROM {other} other WHERE {condition})"""
ROWS = "SELECT * FROM {table}"

# A vertex's class is its term if that is one of the vertex's constants, and otherwise 0.
_CLASS = "if(e.{column} IN (SELECT constant FROM {constants}), e.{column}, 0::UBIGINT)"
SPREAD_BY_CLASS = f"""
SELECT allowed.part, e.s, e.o, e.k FROM ({{rows}}) e
JOIN {{allowed}} allowed ON allowed.class = {_CLASS}"""
SPREAD_BY_NEIGHBOUR = """
SELECT other.part, e.s, e.o, e.k FROM ({rows}) e
JOIN (SELECT DISTINCT part, {other_column} AS x FROM {other}) other ON other.x = e.{column}"""
KEEP_CLASSES = f"""
SELECT e.* FROM ({{rows}}) e
SEMI JOIN {{allowed}} allowed ON allowed.part = e.part AND allowed.class = {_CLASS}"""

# Literals are all in bucket 0.
SPREAD_BY_BUCKET = """
SELECT parts.part, e.s, e.o, e.k FROM ({rows}) e
LEFT JOIN (
    SELECT id FROM terms SEMI JOIN ({rows}) ON id = {column} WHERE prefix(term, '"')
) literal ON literal.id = e.{column}
JOIN {parts} parts ON parts.bucket = if(literal.id IS NULL, e.{column} & 255, 0)"""
ENDS = "(SELECT part, {column} AS x FROM {table})"
ENDS_BY_VALUE = """
(SELECT part, coalesce(key, {column}) AS x FROM {table} LEFT JOIN typed ON id = {column})"""

FRAGMENT_EDGES = "SELECT {distinct} {fragment} AS fragment, {p} AS p, s, o FROM ({rows})"
FRAGMENT_OF_PART = "least(part, {remainder})"
FRAGMENT_SIZES = "SELECT fragment, count(*) FROM ({rows}) GROUP BY fragment"
DISTINCT_VALUES = "(SELECT count(DISTINCT {column}) FROM {table})"

# The number of ways to match the subtree below an edge, for each value x of its upper end.
SUBTREE_MATCHES = """
(SELECT e.part, {upper} AS x, sum({product}) AS ways FROM {table} e {joins} GROUP BY ALL)"""
SUBTREE_JOIN = "JOIN {subtree} {name} ON {name}.part = e.part AND {name}.x = e.{column}"
MATCHES = "SELECT part, ways FROM {subtree}"
CLOSING_CHANCE = """
SELECT part, count(*) / count(DISTINCT s) / count(DISTINCT k) FROM {table} GROUP BY part"""

# Site files

SITE_BASE = """
SELECT g, p, s, o FROM quads SEMI JOIN {whole} USING (p) UNION ALL
SELECT g, p, s, o FROM quads SEMI JOIN {buckets} ON bucket = s & 255 ANTI JOIN {placed} USING (p)"""
CREATE_SITE_FRAGMENTS = """
CREATE OR REPLACE TABLE site_fragments (g UBIGINT, p UBIGINT, s UBIGINT, o UBIGINT)"""
ADD_SITE_FRAGMENTS = """
INSERT INTO site_fragments SELECT g, p, s, o FROM ({rows}) JOIN {graphs} USING (fragment)"""
GRAPH_SIZES = "SELECT g, count(*) FROM outgoing GROUP BY g"
GRAPH_MERGES = """
SELECT g, count(*) - count(DISTINCT (p, s, key))
FROM outgoing JOIN mergeable USING (p, s, o) GROUP BY g"""
NAME_GRAPHS = """
CREATE OR REPLACE TABLE graph_names AS
SELECT g::UBIGINT AS g, ending FROM {file}"""

CREATE_OUTGOING = "CREATE OR REPLACE TABLE outgoing AS FROM quads LIMIT 0"
# Bulk loaders are fastest when a subject's triples come together. One short key sorts quickly.
ADD_OUTGOING = """
INSERT INTO outgoing FROM ({base} UNION ALL FROM site_fragments) WHERE s {in_shard}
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
