"""The data steps' SQL in Spark's dialect."""

import sqlglot
from sqlglot import exp


def parse(statements: str) -> list[exp.Expr]:
    """The syntax trees of statements in DuckDB's dialect."""
    return [tree for tree in sqlglot.parse(statements, read="duckdb") if tree]


def to_spark(tree: exp.Expr) -> str:
    """Spark SQL with the same meaning. Raises if sqlglot knows of none."""
    for node in reversed(list(tree.find_all(exp.Func))):  # inner calls first
        if replacement := _respelt(node):
            node.replace(replacement)
    return tree.sql("spark", unsupported_level=sqlglot.ErrorLevel.RAISE)


def _respelt(node: exp.Func) -> exp.Expr | None:
    """The functions that sqlglot leaves as they are, or translates to something else."""
    if isinstance(node, exp.RegexpFullMatch):
        whole = exp.Literal.string(rf"\A(?:{node.expression.name})\z")
        return exp.RegexpLike(this=node.this, expression=whole)
    if isinstance(node, exp.BitwiseXorAgg):
        return exp.Anonymous(this="bit_xor", expressions=[node.this])
    if isinstance(node, exp.Anonymous):
        name = {"hash": "xxhash64", "strlen": "octet_length"}.get(node.name.lower())
        return exp.Anonymous(this=name, expressions=node.expressions) if name else None
    return None
