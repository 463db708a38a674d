"""Every request to a site goes through `HttpClient`."""

import io
import os
import re
import ssl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any, Protocol, Self

import aiohttp
from yarl import URL

from federator.catalog.site_config import Auth, Endpoint, SiteConfig
from federator.errors import InputError, SiteError, SiteUnavailable
from federator.sites.transport.connections import CannotConnect, ConnectionPool
from federator.sites.transport.credentials import credentials
from federator.sites.transport.limits import TooLarge, limits_of
from federator.sites.transport.proxies import proxy_for
from federator.sites.transport.session import USER_AGENT, Session
from federator.sites.transport.sigv4 import Signer

# How long a request with no deadline goes on being turned away.
_PATIENCE_SECONDS = 600
_DETAIL_BYTES = 1 << 16
_JAVA_CAUSE = re.compile(r"^(?=java\.util\.concurrent\.).*ExecutionException: (.*)", re.M)
_JETTY_FORM_LIMIT = re.compile(r"form (is )?(too )?large", re.I)


class Refused(SiteError):
    """The server answered with an error status."""

    status = 0


class Overloaded(Refused, SiteUnavailable):
    """The server or its gateway answered that it cannot serve now."""


class BrokenConnection(SiteUnavailable):
    """The connection ended before the response did."""


class Response(Protocol):
    """A response whose body is yet to be read. Leaving it frees the connection."""

    status: int

    def header(self, name: str) -> str | None:
        """The value of one header."""

    async def read(self) -> bytes:
        """The next part of the body; empty at its end."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


class GeneralResponse:
    """A `Response` from aiohttp."""

    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response, self.status, self.headers = response, response.status, response.headers

    def header(self, name: str) -> str | None:
        """The value of one header."""
        return self.headers.get(name)

    async def read(self) -> bytes:
        """The next part of the body; empty at its end."""
        return await self._response.content.readany()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._response.release()


async def read_all(response: Response) -> bytes:
    """The rest of a response's body."""
    parts = []
    while part := await response.read():
        parts.append(part)
    return b"".join(parts)


