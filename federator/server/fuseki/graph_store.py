"""The Graph Store Protocol as Fuseki speaks it. There, a graph exists only while it has triples."""

from collections.abc import Mapping

from aiohttp import web

from federator.errors import InputError
from federator.execution.results.formats import GraphFormat
from federator.server.fuseki.formats import negotiate_graph
from federator.server.graph_store import ALL_NAMED, UNKNOWN_SYNTAX, GraphStore, Upload, graph_term
from federator.server.updates import own_iri
from federator.sparql import update_algebra as u
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES, UNION_GRAPH
from federator.updates.changes.operations import NoSuchGraph


class FusekiGraphStore(GraphStore):
    """The routes /NAME/data and /NAME/get, and /NAME itself for what is no query or update."""

    _reads_union = False

    def _graph_named_by(self, request: web.Request) -> str | None:
        # With a misspelt `graph`, a PUT would replace the whole dataset.
        if unknown := request.query.keys() - {"graph", "default"}:
            raise InputError(f"unknown parameter {min(unknown)!r}: use `graph` or `default`")
        if (name := self._name_in(request)) is None:
            if request.method == "DELETE":
                raise web.HTTPMethodNotAllowed("DELETE", ("GET", "HEAD", "PUT", "POST", "OPTIONS"))
            return None
        if name == "union" or f"<{name}>" == UNION_GRAPH:
            if request.method not in ("GET", "HEAD"):
                raise InputError("the union graph cannot be changed: name one graph")
            return ALL_NAMED
        try:
            return u.DEFAULT_GRAPH if f"<{name}>" in DEFAULT_GRAPH_NAMES else graph_term(name)
        except InputError:
            if request.method in ("PUT", "POST"):
                raise
            raise NoSuchGraph(f"there is no graph {name!r}") from None

    def _exists(self, graph: str, sizes: Mapping[str, int]) -> bool:
        return bool(sizes.get(graph))

    def _format_for(self, request: web.Request, graph: str | None) -> GraphFormat:
        return negotiate_graph(request.headers.get("Accept", ""), is_dataset=graph is None)

    def _base(self, request: web.Request, graph: str | None) -> str:
        return own_iri(request)

    def _unknown_syntax(self) -> Exception:
        return InputError(UNKNOWN_SYNTAX)

    def _stored(self, quads: list[u.Quad], graph: str | None) -> list[u.Quad]:
        if any(quad[3] == UNION_GRAPH for quad in quads):
            raise InputError(f"{UNION_GRAPH} cannot be changed: name one graph")
        default = graph or u.DEFAULT_GRAPH
        return [(*q[:3], default) if q[3] in DEFAULT_GRAPH_NAMES else q for q in quads]

    def _acknowledge(self, upload: Upload, created: bool) -> web.Response:
        counts = {
            "count": upload.triples + upload.quads,
            "tripleCount": upload.triples,
            "quadCount": upload.quads,
        }
        return web.json_response(counts, status=201 if created else 200)
