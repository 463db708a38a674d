"""Answers in a form that can be compared, from the federator and from one store."""

import re
from collections import Counter

import pyoxigraph as ox

from federator.catalog.literals import value_key
from tests.support.serving import answer_of

_BEYOND_17_PLACES = re.compile(r'(?<=\.\d{17})\d+(?="\^\^<[^>]*#decimal>$)')


def one_store(*paths):
    store = ox.Store()
    for path in paths:
        store.load(path=path)
    return store


def comparable(result, ordered=False, all_places=True):
    """Blank node labels and the spelling of literals are left out.

    A quotient has 18 places on Oxigraph and 24 here: `all_places=False` compares the two.
    """

    def key(term):
        return _term(term) if all_places else _BEYOND_17_PLACES.sub("", _term(term))

    if isinstance(result, ox.QueryBoolean):
        return bool(result)
    if isinstance(result, ox.QuerySolutions):
        names = sorted(result.variables, key=str)
        rows = [tuple((str(name), key(row[name])) for name in names) for row in result]
    else:
        triples = {(t.subject, t.predicate, t.object) for t in result}
        rows = [tuple(map(key, triple)) for triple in triples]
    return rows if ordered else Counter(rows)


def parsed(body):
    if body.startswith(b"{"):
        return ox.parse_query_results(body, ox.QueryResultsFormat.JSON)
    return ox.parse(body, ox.RdfFormat.N_TRIPLES)


async def federated(engine, query, ordered=False, all_places=True):
    body, _ = await answer_of(engine, query)
    return comparable(parsed(body), ordered, all_places)


def _term(term):
    if term is None:
        return ""
    return "_:" if isinstance(term, ox.BlankNode) else value_key(str(term))