class HttpClient:
    """Speaks to one replica, with its credentials, proxy and limits.

    Requests with the `usual_headers` to `url` are on every query's path, and go through a
    `ConnectionPool` where that can serve. All others go through aiohttp. Each must be safe to send
    twice. Use it inside `failures_named`.
    """

    def __init__(
        self,
        session: Session,
        site: SiteConfig,
        endpoint: Endpoint,
        url: str,
        default_auth: Auth | None = None,
        usual_headers: Mapping[str, str] | None = None,
    ) -> None:
        self.limits = limits_of(url)
        self.limits.keep_under(site.traits.body_limit)
        self._site, self._url, self._session = site, url, session.general
        self._secret_variable = endpoint.token_env or endpoint.password_env
        self._credentials = credentials(site.name, endpoint)
        auth = endpoint.auth or (None if self._credentials else default_auth)
        self._signer = Signer(site.name, url, endpoint.region) if auth == "sigv4" else None
        self._proxies: dict[URL, str | None] = {}
        self._headers = {"User-Agent": USER_AGENT}
        self._options: dict[str, Any] = {"allow_redirects": False}  # or a POST turns into a GET
        if endpoint.ca_file:
            self._options["ssl"] = _trusting(site.name, endpoint.ca_file)
        if self._credentials and self._credentials.scheme == "digest":
            digest = aiohttp.DigestAuthMiddleware(self._credentials.user, self._credentials.secret)
            self._options["middlewares"] = (digest,)
        elif self._credentials:
            self._headers["Authorization"] = self._credentials.header()
        self._usual_headers, self._pool = usual_headers, None
        is_plain = not (self._signer or "middlewares" in self._options or self._proxy(URL(url)))
        if usual_headers and is_plain:
            headers, tls = {**self._headers, **usual_headers}, self._options.get("ssl")
            waits = site.connect_timeout, site.read_timeout
            self._pool = ConnectionPool(URL(url), headers, tls, *waits)
            session.pools.add(self._pool)

    async def request(
        self,
        method: str,
        url: URL,
        headers: Mapping[str, str],
        body: bytes = b"",
        deadline: float | None = None,
    ) -> Response:
        """A successful response. A 429 is waited out, until `deadline` in monotonic time."""
        for attempt in count():
            if self.limits.is_paused:
                await self.limits.wait()
            if self._pool and headers is self._usual_headers:
                response: Response = await self._pool.post(url.raw_path_qs, body)
            else:
                response = await self._generally(method, url, headers, body)
            if response.status < 300:
                return response
            with response:
                retry_after = response.header("Retry-After")
                if not (response.status == 429 or (response.status == 503 and retry_after)):
                    raise await self._refusal(response, url, len(body))
            deadline = deadline or time.monotonic() + _PATIENCE_SECONDS
            if (resume := self.limits.back_off(retry_after, attempt)) >= deadline:
                break
            self.limits.pause_until(resume)
        cause = f"HTTP {response.status}: it turns requests away for longer than there is time"
        raise _with_status(Overloaded(self._site.name, cause), response.status)

    def redact(self, text: str) -> str:
        """The text without this site's secrets."""
        for holder in filter(None, (self._credentials, self._signer)):
            text = holder.redact(text)  # type: ignore[attr-defined]
        return text

    @contextmanager
    def failures_named(self) -> Iterator[None]:
        """Turn a failure of the network into a SiteUnavailable that holds no secret."""
        name, place = self._site.name, self._url.partition("?")[0]
        try:
            yield
        except aiohttp.ClientProxyConnectionError as error:
            cause = f"cannot reach the proxy for {place}: {_reason(error.os_error)}"
            raise SiteUnavailable(name, cause) from None
        except aiohttp.ClientHttpProxyError as error:
            cause = f"the proxy for {place} answered HTTP {error.status}"
            raise SiteUnavailable(name, cause) from None
        except (aiohttp.ClientConnectorError, CannotConnect) as error:
            failure = getattr(error, "certificate_error", None) or error.os_error
            raise SiteUnavailable(name, f"cannot reach {place}: {_reason(failure)}") from None
        except TimeoutError:
            raise SiteUnavailable(name, f"{place} gave no answer in time") from None
        except (aiohttp.ClientError, ConnectionError) as error:
            # The error's own text may quote the request's headers.
            raise BrokenConnection(name, f"the connection broke ({type(error).__name__})") from None

    def _proxy(self, url: URL) -> str | None:
        origin = url.origin()
        if origin not in self._proxies:
            self._proxies[origin] = None if self._site.local_store else proxy_for(str(origin))
        return self._proxies[origin]

    async def _generally(
        self, method: str, url: URL, headers: Mapping[str, str], body: bytes
    ) -> GeneralResponse:
        fields = {**self._headers, **headers}
        if self._signer:
            fields = await self._signer.signed(method, str(url), fields, body)
        waits = aiohttp.ClientTimeout(
            sock_connect=self._site.connect_timeout, sock_read=self._site.read_timeout
        )
        options = {"headers": fields, "timeout": waits, "proxy": self._proxy(url), **self._options}
        send = partial(self._session.request, method, url, **options)
        try:
            return GeneralResponse(await send(data=_payload(body)))
        except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError) as error:
            if isinstance(error, aiohttp.ClientConnectorError):
                raise
            # A kept connection may have outlived the server, or its patience.
            return GeneralResponse(await send(data=_payload(body)))

    async def _refusal(self, response: Response, url: URL, size: int) -> SiteError:
        status, name = response.status, self._site.name
        if status == 413 or _JETTY_FORM_LIMIT.search(detail := await self._detail(response)):
            self.limits.refused(size)
            return TooLarge(
                name,
                f"HTTP {status}: a request of {size:,} bytes is too large for it: raise the limit "
                "of the store or of its gateway",
            )
        if status in (401, 403) and self._secret_variable:
            detail = f"check auth, user and the value of {self._secret_variable}"
        elif status in (401, 403) and not self._signer:
            detail += " (it may need credentials: give user and password_env, or token_env)"
        elif status < 400:
            location = (response.header("Location") or "").partition("?")[0]
            detail = f"use the URL that it redirects to {self.redact(location)}"
        kind = Overloaded if status in (502, 503, 504) else Refused
        cause = f"HTTP {status} from {url.with_query(None)}: {detail}".rstrip(": ")
        return _with_status(kind(name, cause), status)

    async def _detail(self, response: Response) -> str:
        content = b""
        while len(content) < _DETAIL_BYTES and (part := await response.read()):
            content += part
        text = self.redact(content.decode(errors="replace"))
        if cause := _JAVA_CAUSE.search(text):  # it comes after a copy of the request
            text = cause[1]
        return re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip()[:300]


def _with_status(error: Refused, status: int) -> Refused:
    error.status = status
    return error


def _payload(body: bytes) -> bytes | io.BytesIO | None:
    """A large body is sent in pieces, so that an early refusal is seen."""
    return io.BytesIO(body) if len(body) > 1 << 18 else body or None


def _reason(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its TLS certificate is not trusted ({error.verify_message}); see ca_file"
    if isinstance(error, ConnectionError) and error.errno:
        return os.strerror(error.errno)
    return getattr(error, "strerror", None) or str(error)


def _trusting(site: str, ca_file: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"site {site}: cannot use ca_file {ca_file}: {error.strerror}") from None
