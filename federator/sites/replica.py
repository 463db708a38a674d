"""Queries, updates and uploads on one replica of a site, in its store's dialect."""

import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import aclosing
from functools import cached_property, partial
from typing import BinaryIO, Protocol
from urllib.parse import urlencode

from yarl import URL

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import QueryRefused, SiteError, SiteUnavailable
from federator.sites.dialects import Dialect, Service
from federator.sites.local.listener import LISTENERS
from federator.sites.local.restarts import REQUEST_LOCKS
from federator.sites.results import row_cap
from federator.sites.results.json_answers import json_boolean, json_rows
from federator.sites.results.marker import ANY_VALUE, LOST_OR_CUT, Select
from federator.sites.results.rows import Row, parse_rows, store_blank_nodes, write_rows
from federator.sites.results.tsv_answers import TsvAnswer
from federator.sites.results.whole_answers import WholeAnswers
from federator.sites.transport.http import BrokenConnection, HttpClient, Response, read_all
from federator.sites.transport.limits import TooLarge
from federator.sites.transport.session import Session
from federator.terms import literal_parts

N_TRIPLES = "application/n-triples"
_TSV = "text/tab-separated-values"
_JSON = "application/sparql-results+json"
_UPDATE = "application/sparql-update"
_FORM = "application/x-www-form-urlencoded"
_ROWS_PER_CHUNK = 2000
# A gateway may hang up on a body that is too large before its 413 is read. None does on this one.
_SURELY_SMALL = 50_000


class MarkCheck(Protocol):
    """Decides by a replica's last write, its mark, whether its answer may be used."""

    def absence(self, replica: "ReplicaClient") -> str | None:
        """Why the replica must not be asked at all, if so."""

    def pattern(self, replica: "ReplicaClient", variable: str) -> str:
        """The pattern by which an end marker binds the variable to the mark; "" for a plain one."""

    async def confirm(self, replica: "ReplicaClient", marker: str | None) -> None:
        """Raise unless an answer with this marker is right. None if the marker is yet to come."""

    async def diagnose(self, replica: "ReplicaClient", variable: str) -> str | None:
        """After an answer with no marker: raise if the mark is why, or give a pattern to retry."""


def replica_key(site: SiteConfig, endpoint: Endpoint) -> str:
    """The name of a replica in the write log. A site that we start has one, at changing ports."""
    is_ours = site.local_store or site.container
    return site.name if is_ours else f"{site.name} {endpoint.url or endpoint.query_url}"


