"""A blocking client for one copy of a site, for the loader's commands."""

import re
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self

import msgspec
import requests
from requests.auth import HTTPDigestAuth
from requests.utils import get_environ_proxies

from federator import terms
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import InputError, SiteError, SiteUnavailable
from federator.sites import virtuoso
from federator.sites.default_graph import unnamed
from federator.sites.transport.credentials import credentials, is_loopback

Service = Literal["query", "update", "store"]
N_TRIPLES = "application/n-triples"
_MEGABYTE = 1 << 20
_SMALL_BODY = 1 << 14
_BATCH_SECONDS = 1800


class _Term(msgspec.Struct):
    type: str
    value: str
    datatype: str = terms.XSD_STRING
    language: str = msgspec.field(name="xml:lang", default="")

    def text(self) -> str:
        if self.type == "uri":
            return f"<{self.value}>"
        if self.type == "bnode":
            return f"_:{self.value}"
        return terms.literal(self.value, virtuoso.unshield(self.datatype), self.language)


class _Rows(msgspec.Struct):
    bindings: list[dict[str, _Term]]


class _Head(msgspec.Struct):
    vars: list[str] = []


class _Answer(msgspec.Struct):
    head: _Head = msgspec.field(default_factory=_Head)
    results: _Rows | None = None
    boolean: bool | None = None


