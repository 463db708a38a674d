"""What the page asks of the federator: an answer together with its plan, and a vocabulary."""

import asyncio
import heapq
import time
from collections.abc import Mapping
from contextlib import aclosing

import msgspec
from aiohttp import web

from federator.engine.engine import Engine
from federator.engine.explaining import analysis
from federator.execution.results.answer import Answer
from federator.execution.results.formats import Chunks
from federator.execution.streams import Batches
from federator.terms import (
    RDF_TYPE,
    blank_label,
    format_language,
    is_blank,
    is_literal,
    literal_parts,
    unescape,
)

# The page sends its queries to /sparql with this Accept header, so that every limit applies.
PAGE_MEDIA_TYPE = "application/x.sparql-federator.page+json"
_TRIPLE = ("subject", "predicate", "object")
_MOST_ROWS = 10_000
_MOST_BYTES = 16 << 20
_LONGEST_LITERAL = 10_000
_MOST_NAMES = 5000


def table_of(answer: Answer) -> tuple[tuple[str, ...], Batches]:
    """Any form of answer as columns and rows."""
    if answer.form in ("SELECT", "ASK"):
        return answer.variables, answer.rows()
    if answer.plan.query.constructs_quads:
        return (*_TRIPLE, "graph"), answer.quads()
    return _TRIPLE, answer.triples()


async def page_answer(answer: Answer) -> Chunks:
    """The first rows of an answer with its plan, as JSON. All rows are read, to count them."""
    started = time.perf_counter()
    shown: list[msgspec.Raw] = []
    total = size = 0
    columns, batches = table_of(answer)
    async with aclosing(batches):
        async for rows in batches:
            for row in rows[: _MOST_ROWS - len(shown)]:
                if size < _MOST_BYTES:
                    shown.append(msgspec.Raw(msgspec.json.encode([_cell(term) for term in row])))
                    size += len(shown[-1])
            total += len(rows)
            await asyncio.sleep(0)
    yield msgspec.json.encode(
        {
            "form": answer.form,
            "columns": columns,
            "rows": shown,
            "total": total,
            "milliseconds": (time.perf_counter() - started) * 1000,
            "requests": dict(answer.context.requests),
            "plan": analysis(answer),
        }
    )


async def vocabulary(engine: Engine, allows_updates: bool) -> web.Response:
    """The commonest predicates, classes and graphs, from the dictionary, and the settings."""
    dictionary = (await engine.current()).dictionary
    known = dictionary.predicates
    in_default = sum(entry.triples for entry in known.values())
    in_named = sum(entry.named_triples for entry in known.values())
    facts = {
        "predicates": _commonest({p: e.triples + e.named_triples for p, e in known.items()}),
        "classes": _commonest(known[RDF_TYPE].frequent_objects if RDF_TYPE in known else {}),
        "graphs": _commonest(dictionary.named_graphs),
        "mostlyInGraphs": in_named > in_default and not engine.options.union_default_graph,
        "prefixes": engine.options.prefixes,
        "updates": allows_updates,
    }
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    body = msgspec.json.encode(facts)
    return web.Response(body=body, headers=headers, content_type="application/json")


def _commonest(counts: Mapping[str, int]) -> list[tuple[str, int]]:
    iris = [term for term in counts if term[0] == "<" and not is_blank(term)]
    common = heapq.nlargest(_MOST_NAMES, iris, key=counts.__getitem__)
    return [(unescape(term[1:-1]), counts[term]) for term in common]


def _cell(term: str) -> dict[str, str] | None:
    if not term:
        return None
    if is_blank(term):
        return {"blank": blank_label(term)}
    if not is_literal(term):
        return {"iri": unescape(term[1:-1])}
    text, datatype, language = literal_parts(term)
    text = text if len(text) <= _LONGEST_LITERAL else text[:_LONGEST_LITERAL] + "…"
    return {"text": text, "datatype": datatype, "language": format_language(language)}
