"""A long text is parsed in linear time, and no further than its deadline."""

import sys
from contextlib import suppress
from itertools import pairwise

import pytest

from federator.errors import LimitExceeded, QuerySyntaxError, QueryTimeout
from federator.sparql.deadline import Deadline
from federator.sparql.parser import parse_query
from federator.sparql.update_parser import parse_update

# The text is the first part, the second many times with a number for `#`, and the third.
LONG = {
    "triples": ("SELECT * {", "?s :p ?o# .", "}"),
    "objects": ("ASK { ?s :p", "[ :q # ] ,", "1 }"),
    "a list": ("ASK { ?s :p (", "#", ") }"),
    "columns": ("SELECT", "?a#", "{}"),
    "aggregates": ("SELECT (CONCAT(", "SUM(?a#) ,", "1)) {}"),
    "groups": ("ASK {", "{ BIND(1 AS ?x#) }", "}"),
    "values": ("ASK { VALUES ?x {", "#", "} }"),
    "a path": ("ASK { ?s", ":p# /", ":p ?o }"),
    "negations": ("ASK { FILTER(", "!", "1) }"),
    "semicolons": ("ASK { ?s ?p ?o", ";", "}"),
    "prefixes": ("", "PREFIX p#: <a#>", "ASK {}"),
    "described": ("DESCRIBE", "?a#", ""),
    "a template": ("CONSTRUCT {", "GRAPH :g# { ?s :p _:b# }", "} {}"),
    "sort keys": ("ASK {} ORDER BY", "?a#", ""),
    "a late error": ("ASK {", "?s ?p # .", "?"),
    "data": ("INSERT DATA {", ":a :b :c# .", "}"),
    "operations": ("", "INSERT DATA { :a :b _:b# } ;", "DROP ALL"),
}


def parse(name, count, **options):
    start, repeated, end = LONG[name]
    text = " ".join([start, *(repeated.replace("#", str(n)) for n in range(count)), end])
    text += " " * 20_000  # a short text is scanned in another way
    with suppress(QuerySyntaxError if name == "a late error" else ()):
        reader = parse_update if "INSERT" in text else parse_query
        reader(text, prefixes={"": "x:"}, jena=True, **options)


class CallCounter:
    """Counts function calls as a measure of work. As a deadline, notes when it is looked at."""

    def __init__(self):
        self.calls, self.checks = 0, []

    def __enter__(self):
        sys.setprofile(self._count)
        return self

    def __exit__(self, *_):
        sys.setprofile(None)

    def _count(self, *_):
        self.calls += 1

    def check(self):
        self.checks.append(self.calls)


@pytest.mark.parametrize("name", LONG)
def test_work_grows_linearly_and_the_deadline_is_watched_throughout(name):
    with CallCounter() as short:
        parse(name, 1000)
    with CallCounter() as long:
        parse(name, 3000, deadline=long)
    assert long.calls < 3.5 * short.calls
    stretches = [b - a for a, b in pairwise([0, *long.checks, long.calls])]
    assert max(stretches) < long.calls / 2


@pytest.mark.parametrize("name", LONG)
def test_parsing_ends_at_its_deadline(name):
    with pytest.raises(QueryTimeout, match="after 2 seconds of parsing"):
        parse(name, 2000, deadline=Deadline(at=0, seconds=2))


def test_one_long_string_is_read_whole_or_until_the_deadline():
    text = "ASK { ?s ?p '" + "a\\n\\uD83D\\uDE00\\\\" * 30_000 + "' }"
    counter = CallCounter()
    ((_, _, term),) = parse_query(text, deadline=counter).pattern.triples
    assert term == '"' + "a\\n\U0001f600\\\\" * 30_000 + '"'
    assert len(counter.checks) > 30


@pytest.mark.parametrize(
    "text",
    [
        f"PREFIX a: <x:{'a' * 50_000}> DESCRIBE " + "a:b " * 50_000,
        f"BASE <x:/{'a' * 50_000}/> DESCRIBE " + "<b> " * 50_000,
        f"DESCRIBE <http://a/{'|' * 100_000}>",
    ],
    ids=["prefix", "base", "repair"],
)
def test_iris_cannot_blow_a_text_up(text):
    with pytest.raises(LimitExceeded, match="longer"):
        parse_query(text)
