"""The SQL of the data steps, for every engine. Names in braces are filled by the caller.

It is in DuckDB's dialect, and keeps to what `loader.spark.translation` can put into Spark's.

    terms(id, term)            sorted by id; see `ids`
    quads(g, p, s, o)          distinct, by shard of s and then by p; g = 0 is the default graph
    typed(id, key, spelling, respelt)   typed literals, with hashes of their join key and
                               canonical spelling, and whether that is another than their own

A shard is a range of ids with few enough rows to be sorted in memory.
"""

from functools import reduce
from itertools import pairwise

from federator.expressions.pushdown.kinds import OTHER, PATTERNS
from federator.terms import BLANK_PREFIX, XSD


def shards(count: int) -> list[str]:
    """For each shard, the test that follows an id."""
    bounds = [(number << 31) // count << 32 for number in range(count + 1)]
    return [f"BETWEEN {low} AND {high - 1}" for low, high in pairwise(bounds)]


def _hash(value: str) -> str:
    """Quicker than an id, but each engine has its own."""
    return f"CAST(hash({value}) >> 1 AS BIGINT)"


CREATE_TABLE = "CREATE OR REPLACE TABLE {table} AS {rows}"
DROP_TABLE = "DROP TABLE IF EXISTS {table}"
ROWS = "SELECT * FROM {table}"

# Removing duplicates from the tables that reading has filled: see `duckdb_sql`.

CREATE_GRAPH = """
CREATE TABLE terms (id BIGINT, term VARCHAR);
CREATE TABLE quads (g BIGINT, p BIGINT, s BIGINT, o BIGINT)"""

ADD_TERMS = "INSERT INTO terms SELECT DISTINCT id, term FROM read_terms{suffix} ORDER BY id"
ADD_QUADS = "INSERT INTO quads SELECT DISTINCT g, p, s, o FROM read_quads{suffix} ORDER BY p"

COLLIDING_IDS = """
SELECT id FROM terms WHERE id {in_shard} GROUP BY id HAVING count(*) > 1 OR id = 0"""
READ_WITH_IDS = "SELECT DISTINCT term, id, batch FROM read_terms{suffix} SEMI JOIN {ids} USING (id)"
TERMS_WITH_IDS = "SELECT term, id FROM terms SEMI JOIN {ids} USING (id)"

RENAME_TERMS = """
DELETE FROM terms AS t WHERE EXISTS (SELECT 1 FROM {old} AS gone WHERE gone.id = t.id);
INSERT INTO terms SELECT CAST(id AS BIGINT), term FROM {new}"""
RENAME_IN_QUADS = (
    "CREATE OR REPLACE TABLE read_quads{suffix} AS SELECT "
    + "".join(f"coalesce(for_{each}.new, q.{each}) AS {each}, " for each in "gpso")
    + "q.batch FROM read_quads{suffix} q"
    + "".join(
        f" LEFT JOIN {{moves}} for_{each} ON for_{each}.batch = q.batch"
        f" AND for_{each}.old = q.{each}"
        for each in "gpso"
    )
)
CODE_TEXT_QUADS = """
INSERT INTO read_quads{suffix} SELECT coalesce(gt.id, 0), pt.id, st.id, ot.id, batch
FROM text_quads JOIN terms st ON st.term = s JOIN terms pt ON pt.term = p
JOIN terms ot ON ot.term = o LEFT JOIN terms gt ON gt.term = g WHERE st.id {in_shard}"""

CREATE_PREDICATE_TERMS = """
CREATE TABLE predicate_terms AS
SELECT id, term FROM terms SEMI JOIN (SELECT DISTINCT p FROM quads) used ON id = p"""

# Statistics

_QUAD_HASH = reduce(lambda so_far, column: _hash(f"xor({so_far}, {column})"), "pso", _hash("g"))
FINGERPRINT = f"SELECT count(*), bit_xor({_QUAD_HASH}) FROM quads"

NAMED_GRAPHS = """
SELECT term, id, size FROM (SELECT g, count(*) AS size FROM quads WHERE g <> 0 GROUP BY g)
JOIN terms ON id = g ORDER BY term"""

BUCKET_SIZES = """
SELECT term, id, sum(in_default), sum(size), list(bucket), list(size)
FROM (SELECT p, s & 255 AS bucket, count(*) AS size, count_if(g = 0) AS in_default
    FROM quads GROUP BY ALL)
JOIN predicate_terms ON id = p GROUP BY term, id ORDER BY term"""

_BLANKS = f"(SELECT id FROM terms WHERE starts_with(term, '<{BLANK_PREFIX}'))"

SUBJECT_STATISTICS = f"""
CREATE OR REPLACE TABLE stars AS
SELECT p, s, count(*) AS uses FROM quads WHERE s {{in_shard}} GROUP BY p, s;
SELECT p, count(*), count(id) > 0 FROM stars
LEFT JOIN (SELECT id FROM {_BLANKS} WHERE id {{in_shard}}) ON id = s GROUP BY p"""

# Ids are hashes, so the XOR of a subject's predicates names its characteristic set.
CREATE_SETS = "CREATE TABLE sets (name BIGINT, p BIGINT, subjects BIGINT, triples BIGINT)"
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
SELECT p, count(*), count(id) > 0 FROM objects LEFT JOIN {_BLANKS} ON id = o GROUP BY p"""

_KIND_CASES = " ".join(
    f"WHEN regexp_full_match(term, '(?s){pattern}') THEN '{kind}'"
    for kind, pattern in PATTERNS.items()
)
# The first two cases only spare the commonest terms the patterns.
OBJECT_KINDS = f"""
SELECT DISTINCT p, kind FROM objects JOIN (
    SELECT id AS o, CASE
        WHEN term LIKE '<h%' AND strlen(term) = length(term) THEN 'iri'
        WHEN term LIKE '"%"' AND strlen(term) > 20 AND strlen(term) = length(term) THEN 'string'
        {_KIND_CASES} ELSE '{OTHER}' END AS kind
    FROM terms
) USING (o)"""

FREQUENT_OBJECTS = """
SELECT p, term, uses FROM (
    SELECT p, o, uses, row_number() OVER (PARTITION BY p ORDER BY uses DESC, o) AS place
    FROM objects JOIN (SELECT p, avg(uses) AS mean FROM objects GROUP BY p) USING (p)
    WHERE p = {type} OR uses >= {skew} * mean
) JOIN terms ON id = o
WHERE place <= {classes} AND (p = {type} OR place <= {others}) AND strlen(term) <= {longest}
ORDER BY uses DESC, p, o LIMIT {total}"""

DROP_OBJECTS = "DROP TABLE objects"

# Typed literals

TYPED_LITERALS = f"""
SELECT CAST(id AS VARCHAR) || ' ' || term FROM terms
WHERE ends_with(term, '>') AND contains(term, '"^^<{XSD}')"""

CREATE_TYPED = "CREATE TABLE typed (id BIGINT, key BIGINT, spelling BIGINT, respelt BOOLEAN)"

ADD_TYPED = f"""
INSERT INTO typed
SELECT CAST(id AS BIGINT), {_hash("key")}, {_hash("spelling")}, respelt = 'True' FROM {{rows}}"""

PREDICATES_WITH_TYPED = "SELECT DISTINCT p FROM quads SEMI JOIN typed ON id = o"

# The objects that a store may merge with another of the same subject and predicate.
CREATE_MERGEABLE = """
CREATE TABLE mergeable AS SELECT DISTINCT p, s, o, key FROM (
    SELECT p, s, o, key, count(*) OVER (PARTITION BY p, s, key) AS alike FROM quads
    JOIN (SELECT id, key, count(*) OVER (PARTITION BY key) AS sharing FROM typed) ON id = o
    WHERE sharing > 1
) WHERE alike > 1"""

CREATE_RESPELT = """
CREATE OR REPLACE TABLE outgoing AS SELECT 0 AS site, g, p, s, o FROM (
    SELECT g, p, s, o, bool_or(respelt) OVER (PARTITION BY g, p, s, spelling) AS changes
    FROM quads JOIN typed ON id = o WHERE spelling IN (SELECT spelling FROM typed WHERE respelt)
) WHERE changes"""

NAME_USER_GRAPHS = """
CREATE OR REPLACE TABLE graph_names AS
SELECT site, g, coalesce(term || ' .', '.') AS ending
FROM (SELECT DISTINCT site, g FROM outgoing) LEFT JOIN terms ON id = g"""

# Matching. An edge's table has (part, s, o, k): k is the object's join key, and a part is one
# set of conditions on the vertices, so that all minterms of a pattern are matched at once.

IN_ONE_GRAPH = "SELECT s, o FROM quads WHERE p = {p} AND g = {graph}"
IN_SOME_GRAPHS = "SELECT DISTINCT s, o FROM quads WHERE p = {p} AND g IN ({graphs})"
IN_ANY_GRAPH = "SELECT DISTINCT s, o FROM quads WHERE p = {p}"
EDGES = "SELECT 0 AS part, s, o, o AS k FROM ({rows})"
EDGES_BY_VALUE = """
SELECT 0 AS part, s, o, coalesce(key, o) AS k FROM ({rows}) LEFT JOIN typed ON id = o"""

LOOPS = "SELECT * FROM ({rows}) WHERE s = k"
SEMI_JOIN = "SELECT e.* FROM ({rows}) e SEMI JOIN {other} other ON {condition}"
REMOVE_UNJOINED = """
DELETE FROM {table} e WHERE NOT EXISTS (SELECT 1 FROM {other} other WHERE {condition})"""

# A vertex's class is its term if that is one of the vertex's constants, and otherwise 0.
_WITH_CLASS = """(
    SELECT plain.*, coalesce(constant, 0) AS class FROM ({rows}) plain
    LEFT JOIN {constants} constants ON constant = plain.{column}
)"""
SPREAD_BY_CLASS = f"""
SELECT allowed.part, e.s, e.o, e.k FROM {_WITH_CLASS} e
JOIN {{allowed}} allowed ON allowed.class = e.class"""
SPREAD_BY_NEIGHBOUR = """
SELECT other.part, e.s, e.o, e.k FROM ({rows}) e
JOIN (SELECT DISTINCT part, {other_column} AS x FROM {other}) other ON other.x = e.{column}"""
KEEP_CLASSES = f"""
SELECT e.part, e.s, e.o, e.k FROM {_WITH_CLASS} e
SEMI JOIN {{allowed}} allowed ON allowed.part = e.part AND allowed.class = e.class"""

# Literals are all in bucket 0.
SPREAD_BY_BUCKET = """
SELECT parts.part, e.s, e.o, e.k FROM ({rows}) e
LEFT JOIN (
    SELECT id FROM terms SEMI JOIN ({rows}) ON id = {column} WHERE starts_with(term, '"')
) literal ON literal.id = e.{column}
JOIN {parts} parts ON parts.bucket = if(literal.id IS NULL, e.{column} & 255, 0)"""
ENDS = "(SELECT part, {column} AS x FROM {table})"
ENDS_BY_VALUE = """
(SELECT part, coalesce(key, {column}) AS x FROM {table} LEFT JOIN typed ON id = {column})"""

FRAGMENT_EDGES = """
SELECT {distinct} {fragment} AS fragment, CAST({p} AS BIGINT) AS p, s, o FROM ({rows})"""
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

# The sites' quads. `outgoing` has (site, g, p, s, o), where a fragment's g is negative.

SITE_BASE = """
SELECT site, g, p, s, o FROM quads JOIN {whole} USING (p) UNION ALL
SELECT site, g, p, s, o FROM quads JOIN {buckets} ON bucket = s & 255
ANTI JOIN {placed} USING (p)"""
SITE_FRAGMENTS = "SELECT site, g, p, s, o FROM ({rows}) JOIN {graphs} USING (fragment)"
CREATE_SITE_FRAGMENTS = """
CREATE OR REPLACE TABLE site_fragments (site BIGINT, g BIGINT, p BIGINT, s BIGINT, o BIGINT)"""
ADD_SITE_FRAGMENTS = "INSERT INTO site_fragments {rows}"
SITE_QUADS = "{base} UNION ALL SELECT * FROM site_fragments"
GRAPH_SIZES = "SELECT site, g, count(*) FROM outgoing GROUP BY site, g"
GRAPH_MERGES = """
SELECT site, g, sum(alike - 1) FROM (
    SELECT site, g, count(*) AS alike FROM outgoing JOIN mergeable USING (p, s, o)
    GROUP BY site, g, p, s, key
) GROUP BY site, g"""
NAME_GRAPHS = """
CREATE OR REPLACE TABLE graph_names AS
SELECT CAST(site AS BIGINT) AS site, CAST(g AS BIGINT) AS g, ending FROM {rows}"""
