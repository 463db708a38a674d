"""Read a request of the SPARQL 1.1 Protocol."""

import math
from typing import Literal, NamedTuple
from urllib.parse import parse_qsl

from aiohttp import web

from federator.errors import InputError
from federator.sparql.algebra import Dataset
from federator.terms import repair_iri

_DIRECT = {"application/sparql-query": "query", "application/sparql-update": "update"}
_FORM = "application/x-www-form-urlencoded"
_FORMAT_PARAMETERS = ("format", "output", "results")
_MOST_PARAMETERS = 10_000


class Operation(NamedTuple):
    """A query or update, with the protocol's parameters."""

    kind: Literal["query", "update"]
    text: str
    dataset: Dataset | None = None
    format: str | None = None
    timeout: float | None = None


async def read_operation(request: web.Request) -> Operation | None:
    """The query or update in a request, or None for a GET that has neither."""
    parameters = _parameters(request.rel_url.raw_query_string)
    if request.method == "POST":
        media_type = request.content_type
        if media_type != _FORM and media_type not in _DIRECT:
            raise web.HTTPUnsupportedMediaType(
                text=f"a POST needs the Content-Type {_FORM}, {' or '.join(_DIRECT)}\n"
            )
        if media_type in _DIRECT and (request.charset or "utf-8").lower() not in ("utf-8", "utf8"):
            raise web.HTTPUnsupportedMediaType(text="the request's body must be UTF-8\n")
        try:
            body = (await request.read()).decode("utf-8-sig")
        except UnicodeDecodeError as error:
            raise InputError(f"the request's body is not UTF-8, at byte {error.start}") from None
        parameters += _parameters(body) if media_type == _FORM else [(_DIRECT[media_type], body)]

    given: dict[str, list[str]] = {}
    for name, value in parameters:
        given.setdefault(name, []).append(value)
    texts = given.get("query", []) + given.get("update", [])
    if not texts and request.method != "POST":
        return None
    if len(texts) != 1:
        raise InputError(f"a request needs one `query` or `update` parameter, and has {len(texts)}")
    if "update" in given and request.method != "POST":
        raise InputError("an update must be sent by POST")
    if len(given) == 1:
        return Operation("query" if "query" in given else "update", texts[0])
    graphs = ("default-graph-uri", "named-graph-uri")
    if "update" in given:
        graphs = ("using-graph-uri", "using-named-graph-uri")
    default, named = (
        tuple(f"<{repair_iri(g)}>" for g in given.get(key, ()) if g) for key in graphs
    )
    return Operation(
        "query" if "query" in given else "update",
        texts[0],
        Dataset(default, named) if default or named else None,
        next((given[name][0] for name in _FORMAT_PARAMETERS if name in given), None),
        _seconds(given["timeout"][0]) if "timeout" in given else None,
    )


def _parameters(encoded: str) -> list[tuple[str, str]]:
    if not encoded:
        return []
    try:
        return parse_qsl(
            encoded, keep_blank_values=True, errors="strict", max_num_fields=_MOST_PARAMETERS
        )
    except UnicodeDecodeError:
        raise InputError("a parameter of the request is not percent-encoded UTF-8") from None
    except ValueError:
        raise InputError(f"the request has more than {_MOST_PARAMETERS:,} parameters") from None


def _seconds(text: str) -> float | None:
    try:
        seconds = float(text or 0)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"`timeout` must be a number of seconds, not {text!r}")
    return seconds or None
