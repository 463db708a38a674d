"""Ask a real store what an expression gives."""

import math
from itertools import combinations

import requests

from federator.expressions import order
from federator.expressions.values.convert import value_of
from federator.sites.results.rows import parse_rows
from federator.sparql.writer import write_rows
from federator.terms import integer
from tests.expressions.generate import PREFIXES

_SESSION = requests.Session()


def select(url, query):
    """The rows, or None if the store fails."""
    headers = {"Accept": "text/tab-separated-values"}
    response = _SESSION.post(url, {"query": PREFIXES + query}, headers=headers, timeout=20)
    body = response.content.partition(b"\n")[2]
    return (parse_rows(body) if body else []) if response.ok else None


def values_on(url, expression, variables, rows):
    """One term for each row, or None for a row that makes the store fail."""
    if not rows:
        return []
    table = write_rows([(integer(number), *row) for number, row in enumerate(rows)])
    head = f"SELECT ?row ?value {{ VALUES (?row {' '.join(variables)}) {{ {table} }}"
    answer = select(url, f"{head} BIND({expression} AS ?value) }} ORDER BY ?row")
    if answer is not None and len(answer) == len(rows):
        return [value for _, value in answer]
    if len(rows) == 1 or select(url, f"ASK {{ VALUES ?x {{ }} FILTER({expression}) }}") is None:
        return [None] * len(rows)
    half = len(rows) // 2
    return [
        v
        for part in (rows[:half], rows[half:])
        for v in values_on(url, expression, variables, part)
    ]


def is_same(ours, theirs, tolerance=0.0):
    """The same term; but Java 17 may print a floating-point number with needless digits."""
    if ours == theirs or not ours or not theirs:
        return ours == theirs
    first, second = value_of(ours), value_of(theirs)
    if type(first) is not type(second) or not isinstance(first, float):
        return False
    return bool(tolerance or "E" in theirs) and math.isclose(first, second, rel_tol=tolerance)


def has_no_order(terms):
    """Whether Jena's comparisons go round in a circle, so that its order is one of chance."""
    terms = {term for term in terms if term[:1] == '"' and term[-1] == ">"}
    place = order.ranks(terms, jena=True)
    return any(
        order.ranks({first, second}, jena=True)[first] != (place[first] > place[second])
        or _each_comes_first(first, second)
        for first, second in combinations(terms, 2)
    )


def _each_comes_first(first, second):
    """As can two times, one with no zone, when the other's zone takes it past midnight."""
    is_time = first.endswith("#time>") and second.endswith("#time>")
    return is_time and order.compare_as_jena(first, second) == order.compare_as_jena(second, first)
