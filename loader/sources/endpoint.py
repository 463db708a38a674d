"""Copy a running store's default and named graphs through its SPARQL endpoint.

Blank nodes' labels hold within one answer only, so all quads are asked for at once. From a store
that caps its answers, the quads with blank nodes must fit in one, and the others come in pages.
"""

import codecs
import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import TypeAlias
from urllib.parse import urlsplit

from federator.catalog import site_config
from federator.errors import InputError, SiteError
from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import RDF_12, BadStatement
from federator.readers.formats import syntax_of_name
from federator.readers.numbering import Numbering
from federator.sites.adopted.graphs import read_graphs
from federator.sites.blocking import BlockingClient
from federator.sites.probes.traits import identified
from federator.sites.results.json_answers import streamed_bindings
from federator.sites.transport.http import BrokenConnection
from loader.sources.inputs import EndpointSource
from loader.sources.reading import Sink
from loader.sources.report import Rejects

Row: TypeAlias = dict[str, dict[str, str]]

_BLANK = "(isBlank(?s) || isBlank(?o) || (BOUND(?g) && isBlank(?g)))"
_DISTINCT = "SELECT DISTINCT ?s ?p ?o ?g WHERE {{ {pattern} }}"
_ORDER = "ORDER BY ?g ?s ?p STR(?o) LANG(?o) DATATYPE(?o)"
_SILENCE_SECONDS = 1800
_SURROGATE = re.compile(r"[\ud800-\udfff]")


class EndpointReader:
    """Reads one store, without the graphs that a load has put there."""

    def __init__(
        self,
        source: EndpointSource,
        cleaner: Cleaner,
        rejects: Rejects,
        on_read: Callable[[int], None],
    ) -> None:
        self._name = source.url.partition("?")[0]  # a query string may hold a key
        self._source = source
        self._cleaner = cleaner
        self._rejects = rejects
        self._on_read = on_read
        self._received = 0
        self._site = _site_config(source, self._name)

    def read(self, sink: Sink) -> None:
        """Give the sink every quad of the store's user, or raise InputError."""
        try:
            with BlockingClient(self._site, adopted_graphs=()) as client:
                probing = identified(client.session, self._site, client.endpoint, may_correct=True)
                site, _ = client.run(probing, _SILENCE_SECONDS)
            with BlockingClient(site, adopted_graphs=()) as self._client:
                graphs = self._client.run(read_graphs(self._client.replica, site), _SILENCE_SECONDS)
                patterns = filter(None, (graphs.default_pattern, graphs.named_pattern))
                self._all = " UNION ".join(f"{{ {pattern} }}" for pattern in patterns)
                take_back, forget_rejects = sink.mark(), self._rejects.mark()
                if cap := self._read_at_once(sink):
                    take_back()
                    forget_rejects()
                    self._read_in_pages(sink, cap)
        except SiteError as error:
            cause = error.cause.replace(self._source.url, self._name)
            raise InputError(f"cannot read the data of {self._name}: {cause}") from None

    def _read_at_once(self, sink: Sink) -> int | None:
        """Gives the store's row cap if it cut the answer."""
        expected = self._count(self._all)
        sink.add_quads(self._quads(self._select(f"SELECT ?s ?p ?o ?g WHERE {{ {self._all} }}")))
        if 0 < self._received < expected:
            return self._received
        self._check(self._received, expected)
        return None

    def _read_in_pages(self, sink: Sink, cap: int) -> None:
        for pattern in (f"{self._all} FILTER {_BLANK}", f"{self._all} FILTER (!{_BLANK})"):
            query = _DISTINCT.format(pattern=pattern)
            expected = self._count(f"{{ {query} }}")
            with closing(Numbering()) as seen:
                sink.add_quads(self._quads(self._pages(query, expected, cap, seen)))
                self._check(seen.count, expected)

    def _pages(self, query: str, expected: int, cap: int, seen: Numbering) -> Iterator[Row]:
        for offset in range(0, expected, cap):
            page = (
                f"SELECT ?s ?p ?o ?g WHERE {{ {{ {query} {_ORDER} }} }} LIMIT {cap} OFFSET {offset}"
            )
            for row in self._select(page):
                if expected > cap and self._has_local_blank(row):
                    raise self._client.error(
                        f"it cuts answers at {cap:,} rows, and its {expected:,} statements with "
                        "blank nodes must come in one: raise its limit, or load a dump"
                    )
                seen.number(hashlib.blake2b(repr(sorted(row.items())).encode()).digest()[:16])
                yield row

    def _check(self, received: int, expected: int) -> None:
        if received != expected:
            raise self._client.error(
                f"it counts {expected:,} statements but sent {received:,}: "
                "it cuts its answers or is being written to; load a dump instead"
            )

    def _has_local_blank(self, row: Row) -> bool:
        is_stable = self._client.dialect.stable_blank_nodes
        return not is_stable and any(term.get("type") == "bnode" for term in row.values())

    def _count(self, pattern: str) -> int:
        return self._client.run(self._client.replica.count(pattern), _SILENCE_SECONDS)

    def _select(self, query: str) -> Iterator[Row]:
        self._received = 0
        with closing(self._client.stream(query, _SILENCE_SECONDS)) as blocks:
            try:
                for row in streamed_bindings(codecs.iterdecode(self._counted(blocks), "utf-8")):
                    self._received += 1
                    yield row
            except (BrokenConnection, ValueError):
                raise self._client.error(
                    f"its answer broke off after {self._received:,} rows; "
                    "raise its time limit, or load a dump"
                ) from None

    def _counted(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self._on_read(len(block))
            yield block

    def _quads(self, rows: Iterable[Row]) -> Iterator[Quad]:
        for row in rows:
            try:
                s, p, o = (self._term(row[name]) for name in "spo")
                if s[0] == '"' or p[0] == '"':
                    raise BadStatement("a literal is a subject or a predicate")
                yield s, p, o, self._term(row["g"]) if "g" in row else ""
            except BadStatement as bad:
                self._rejects.add(self._name, None, bad.reason, json.dumps(row).encode())
            except (KeyError, TypeError):
                raise self._client.error("it sent a row that is not a statement") from None

    def _term(self, term: dict[str, str]) -> str:
        kind, value = term["type"], term["value"]
        if _SURROGATE.search(value):
            raise BadStatement("an escape sequence names no Unicode character")
        if kind == "uri":
            return self._cleaner.iri(value)
        if kind == "bnode":
            return self._cleaner.blank(value)
        if kind == "triple" or "its:dir" in term:
            raise BadStatement(RDF_12.format("triple terms and directional literals"))
        return self._cleaner.literal(value, term.get("datatype"), term.get("xml:lang"))


def _site_config(source: EndpointSource, name: str) -> site_config.SiteConfig:
    try:
        url = urlsplit(source.url)
    except ValueError as error:
        raise InputError("the data's URL is not valid") from error
    if "@" in url.netloc:
        raise InputError("the data's URL holds credentials: give them by environment variable")
    if syntax_of_name(url.path):
        raise InputError(f"{name} is a file, not a SPARQL endpoint: download it first")
    if source.user_env and source.user_env not in os.environ:
        raise InputError(f"{name}: set the environment variable {source.user_env}")
    endpoint = site_config.Endpoint(
        query_url=source.url,
        user=os.environ[source.user_env] if source.user_env else None,
        password_env=source.password_env,
        token_env=source.token_env,
    )
    return site_config.SiteConfig(name=name, kind="generic", endpoints=(endpoint,))
