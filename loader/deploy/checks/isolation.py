"""Proves that a store keeps graphs apart. Nothing is dropped from a store without that proof.

The proof is a probe triple that must show up in the graph it was sent to, and in no other. It is
removed by its own subject, which can harm nothing whatever the store makes of the request.
"""

import io
import secrets
from collections.abc import Collection
from contextlib import suppress
from typing import Self

from federator.catalog.dictionary import graph_prefix
from federator.errors import SiteError, SiteUnavailable
from federator.sites.blocking import BlockingClient
from federator.sites.replica import N_TRIPLES
from federator.sites.transport.http import Refused
from federator.terms import XSD, literal

ANSWER_SECONDS = 30
_PADDED_NUMBER = literal("01", XSD + "integer")
_ENOUGH_TO_SEE_DATA = 1 << 14


class ProvenStore:
    """One replica, on which graphs of one federation may be dropped. Use it in a `with`."""

    def __init__(self, client: BlockingClient, federation: str, token: str | None = None) -> None:
        """Stores that are given one `token` can find each other's probe, if they are one store."""
        self.client = client
        self.takes_updates = False
        self.update_refusal: SiteError | None = None
        self._prefix = graph_prefix(federation)
        self._graph = self._prefix + "probe"
        self._subject = f"<{self._graph}:{token or secrets.token_hex(8)}>"
        self._name = f'"{secrets.token_hex(8)}"'
        self._is_written = self._takes_uploads = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            self.remove_probe()
        except SiteError:
            if not failure:
                raise

    def prove(self, *, uploads: bool = False) -> None:
        """Prove it for updates or, if it takes none or with `uploads`, for its graph store too."""
        client = self.client
        try:
            lacks_graphs = self._holds(self._unused_graph(), "?s ?p ?o")
        except Refused as error:
            if error.status != 400:
                raise
            lacks_graphs = True
        if lacks_graphs:
            raise client.error(
                f"{client.url} has no named graphs, so our data could not be kept from its own: "
                "use a store in quads mode, or adopt this one"
            )
        try:
            self._prove_updates()
        except Refused as error:
            if isinstance(error, SiteUnavailable) or not client.dialect.has_graph_store:
                raise client.error(f"cannot be written to: {error.cause}") from None
            self.update_refusal = error
        if uploads or not self.takes_updates:
            self._prove_uploads()

    def shares_store_with(self, other: "ProvenStore") -> bool:
        """Whether the other's probe shows here."""
        return self._holds(self._graph, f"{self._subject} ?p {other._name}")

    def keeps_spelling(self) -> bool:
        """Whether the probe's number comes back as it was sent."""
        pattern = f'{self._subject} ?p ?o FILTER(STR(?o) = "01")'
        return self._holds(self._graph, pattern)

    def is_union(self) -> bool:
        """Whether the probe shows in the default graph too."""
        return self.client.ask(f"ASK {{ {self._subject} ?p ?o }}", timeout=ANSWER_SECONDS)

    def drop(self, graphs: Collection[str]) -> None:
        """Drop graphs of this federation, after `prove`."""
        if stranger := next(
            (graph for graph in graphs if not graph.startswith(self._prefix)), None
        ):
            raise self.client.error(f"{stranger} is not this federation's graph, and is left")
        if self.takes_updates:
            _drop_by_update(self.client, graphs)
        elif not self._takes_uploads:
            raise self.client.error("is not known to keep graphs apart, so none is dropped")
        else:
            for graph in graphs:
                self._delete(graph)

    def remove_probe(self) -> None:
        """Take the probe out, wherever the store has put it."""
        if not self._is_written:
            return
        self._is_written = False
        if self.takes_updates or self._takes_uploads:
            self.drop([self._graph])

    def _prove_updates(self) -> None:
        self.client.update(
            f"INSERT DATA {{ GRAPH <{self._graph}> {{ {self._triples('update')} }} }}",
            timeout=ANSWER_SECONDS,
        )
        self._check_landed("update", "an update inserts")
        self.takes_updates = self._is_written = True

    def _prove_uploads(self) -> None:
        client = self.client
        try:
            if client.dialect.has_graph_store:
                self._check_absent_graph_is_empty()
            client.upload(self._graph, io.BytesIO(self._triples("upload").encode()))
        except Refused as error:
            raise client.error(f"cannot be written to: {error.cause}") from None
        self._check_landed("upload", "is uploaded")
        self._takes_uploads = self._is_written = True

    def _check_absent_graph_is_empty(self) -> None:
        """A service that takes no notice of `?graph=` gives itself away before any upload."""
        client, replica = self.client, self.client.replica
        url = replica.url_of("store", client.dialect.upload_parameters(self._unused_graph(), 0))

        async def first_bytes() -> bytes:
            content = b""
            with await replica.http.request("GET", url, {"Accept": N_TRIPLES}) as response:
                while len(content) < _ENOUGH_TO_SEE_DATA and (part := await response.read()):
                    content += part
            return content

        try:
            content = client.run(first_bytes(), ANSWER_SECONDS)
        except Refused as error:
            if error.status in (404, 405) or self.takes_updates:
                return  # the upload will tell
            raise
        if any(line.strip() and not line.startswith(b"#") for line in content.splitlines()):
            raise client.error(
                f"{url.with_query(None)} takes no notice of `?graph=`, so it is not the store's "
                "Graph Store Protocol: check store_url and kind"
            )

    def _check_landed(self, way: str, what: str) -> None:
        triple = f"{self._subject} <{self._graph}:{way}> {self._name}"
        has_landed = False
        try:
            elsewhere = self._holds(self._unused_graph(), triple)
            has_landed = self._holds(self._graph, triple) and not elsewhere
        finally:
            if not has_landed:
                self._remove_strays(way)
        if not has_landed:
            raise self.client.error(
                f"{self.client.url} does not show what {what} in the graph that it was sent to: "
                "check the site's URLs and kind"
            )

    def _remove_strays(self, way: str) -> None:
        """By update, which a store may also take at the URL that the upload went to."""
        client, triples = self.client, self._triples(way)
        updates = (
            f"DELETE DATA {{ GRAPH <{self._graph}> {{ {triples} }} }}",
            f"DELETE DATA {{ {triples} }}",
            f"DELETE WHERE {{ GRAPH ?g {{ {self._subject} ?p ?o }} }}",
        )
        headers = {"Content-Type": "application/sparql-update"}
        store_url = client.replica.url_of("store")
        for url in dict.fromkeys([client.replica.url_of("update"), store_url.with_query(None)]):
            for update in updates:
                with suppress(SiteError):
                    body = client.dialect.encode_update(update).encode()
                    client.run(client.replica.send("POST", url, headers, body), ANSWER_SECONDS)
        if way == "upload" and client.dialect.has_graph_store:
            with suppress(SiteError):
                self._delete_from_another_store()

    def _delete_from_another_store(self) -> None:
        """`store_url` may lead to a store of its own. Then it can give the proof by itself."""
        self._check_absent_graph_is_empty()
        self.client.run(self.client.replica.download(self._graph, held := io.BytesIO()))
        lines = [line for line in held.getvalue().decode(errors="replace").splitlines() if line]
        if lines and all(line.startswith(self._subject) for line in lines):
            self._delete(self._graph)

    def _delete(self, graph: str) -> None:
        replica = self.client.replica
        url = replica.url_of("store", self.client.dialect.upload_parameters(graph, 0))
        try:
            self.client.run(replica.send("DELETE", url))
        except Refused as error:
            if error.status != 404:
                raise

    def _triples(self, way: str) -> str:
        start = f"{self._subject} <{self._graph}:{way}>"
        return f"{start} {self._name} .\n{start} {_PADDED_NUMBER} .\n"

    def _unused_graph(self) -> str:
        return f"{self._graph}:{secrets.token_hex(8)}"

    def _holds(self, graph: str, pattern: str) -> bool:
        query = f"ASK {{ GRAPH <{graph}> {{ {pattern} }} }}"
        return self.client.ask(query, timeout=ANSWER_SECONDS)


def drop_graphs(client: BlockingClient, federation: str, graphs: Collection[str]) -> None:
    """Drop a federation's graphs from one replica, if it is ours or proves to keep them apart."""
    if client.site.local_store:
        _drop_by_update(client, graphs)
        return
    with ProvenStore(client, federation) as store:
        store.prove()
        store.drop(graphs)


def _drop_by_update(client: BlockingClient, graphs: Collection[str]) -> None:
    """Not for a store that is unproven: without named graphs, Blazegraph drops all it has."""
    default, most = client.site.default_graph, client.dialect.operations_per_update
    targets = ["DEFAULT" if graph == default else f"GRAPH <{graph}>" for graph in sorted(graphs)]
    for start in range(0, len(targets), most):
        client.update(";".join(f"DROP SILENT {target}" for target in targets[start : start + most]))
