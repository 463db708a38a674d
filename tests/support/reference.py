"""Compares a federation's answers with those of one store that holds everything."""

import json
from collections import Counter

import pyoxigraph as ox

from federator.catalog.literals import value_key
from federator.engine.engine import Engine
from federator.terms import XSD_STRING, literal
from tests.support.serving import answer_of

PREFIXES = "PREFIX : <urn:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> "


def one_store(*trig_texts):
    store = ox.Store()
    for text in trig_texts:
        store.load(PREFIXES + text, ox.RdfFormat.TRIG)
    return store


def comparable(body):
    """The rows as a multiset, and how many blank nodes they hold, whatever their labels."""
    answer = json.loads(body)
    if "boolean" in answer:
        return answer["boolean"]
    rows = answer["results"]["bindings"]
    blanks = {term["value"] for row in rows for term in row.values() if term["type"] == "bnode"}
    keys = (tuple(sorted((name, _key(term)) for name, term in row.items())) for row in rows)
    return Counter(keys), len(blanks)


def _key(term):
    if term["type"] == "literal":
        datatype, language = term.get("datatype", XSD_STRING), term.get("xml:lang", "")
        return value_key(literal(term["value"], datatype, language))
    return "_:" if term["type"] == "bnode" else f"<{term['value']}>"


async def answer(engine, query):
    body, _ = await answer_of(engine, PREFIXES + query)
    return comparable(body)


def expected(store, query):
    return comparable(store.query(PREFIXES + query).serialize(format=ox.QueryResultsFormat.JSON))


async def assert_answers_like(store, folder, queries):
    async with Engine.open(folder) as engine:
        for query in queries:
            assert await answer(engine, query) == expected(store, query), query
