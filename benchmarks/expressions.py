"""Time the evaluator beside pyoxigraph, given the same batches of rows as a VALUES block.

    python benchmarks/expressions.py [--rows 100000]

Both start from terms and end with terms. Nearly all rows differ, so no cache helps much. The
figures are processor time, the best of three.
"""

import argparse
import random
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import pyoxigraph as ox

from federator.execution.streams import BATCH_ROWS
from federator.expressions.compiler import compile_term
from federator.expressions.environment import Environment
from federator.sites.results.rows import Row, parse_rows
from federator.sparql.parser import parse_query
from federator.sparql.scope import expressions
from federator.sparql.writer import write_rows
from federator.terms import XSD, integer, literal

PREFIX = f"PREFIX xsd: <{XSD}> "
EXPRESSIONS = [
    "?n > 500000",
    "?n < ?m + 120 && ?n > ?m - 120",
    "?price * 1.2 + ?n",
    "?n / ?m",
    "?real * 2 > ?n",
    '?time > "2008-06-20T00:00:00"^^xsd:dateTime',
    "YEAR(?time)",
    "xsd:double(STR(?price))",
    "?iri != <http://example.org/item/7>",
    'CONTAINS(LCASE(?text), "tion")',
    'REGEX(?text, "^[a-m].*ing", "i")',
    'REPLACE(?text, "([a-z]+) ([a-z]+)", "$2 $1")',
    'CONCAT(STR(?iri), "#", SUBSTR(?text, 1, 4))',
    'LANGMATCHES(LANG(?label), "en")',
    "IF(BOUND(?n), COALESCE(?m, 0), 1)",
]


def columns(count: int) -> dict[str, list[str]]:
    """Random terms for each variable."""
    draw = random.Random(0)
    words = ["station", "running", "Table", "green", "motion", "string", "apple", "north"]

    def text() -> str:
        return f"{' '.join(draw.choices(words, k=4))} {draw.randrange(10**6)}"

    def moment() -> str:
        return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(draw.randrange(2 * 10**9)))

    makers: dict[str, Callable[[], str]] = {
        "?n": lambda: integer(draw.randrange(10**6)),
        "?m": lambda: integer(draw.randrange(1, 10**6)),
        "?price": lambda: literal(f"{draw.uniform(1, 10**4):.2f}", XSD + "decimal"),
        "?real": lambda: literal(f"{draw.uniform(1, 10**6):.6e}", XSD + "double"),
        "?time": lambda: literal(moment(), XSD + "dateTime"),
        "?iri": lambda: f"<http://example.org/item/{draw.randrange(10**6)}>",
        "?text": lambda: literal(text()),
        "?label": lambda: literal(text(), language=draw.choice(["en", "de", "en-GB"])),
    }
    return {variable: [make() for _ in range(count)] for variable, make in makers.items()}


def ours(text: str, variables: list[str], rows: list[Row]) -> list[str]:
    """The expression's terms, by the evaluator."""
    [expression] = expressions(parse_query(f"{PREFIX}ASK {{ FILTER({text}) }}").pattern)
    evaluate, environment = compile_term(expression, variables, False), Environment()
    return [evaluate(row, environment) for row in rows]


def pyoxigraphs(text: str, variables: list[str], rows: list[Row]) -> list[str]:
    """The same by pyoxigraph. Rows are numbered, since it promises no order."""
    terms = [""] * len(rows)
    for start in range(0, len(rows), BATCH_ROWS):
        batch = enumerate(rows[start : start + BATCH_ROWS], start)
        table = write_rows([(str(number), *row) for number, row in batch])
        head = f"{PREFIX}SELECT ?row ?value {{ VALUES (?row {' '.join(variables)})"
        answer = ox.Store().query(f"{head} {{ {table} }} BIND({text} AS ?value) }}")
        assert isinstance(answer, ox.QuerySolutions)
        lines = answer.serialize(format=ox.QueryResultsFormat.TSV) or b""
        for number, term in parse_rows(lines.partition(b"\n")[2]):
            terms[int(number[1 : number.index('"', 1)])] = term
    return terms


def seconds(work: Callable[[], list[str]]) -> float:
    """The least processor time of three runs."""
    times = []
    for _ in range(3):
        started = time.process_time()
        assert any(work())
        times.append(time.process_time() - started)
    return min(times)


def main() -> int:
    """Print microseconds per row. Fail if the evaluator is slower on the geometric mean."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000)
    count = parser.parse_args().rows
    data, ratios = columns(count), []
    print(f"{'µs per row':48} evaluator pyoxigraph")
    for text in EXPRESSIONS:
        variables = [variable for variable in data if variable in text]
        rows = list(zip(*[data[variable] for variable in variables], strict=True))
        own, other = (seconds(partial(way, text, variables, rows)) for way in (ours, pyoxigraphs))
        ratios.append(other / own)
        print(f"{text:48} {own / count * 1e6:9.1f} {other / count * 1e6:10.1f}")
    speed = statistics.geometric_mean(ratios)
    print(f"The evaluator is {speed:.1f} times as fast; {min(ratios):.1f} at the least.")
    return int(speed < 1)


if __name__ == "__main__":
    sys.exit(main())
