"""What the page asks of the federator: an answer together with its plan, and a vocabulary."""

import asyncio
import heapq
import time
from contextlib import aclosing

import msgspec
from aiohttp import web

from federator.engine.engine import Engine
from federator.engine.explaining import analysis
from federator.execution.results.answer import Answer
from federator.sites.results.rows import Row
from federator.terms import (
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
_MOST_ROWS = 1000
_LONGEST_LITERAL = 2000
_MOST_PREDICATES = 2000


async def page_answer(answer: Answer) -> web.Response:
    """The first rows of an answer with its plan, as JSON. All rows are read, to count them."""
    started = time.perf_counter()
    shown: list[Row] = []
    total = 0
    if answer.form in ("SELECT", "ASK"):
        batches, columns = answer.rows(), answer.variables
    elif answer.plan.query.constructs_quads:
        batches, columns = answer.quads(), (*_TRIPLE, "graph")
    else:
        batches, columns = answer.triples(), _TRIPLE
    async with aclosing(batches):
        async for rows in batches:
            shown += rows[: _MOST_ROWS - len(shown)]
            total += len(rows)
            await asyncio.sleep(0)
    milliseconds = (time.perf_counter() - started) * 1000
    return _json(
        {
            "form": answer.form,
            "columns": columns,
            "rows": [[_cell(term) for term in row] for row in shown],
            "total": total,
            "milliseconds": milliseconds,
            "requests": dict(answer.context.requests),
            "plan": analysis(answer),
        }
    )


async def vocabulary(engine: Engine) -> web.Response:
    """The commonest predicates and the default prefixes, for completion in the editor."""
    known = (await engine.current()).dictionary.predicates
    common = heapq.nlargest(
        _MOST_PREDICATES, known, key=lambda name: known[name].triples + known[name].named_triples
    )
    return _json({"predicates": [p[1:-1] for p in common], "prefixes": engine.options.prefixes})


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


def _json(value: object) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    body = msgspec.json.encode(value)
    return web.Response(body=body, headers=headers, content_type="application/json")