class ReplicaClient:
    """Graphs are named by bare IRIs, and "" is the default graph. Deadlines are monotonic times."""

    def __init__(self, session: Session, dialect: Dialect, endpoint: Endpoint) -> None:
        self.dialect, self.endpoint = dialect, endpoint
        self.site = dialect.site.name
        self.url = dialect.url(endpoint, "query")
        self.down_since: float | None = None
        self.key = replica_key(dialect.site, endpoint)
        content_type = _FORM if dialect.posts_forms else "application/sparql-query"
        self._json_headers = {
            "Accept": _JSON,
            "Content-Type": content_type + dialect.content_charset,
        }
        self._tsv_headers = self._json_headers | {"Accept": _TSV}
        usual = self._tsv_headers if dialect.streams else None
        self.http = HttpClient(
            session, dialect.site, endpoint, self.url, dialect.default_auth, usual
        )
        self._session = session
        self._update_headers = {"Content-Type": _UPDATE + dialect.content_charset}
        is_local = dialect.site.local_store and not dialect.site.container
        self._listener = LISTENERS.get(URL(self.url).port or 0) if is_local else None
        self._request_lock = REQUEST_LOCKS.get(URL(self.url).port or 0) if is_local else None
        self._query_urls: dict[int, URL] = {}  # by the seconds that are left

    def select(
        self, select: Select, deadline: float | None, check: MarkCheck | None = None
    ) -> AsyncGenerator[bytes, None]:
        """The whole answer as chunks of TSV lines, or SiteError."""
        read = self._streamed if self.dialect.streams else self._whole
        return (self._in_parts if select.halves else read)(select, deadline, check)

    async def table(self, query: str, *columns: str) -> list[dict[str, str]]:
        """All rows of a SELECT with no prologue, as terms by column (no "?"), or SiteError."""
        select = Select(tuple(f"?{column}" for column in columns), f"{{ {query} }}")
        async with aclosing(self.select(select, None)) as chunks:
            lines = b"".join([chunk async for chunk in chunks])
        rows = parse_rows(store_blank_nodes(lines, "")) if lines else []
        return [{c: term for c, term in zip(columns, row, strict=True) if term} for row in rows]

    async def count(self, pattern: str) -> int:
        """The number of a pattern's solutions."""
        if not self.dialect.counts_rightly:
            pattern = f"{{ {pattern} }} BIND({ANY_VALUE} AS ?_counted)"
        query = f"SELECT (COUNT(*) AS ?n) WHERE {{ {pattern} }}"
        rows, _ = await self._json_rows(None, query, ("?n",))  # no cap is below one row
        try:
            [[number]] = rows
            return int(literal_parts(number).lexical)
        except ValueError:
            raise self.error("it did not answer a COUNT query with a number") from None

    async def ask(self, query: str) -> bool:
        """The answer to an ASK."""
        with self.http.failures_named(), await self.post_query(query) as response:
            return json_boolean(self.site, await read_all(response))

    async def post_query(
        self, query: str, deadline: float | None = None, headers: Mapping[str, str] | None = None
    ) -> Response:
        """The response to a query, in JSON by default. Nothing proves its rows whole."""
        dialect, seconds = self.dialect, 0
        if deadline is not None and dialect.timeout_parameter:
            seconds = max(math.ceil(deadline - time.monotonic()), 1)
        body = dialect.encode_query(query).encode()
        if dialect.posts_forms:
            body, seconds = urlencode({"query": body, **self._parameters(seconds)}).encode(), 0
        if seconds not in self._query_urls:
            parameters = {} if dialect.posts_forms else self._parameters(seconds)
            self._query_urls[seconds] = self.url_of("query", parameters)
        url, headers = self._query_urls[seconds], headers or self._json_headers
        response = await self._request("POST", url, headers, body, deadline)
        if cause := dialect.partial_answer(response.status, response.header):
            with response:
                raise self.error(cause)
        return response

    async def cap_within(self, rows: int, deadline: float | None = None, tsv: bool = False) -> int:
        """The store's cap on rows, if an answer of this many may have met it, and otherwise 0."""

        async def count_rows(query: str) -> int:
            if not tsv:
                return len((await self._json_rows(deadline, query, ("?a",)))[0])
            lines = 0  # there may be millions, so none is kept
            with self.http.failures_named():
                with await self.post_query(query, deadline, self._tsv_headers) as response:
                    while received := await response.read():
                        lines += received.count(b"\n")
            return lines - 1

        if self.dialect.site.local_store:  # we started it, with no cap and no gateway
            return 0
        return await row_cap.cap_within(rows, self.url, count_rows)

    async def update(self, update: str, deadline: float | None = None) -> None:
        """Send a SPARQL update that is safe to repeat."""
        body = self.dialect.encode_update(update).encode()
        await self.send("POST", self._update_url, self._update_headers, body, deadline)

    async def upload(self, graph: str, lines: bytes) -> None:
        """Add N-Triples with no blank nodes to a graph, in requests of a size that passes."""
        dialect, limits = self.dialect, self.http.limits
        headers = {"Content-Type": dialect.upload_type + dialect.content_charset}
        lines, start = dialect.encode_lines(lines), 0
        while start < len(lines):
            most = limits.body_bytes or len(lines)
            end = lines.rfind(b"\n", start, start + most) + 1 or lines.find(b"\n", start) + 1
            part = lines[start : end or None]
            url = self.url_of("store", dialect.upload_parameters(graph, len(part)))
            try:
                await self.send("POST", url, headers, part)
                start += len(part)
            except (TooLarge, BrokenConnection) as error:
                hung_up = isinstance(error, BrokenConnection)
                if part.count(b"\n") < 2 or (hung_up and len(part) < _SURELY_SMALL):
                    raise
                limits.refused(len(part))

    async def download(self, graph: str, target: BinaryIO) -> None:
        """Write a graph as N-Triples. A store may end it early unseen: compare with `count`."""
        url = self.url_of("store", self.dialect.upload_parameters(graph, 0))
        with (
            self.http.failures_named(),
            await self._request("GET", url, {"Accept": N_TRIPLES}) as response,
        ):
            while part := await response.read():
                target.write(part)

    async def send(
        self,
        method: str,
        url: URL,
        headers: Mapping[str, str] | None = None,
        body: bytes = b"",
        deadline: float | None = None,
    ) -> bytes:
        """The body of a successful response to any other request."""
        with (
            self.http.failures_named(),
            await self._request(method, url, headers or {}, body, deadline) as response,
        ):
            return await read_all(response)

    def url_of(self, service: Service, parameters: Mapping[str, str] | None = None) -> URL:
        """The URL of one of its services, with these parameters in place of any of their names."""
        url = URL(self.dialect.url(self.endpoint, service))
        if not parameters:
            return url
        # Encoded in full, as a signature needs.
        query = urlencode({**url.query, **parameters})
        return URL(f"{url.with_query(None)}?{query}", encoded=True)

    def error(self, cause: str) -> SiteError:
        """An error that names the site, and holds none of its secrets."""
        return SiteError(self.site, self.http.redact(cause))

    def _request(
        self,
        method: str,
        url: URL,
        headers: Mapping[str, str],
        body: bytes = b"",
        deadline: float | None = None,
    ) -> Awaitable[Response]:
        def send() -> Awaitable[Response]:
            if self._listener and self._listener.is_stranger():
                raise SiteUnavailable(self.site, f"another program has taken its port, {url.port}")
            is_small_update = headers is self._update_headers and len(body) < _SURELY_SMALL
            http = self._updating if is_small_update else self.http
            return http.request(method, url, headers, body, deadline)

        return self._request_lock.around(send) if self._request_lock else send()

    @cached_property
    def _update_url(self) -> URL:
        return self.url_of("update")

    @cached_property
    def _updating(self) -> HttpClient:
        """A client with a pool for updates, which saves most of the time that one takes here."""
        dialect, url = self.dialect, str(self._update_url)
        if not dialect.streams:
            return self.http
        http = HttpClient(
            self._session,
            dialect.site,
            self.endpoint,
            url,
            dialect.default_auth,
            self._update_headers,
        )
        http.limits = self.http.limits
        return http

    def _parameters(self, seconds: int) -> dict[str, str]:
        name = self.dialect.timeout_parameter
        return self.dialect.query_parameters | ({name: str(seconds)} if name and seconds else {})

    async def _in_parts(
        self, select: Select, deadline: float | None, check: MarkCheck | None
    ) -> AsyncGenerator[bytes, None]:
        read = self._streamed if self.dialect.streams else self._whole
        pending, limits = [select], self.http.limits
        watches_labels = self.dialect.is_adopted and not self.dialect.stable_blank_nodes
        labelled: Select | None = None  # the part whose answer has had blank nodes
        while pending:
            part = pending.pop()._replace(hold=select.hold)
            if part.halves and 0 < limits.body_bytes < self._size(part):
                pending += reversed(part.halves())
                continue
            try:
                async with aclosing(read(part, deadline, check)) as chunks:
                    async for chunk in chunks:
                        if watches_labels and store_blank_nodes(chunk, "") != chunk:
                            if (labelled := labelled or part) is not part:
                                raise relabelled_blank_nodes(self.site)
                        yield chunk
            except TooLarge:  # which comes before any row
                if not part.halves:
                    raise
                pending += reversed(part.halves())

    def _size(self, select: Select) -> int:
        """About its request's bytes: a counted one has the body twice, and a form is longer."""
        dialect = self.dialect
        return len(select.body) * (1 if dialect.streams else 2) * (2 if dialect.posts_forms else 1)

    async def _streamed(
        self, select: Select, deadline: float | None, check: MarkCheck | None, again: bool = False
    ) -> AsyncGenerator[bytes, None]:
        select = select if again else self._asking_for_mark(select, check)
        is_last = self.dialect.ends_with_marker
        answer = TsvAnswer(self.site, select.variables, is_last, bool(select.mark))
        text, rows = self.dialect.select_text(select), 0
        with self.http.failures_named():
            with await self.post_query(text, deadline, self._tsv_headers) as response:
                while received := await response.read():
                    for chunk in answer.add(received):
                        if check and not rows:  # a LIMIT may never read as far as the marker
                            await check.confirm(self, None)
                        rows += chunk.count(b"\n")
                        yield chunk
        try:
            rest = answer.finish()
        except SiteError as error:
            if again or not (retry := await self._to_retry(select, check, error)) or rows:
                raise
            async with aclosing(self._streamed(retry, deadline, check, again=True)) as chunks:
                async for chunk in chunks:
                    yield chunk
            return
        if not answer.ended_with_marker:
            if cap := await self.cap_within(rows + 1 + rest.count(b"\n"), deadline, tsv=True):
                raise self.error(
                    f"it cuts answers at {cap:,} rows: lift that cap, or load or adopt it again, "
                    "so that answers are read in pages"
                )
        if check:
            await check.confirm(self, answer.marker)
        if rest:
            yield rest

    async def _whole(
        self, select: Select, deadline: float | None, check: MarkCheck | None
    ) -> AsyncGenerator[bytes, None]:
        select = self._asking_for_mark(select, check)
        held = 0

        def hold(size: int) -> None:  # rows take about the memory of their JSON
            nonlocal held
            if select.hold:
                select.hold(size)
                held += size

        ask, cap_within = partial(self._json_rows, deadline, hold=hold), self.cap_within
        answers = WholeAnswers(self.dialect, ask, partial(cap_within, deadline=deadline))
        try:
            try:
                rows = await answers.rows(select)
            except SiteError as error:
                if not (retry := await self._to_retry(select, check, error)):
                    raise
                rows = await answers.rows(retry)
            if check:
                await check.confirm(self, answers.marker)
            for start in range(0, len(rows), _ROWS_PER_CHUNK):
                yield write_rows(rows[start : start + _ROWS_PER_CHUNK])
        finally:
            hold(-held)

    def _mark_variable(self, select: Select) -> str:
        is_counted = not (self.dialect.streams or self.dialect.row_cap_header)
        return select.mark_variable() if is_counted else select.variables[0]

    def _asking_for_mark(self, select: Select, check: MarkCheck | None) -> Select:
        if not check:
            return select
        if cause := check.absence(self):
            raise SiteUnavailable(self.site, cause)
        pattern = check.pattern(self, self._mark_variable(select))
        return select._replace(mark=pattern) if pattern else select

    async def _to_retry(
        self, select: Select, check: MarkCheck | None, error: SiteError
    ) -> Select | None:
        """The subquery with another pattern, if the mark has only moved out of this one's sight."""
        if not check or error.cause != LOST_OR_CUT:
            return None
        pattern = await check.diagnose(self, self._mark_variable(select))
        return select._replace(mark=pattern) if pattern and pattern != select.mark else None

    async def _json_rows(
        self,
        deadline: float | None,
        query: str,
        variables: tuple[str, ...],
        hold: Callable[[int], None] = lambda size: None,
    ) -> tuple[list[Row], int]:
        with self.http.failures_named(), await self.post_query(query, deadline) as response:
            cap = response.header(self.dialect.row_cap_header or "") or ""
            parts = []
            while part := await response.read():
                hold(len(part))
                parts.append(part)
        return json_rows(self.site, b"".join(parts), variables), int(cap) if cap.isdecimal() else 0


def relabelled_blank_nodes(site: str) -> QueryRefused:
    """The refusal of a query that would have to match blank nodes between two answers."""
    return QueryRefused(
        f"the query needs blank nodes of site {site} from two requests, and that store may label "
        "them anew each time, so they cannot be matched. Load its data instead of adopting it "
        "or, if its kind is a known one, set `kind` and list no replicas"
    )
