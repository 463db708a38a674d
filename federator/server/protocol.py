"""Read a request of the SPARQL 1.1 Protocol."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias
from urllib.parse import parse_qsl

from aiohttp import web

from federator.errors import InputError
from federator.server.bodies import QUERY_BODIES
from federator.sparql.algebra import Dataset
from federator.terms import repair_iri

QUERY, UPDATE = "application/sparql-query", "application/sparql-update"
FORM = "application/x-www-form-urlencoded"
_MOST_PARAMETERS = 10_000

Kind: TypeAlias = Literal["query", "update"]
Parameters: TypeAlias = dict[str, list[str]]


class Operation(NamedTuple):
    """A query or update, with the protocol's parameters."""

    kind: Kind
    text: str
    dataset: Dataset | None = None
    format: str | None = None
    timeout: float | None = None
    first_timeout: float | None = None  # seconds to the first row
    jena: bool = False  # in Jena's dialect


async def read_operation(request: web.Request) -> Operation | None:
    """The query or update in a request, or None for a GET that has neither."""
    given = await read_parameters(request, (QUERY, UPDATE))
    if request.method != "POST" and "query" not in given and "update" not in given:
        return None
    operation = operation_in(given, ("format", "output", "results"))
    if operation.kind == "update" and request.method != "POST":
        raise InputError("an update must be sent by POST")
    if "timeout" in given:
        return operation._replace(timeout=_seconds(given["timeout"][0]))
    return operation


async def read_parameters(
    request: web.Request, direct: Sequence[str], untyped: str | None = None
) -> Parameters:
    """The parameters in the URL and in a form. A body of a `direct` type counts as one too.

    `untyped` is the media type to assume if the request names none.
    """
    parameters = _parameters(request.rel_url.raw_query_string)
    if request.method in ("POST", "PATCH"):
        has_type = "Content-Type" in request.headers
        media_type = request.content_type if has_type else untyped
        if media_type != FORM and media_type not in direct:
            raise web.HTTPUnsupportedMediaType(
                text=f"a POST needs the Content-Type {FORM}, {' or '.join(direct)}\n"
            )
        if media_type != FORM and (request.charset or "utf-8").lower() not in ("utf-8", "utf8"):
            raise web.HTTPUnsupportedMediaType(text="the request's body must be UTF-8\n")
        try:
            body = (await request.app[QUERY_BODIES].of(request)).decode("utf-8-sig")
        except UnicodeDecodeError as error:
            raise InputError(f"the request's body is not UTF-8, at byte {error.start}") from None
        name = "query" if media_type == QUERY else "update"
        parameters += _parameters(body) if media_type == FORM else [(name, body)]
    given: Parameters = {}
    for name, value in parameters:
        given.setdefault(name, []).append(value)
    return given


def operation_in(given: Parameters, format_parameters: Sequence[str]) -> Operation:
    """The one query or update among the parameters, with its dataset and format."""
    texts = given.get("query", []) + given.get("update", [])
    if len(texts) != 1:
        raise InputError(f"a request needs one `query` or `update` parameter, and has {len(texts)}")
    kind: Kind = "query" if "query" in given else "update"
    if len(given) == 1:
        return Operation(kind, texts[0])
    graphs = ("default-graph-uri", "named-graph-uri")
    if kind == "update":
        graphs = ("using-graph-uri", "using-named-graph-uri")
    default, named = (
        tuple(f"<{repair_iri(g)}>" for g in given.get(key, ()) if g) for key in graphs
    )
    return Operation(
        kind,
        texts[0],
        Dataset(default, named) if default or named else None,
        next((given[name][0] for name in format_parameters if name in given), None),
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