class BlockingClient:
    """Use one per thread. Graphs are named by bare IRIs, and "" is the default graph."""

    def __init__(self, site: SiteConfig, endpoint: Endpoint | None = None) -> None:
        self.site = site
        self.endpoint = endpoint or site.endpoints[0]
        self.url = self.endpoint.service_url(site.kind, "query")
        self._credentials = credentials(site.name, self.endpoint)
        ca_file = self.endpoint.ca_file
        if ca_file and not Path(ca_file).is_file():
            raise InputError(f"site {site.name}: ca_file {ca_file} does not exist")
        self._session = requests.Session()
        self._session.trust_env = False  # or ~/.netrc would replace the credentials
        self._session.verify = ca_file or ssl.get_default_verify_paths().cafile or True
        if self._credentials and self._credentials.scheme == "digest":
            self._session.auth = HTTPDigestAuth(self._credentials.user, self._credentials.secret)
        elif self._credentials:
            self._session.headers["Authorization"] = self._credentials.header()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._session.close()

    def select(self, query: str, *, timeout: float | None = None) -> list[dict[str, str]]:
        """All rows, as N-Triples terms by variable name (no "?"). A cut answer is an error."""
        return list(self._rows(query, timeout, sort=True))

    def ask(self, query: str, *, timeout: float | None = None) -> bool:
        answer, _ = self._query(query, timeout)
        if answer.boolean is not None:
            return answer.boolean
        if answer.results is None:
            raise self.error("answered an ASK query with no result")
        # Older Virtuoso releases answer with a table.
        return any(term.value == "1" for row in answer.results.bindings for term in row.values())

    def count(self, graph: str) -> int:
        pattern = f"GRAPH <{graph}> {{ ?s ?p ?o }}" if graph else "?s ?p ?o"
        rows = self.select(f"SELECT (COUNT(*) AS ?n) WHERE {{ {pattern} }}")
        return int(terms.literal_parts(rows[0]["n"]).lexical) if rows else 0

    def update(self, update: str, *, timeout: float | None = None) -> None:
        headers = {"Content-Type": "application/sparql-update"}
        update = self._shielded(update)
        self.request("POST", "update", data=update.encode(), headers=headers, timeout=timeout)

    def upload(
        self, graph: str, source: Path | BinaryIO, progress: Callable[[int], None] | None = None
    ) -> None:
        """Add N-Triples with no blank nodes to a graph. `progress` gets each batch's line count.

        Batches bound the memory here and the size of the store's transactions.
        """
        if isinstance(source, Path):
            with source.open("rb") as file:
                return self.upload(graph, file, progress)
        is_virtuoso = self.site.kind == "virtuoso"
        size = (32 if self.site.kind in ("fuseki", "oxigraph") else 4) * _MEGABYTE
        headers = {"Content-Type": "text/turtle" if is_virtuoso else N_TRIPLES}
        while batch := source.read(size) + source.readline():
            if is_virtuoso:
                batch = virtuoso.shield(batch.decode()).encode()
            parameters = self._graph_parameter(graph)
            if self.site.kind == "oxigraph" and len(batch) > 4 * _MEGABYTE:
                parameters["no_transaction"] = ""  # its bulk loader
            self.request(
                "POST",
                "store",
                params=parameters,
                data=batch,
                headers=headers,
                timeout=_BATCH_SECONDS,
            )
            if progress:
                progress(batch.count(b"\n"))
        return None

    def download(self, graph: str, target: BinaryIO) -> None:
        """Write a graph as N-Triples. A store may end it early unseen: compare with `count`."""
        if self.site.kind == "virtuoso":  # its Graph Store stops at the row cap, with no sign
            self._download_in_pages(graph, target)
            return
        response = self.request(
            "GET",
            "store",
            params=self._graph_parameter(graph),
            headers={"Accept": N_TRIPLES},
            stream=True,
        )
        with response, self._network_errors(self.url):
            for chunk in response.iter_content(_MEGABYTE):
                target.write(chunk)

    def request(
        self,
        method: str,
        service: Service | str,
        *,
        timeout: float | None = None,
        missing_ok: bool = False,
        **options: Any,
    ) -> requests.Response:
        """Send to one of the site's services, or to a full URL. Only a whole success returns."""
        urls = {
            name: self.endpoint.service_url(self.site.kind, name)
            for name in ("query", "update", "store")
        }
        url = next((url for name, url in urls.items() if name == service), service)
        # The connect timeout also covers sending, and a busy store reads an upload slowly.
        uploading = service == "store" and len(options.get("data", b"")) > _SMALL_BODY
        with self._network_errors(url):
            response = self._session.request(
                method,
                url,
                timeout=(timeout if uploading else self.site.connect_timeout, timeout),
                allow_redirects=False,  # a redirected POST turns into a GET that writes nothing
                proxies={} if is_loopback(url) else get_environ_proxies(url),
                **options,
            )
            if response.status_code >= 300 and not (missing_ok and response.status_code == 404):
                raise self._refusal(url, response)
        if cause := _cut_by(response.status_code, response.headers):
            response.close()
            raise self.error(f"{url} gave a partial answer: {cause}")
        return response

    def error(self, cause: str) -> SiteError:
        return SiteError(self.site.name, self._redact(cause))

    def _download_in_pages(self, graph: str, target: BinaryIO) -> None:
        query = f"SELECT ?s ?p ?o {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}"
        seen: set[int] = set()
        for number, row in enumerate(self._rows(query, None, sort=False), 1):
            line = f"{row['s']} {row['p']} {row['o']} .\n".encode()
            seen.add(hash(line))
            if len(seen) < number:
                raise self.error(f"the order of {graph} changed between pages: try again")
            target.write(line)

    def _rows(self, query: str, timeout: float | None, *, sort: bool) -> Iterator[dict[str, str]]:
        answer, cap = self._query(query, timeout)
        variables = [f"?{name}" for name in answer.head.vars]
        pages = virtuoso.pages(query, variables, cap or 0, sort=sort)
        while True:
            if cap:
                answer, _ = self._query(next(pages), timeout)
            if answer.results is None:
                raise self.error("answered a SELECT query with no rows section")
            for row in answer.results.bindings:
                yield {name: term.text() for name, term in row.items()}
            if len(answer.results.bindings) != cap:
                return

    def _graph_parameter(self, graph: str) -> dict[str, str]:
        return {"default": ""} if graph in ("", self.site.default_graph) else {"graph": graph}

    def _shielded(self, text: str) -> str:
        """An adopted Virtuoso has its literals as they are, and none of our graphs."""
        ours = self.site.kind == "virtuoso" and f"<{terms.RESERVED_PREFIX}graph:" in text
        return virtuoso.shield(text) if ours else text

    def _query(self, query: str, timeout: float | None) -> tuple[_Answer, int | None]:
        """The answer, and the store's cap on rows if the answer reached it."""
        query = self._shielded(unnamed(self.site.default_graph, query))
        headers = {"Accept": "application/sparql-results+json"}
        body: bytes | dict[str, str] = {"query": query}
        if self.site.kind in ("fuseki", "oxigraph"):
            headers["Content-Type"] = "application/sparql-query"
            body = query.encode()
        response = self.request("POST", "query", data=body, headers=headers, timeout=timeout)
        try:
            answer = msgspec.json.decode(response.content, type=_Answer)
            return answer, virtuoso.row_cap(response.headers)
        except (msgspec.DecodeError, UnicodeDecodeError):
            ending = _one_line(self._redact(response.content.decode(errors="replace"))[-200:])
            raise self.error(
                f"{self.url} gave a cut answer, or not SPARQL JSON results; it ends: {ending}"
            ) from None

    def _refusal(self, url: str, response: requests.Response) -> SiteError:
        status = response.status_code
        if status in (401, 403):
            variable = self.endpoint.token_env or self.endpoint.password_env
            detail = (
                f"check auth, user and the value of {variable}"
                if variable
                else "it needs credentials: give user and password_env, or token_env"
            )
        elif status < 400:
            detail = f"use the URL it redirects to, {response.headers.get('Location')}"
        else:
            detail = _one_line(self._redact(response.content.decode(errors="replace"))[:300])
        return self.error(f"{url} answered HTTP {status}: {detail or response.reason}")

    def _redact(self, text: str) -> str:
        return self._credentials.redact(text) if self._credentials else text

    @contextmanager
    def _network_errors(self, url: str) -> Iterator[None]:
        try:
            yield
        except requests.RequestException as error:
            cause = self._redact(f"cannot reach {url}: {_root_cause(error)}")
            raise SiteUnavailable(self.site.name, cause) from None


def _cut_by(status: int, headers: Mapping[str, str]) -> str | None:
    if status == 206 or virtuoso.ran_out_of_time(headers):
        return "it ran out of time"
    return None


def _root_cause(error: BaseException) -> str:
    if isinstance(error, requests.Timeout):
        return "no answer in time"
    while not isinstance(error, ssl.SSLError) and (deeper := error.__cause__ or error.__context__):
        error = deeper
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted ({error.verify_message}); see ca_file"
    return getattr(error, "strerror", None) or str(error)


def _one_line(text: str) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip()
