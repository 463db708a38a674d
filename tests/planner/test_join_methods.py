"""An Oxigraph is told how to join, and a Fuseki when to filter."""

import re

import pytest

from federator.catalog.dictionary import Dictionary, Predicate, Site
from federator.catalog.site_config import SiteConfig
from federator.planner.cost.estimates import Statistics
from federator.planner.pushdown.site_query import site_query
from federator.sparql.parser import parse_query

PREDICATES = {
    "<x:text>": Predicate(triples=50_000, subjects=50_000, objects=50_000),
    "<x:in>": Predicate(triples=50_000, subjects=50_000, objects=1000),
}
LOOKUP = "?s in a LATERAL { ?s text ?t }"


def sent(text, kind="oxigraph", **options):
    sites = {"s": Site(config=SiteConfig(name="s", kind=kind))}
    dictionary = Dictionary(federation="f", generation=1, sites=sites, predicates=PREDICATES)
    pattern = parse_query(f"PREFIX : <x:> ASK {{ {text} }}").pattern
    query = site_query(pattern, "s", ("?s",), Statistics(dictionary), **options)
    return re.sub(r"<x:(\w+)>", r"\1", query.pieces[-1]).replace(" .", "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("?s :text ?t ; :in :a", LOOKUP),
        ("?s :text ?t ; :in ?c", "{ SELECT ?s ?c WHERE { ?s in ?c } }"),
        ("?s :in ?c OPTIONAL { ?s :text ?t }", "OPTIONAL { { SELECT ?s ?t WHERE"),
        ("?s :in :a OPTIONAL { ?s :text ?t }", "OPTIONAL { ?s text ?t }"),
        ("?s :in :a OPTIONAL { { ?s :text ?t FILTER(?t) } }", "OPTIONAL { ?s text ?t FILTER(?t) }"),
        ("?s :in ?c FILTER EXISTS { ?z :in ?c ; :text ?t }", "{ ?z in ?c LATERAL { ?z text ?t } }"),
    ],
)
def test_few_rows_are_looked_up_and_many_are_hashed(text, expected):
    assert expected in sent(text)


def test_nothing_is_hashed_for_a_reader_that_stops_early():
    assert "LATERAL" in sent("?s :text ?t ; :in ?c", stops_early=True)
    assert "LATERAL" in sent("{ SELECT * { ?s :text ?t ; :in ?c } LIMIT 5 }")
    assert "LATERAL" not in sent("{ SELECT * { ?s :text ?t ; :in ?c } ORDER BY ?t LIMIT 5 }")


def test_bindings_drive_lookups():
    assert sent("?s :text ?t ; :in ?c", bound=("?c",)).count("LATERAL") == 2


def test_a_filter_is_not_shown_a_variable_from_outside_its_group():
    assert "LATERAL" not in sent("?s :in ?c { ?s :text ?t FILTER(BOUND(?c)) }")


def test_a_fuseki_is_left_to_join_as_written():
    assert sent("?s :text ?t ; :in :a", "fuseki") == "{ ?s in a ?s text ?t }"


@pytest.mark.parametrize(
    ("condition", "is_early"),
    [("?c != ?x", True), ("?c != ?t", False), ("?t != ?x", False), ("?c != ?x || RAND()", False)],
)
def test_a_fuseki_is_told_to_filter_on_values_as_soon_as_it_can(condition, is_early):
    text = sent(f"VALUES (?c ?x) {{ (:a :b) }} ?s :in ?c ; :text ?t FILTER({condition})", "fuseki")
    assert (text.index("FILTER") < text.index("?s text ?t")) == is_early
