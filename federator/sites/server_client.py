"""Requests to one server: a site's only copy, or one of its replicas."""

import math
import os
import ssl
import time
from collections.abc import AsyncGenerator, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import aiohttp
from yarl import URL

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import InputError, SiteError, SiteUnavailable
from federator.sites.default_graph import unnamed
from federator.sites.dialects import DIALECTS
from federator.sites.prefixed import with_prefixes
from federator.sites.results.marker import Select
from federator.sites.results.rows import write_rows
from federator.sites.results.tsv_answers import TsvAnswer
from federator.sites.results.whole_answers import WholeAnswers
from federator.sites.transport.connections import CannotConnect, ConnectionPool, Exchange
from federator.sites.transport.credentials import credentials
from federator.sites.transport.session import Session

_TSV = "text/tab-separated-values"
_JSON = "application/sparql-results+json"
_ROWS_PER_CHUNK = 2000


class _GeneralResponse:
    """An aiohttp response that is read like an Exchange."""

    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self.whole, self.status, self.read = response, response.status, response.content.readany

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.whole.release()


class ServerClient:
    def __init__(
        self,
        session: Session,
        site: SiteConfig,
        endpoint: Endpoint,
        adopted_graphs: tuple[str, ...] | None = None,
    ) -> None:
        self.site = site.name
        self.down_since: float | None = None
        self.withheld: str | None = None  # why it must not be read
        self._session = session.general
        self._default_graph, self._is_fuseki = site.default_graph, site.kind == "fuseki"
        self._dialect = DIALECTS[site.kind]
        self._whole_answers = WholeAnswers(site, adopted_graphs)
        self._url = URL(endpoint.service_url(site.kind, "query"))
        self._timed_urls: dict[int, URL] = {}
        self._credentials = credentials(site.name, endpoint)
        self._headers = {"Accept": _TSV if self._dialect.streams else _JSON}
        if self._dialect.streams:
            self._headers["Content-Type"] = "application/sparql-query"
        self._options: dict[str, Any] = {
            "allow_redirects": False,
            "timeout": aiohttp.ClientTimeout(
                sock_connect=site.connect_timeout, sock_read=site.read_timeout
            ),
        }
        if endpoint.ca_file:
            self._options["ssl"] = _trusting(site.name, endpoint.ca_file)
        if self._credentials and self._credentials.scheme == "digest":
            digest = aiohttp.DigestAuthMiddleware(self._credentials.user, self._credentials.secret)
            self._options["middlewares"] = (digest,)
        elif self._credentials:
            self._headers["Authorization"] = self._credentials.header()
        self._pool = None
        if self._dialect.streams and "middlewares" not in self._options:
            tls, waits = self._options.get("ssl"), (site.connect_timeout, site.read_timeout)
            self._pool = ConnectionPool(self._url, self._headers, tls, *waits)
            session.pools.add(self._pool)

    async def select(self, select: Select, deadline: float | None) -> AsyncGenerator[bytes, None]:
        """The whole answer as chunks of TSV lines, or SiteError. `deadline` is monotonic time."""
        if self.withheld:
            raise SiteUnavailable(self.site, self.withheld)
        with self._failures_named():
            if not self._dialect.streams:
                rows = await self._whole_answers.rows(select, partial(self._read, deadline))
                for start in range(0, len(rows), _ROWS_PER_CHUNK):
                    yield write_rows(rows[start : start + _ROWS_PER_CHUNK])
                return
            answer = TsvAnswer(self.site, select.variables, self._dialect.ordered_union)
            with await self._post(self._text_of(select), deadline) as response:
                while received := await response.read():
                    for chunk in answer.add(received):
                        yield chunk
            if rest := answer.finish():
                yield rest

    def _text_of(self, select: Select) -> str:
        if not self._is_fuseki:
            return unnamed(self._default_graph, select.text())
        # A local store is TDB2, which lists no empty graph. Other kinds of dataset may.
        named = set(select.graphs) - {self._default_graph} if self._default_graph else ()
        return with_prefixes(unnamed(self._default_graph, select.text(named)))

    async def _read(self, deadline: float | None, text: str) -> tuple[Mapping[str, str], bytes]:
        with await self._post(text, deadline) as response:
            assert isinstance(response, _GeneralResponse)
            return response.whole.headers, await response.whole.read()

    async def _post(self, text: str, deadline: float | None) -> Exchange | _GeneralResponse:
        url = self._url_with_timeout(deadline)
        response: Exchange | _GeneralResponse
        if self._pool:
            response = await self._pool.post(url.raw_path_qs, text.encode())
        else:
            response = _GeneralResponse(await self._post_generally(url, text))
        if response.status != 200:
            with response:
                detail = " ".join((await response.read())[:2000].decode(errors="replace").split())
            if self._credentials:
                detail = self._credentials.redact(detail)
            failure = SiteUnavailable if response.status in (502, 503, 504) else SiteError
            raise failure(self.site, f"HTTP {response.status}: {detail[:300]}")
        return response

    async def _post_generally(self, url: URL, text: str) -> aiohttp.ClientResponse:
        data = text.encode() if self._dialect.streams else {"query": text}
        post = partial(self._session.post, url, data=data, headers=self._headers, **self._options)
        try:
            return await post()
        except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError) as error:
            if isinstance(error, aiohttp.ClientConnectorError):
                raise
            return await post()  # a kept connection may have outlived the server, or its patience

    def _url_with_timeout(self, deadline: float | None) -> URL:
        if deadline is None or not self._dialect.timeout_parameter:
            return self._url
        name, per_second = self._dialect.timeout_parameter
        left = max(math.ceil((deadline - time.monotonic()) * per_second), 1)
        if left not in self._timed_urls:
            self._timed_urls[left] = self._url.update_query({name: left})
        return self._timed_urls[left]

    @contextmanager
    def _failures_named(self) -> Iterator[None]:
        try:
            yield
        except (aiohttp.ClientConnectorError, CannotConnect) as error:
            cause = error.os_error
            plain = isinstance(cause, ConnectionError) and cause.errno
            reason = os.strerror(cause.errno or 0) if plain else str(cause)
            place = f"{self._url.host}:{self._url.port}"
            raise SiteUnavailable(self.site, f"cannot connect to {place}: {reason}") from None
        except TimeoutError:
            raise SiteUnavailable(self.site, "it did not answer in time") from None
        except (aiohttp.ClientError, ConnectionError) as error:
            cause_name = type(error).__name__  # its text may quote the request's headers
            raise SiteUnavailable(self.site, f"the connection broke ({cause_name})") from None


def _trusting(site: str, ca_file: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"site {site}: cannot use ca_file {ca_file}: {error.strerror}") from None
