"""SERVICE: requests to other people's endpoints, only where the operator allows."""

from collections.abc import Iterable

import aiohttp
from yarl import URL

from federator.errors import InputError, LimitExceeded, QueryRefused, SiteError
from federator.sites.transport.proxies import proxy_for

_MOST_REDIRECTS = 5


class AllowList:
    """URLs, each allowed exactly or, if it ends in `/`, with everything below it."""

    def __init__(self, urls: Iterable[str] = ()) -> None:
        self._allowed = []
        for text in urls:
            if (url := _http_url(text)) is None:
                raise InputError("an allow-list entry must be an http(s) URL with no credentials")
            self._allowed.append(url)

    def allows(self, text: str) -> bool:
        """Whether the URL may be fetched."""
        url = _http_url(text)
        return url is not None and any(_covers(entry, url) for entry in self._allowed)


def _http_url(text: str) -> URL | None:
    try:
        url = URL(text)
    except ValueError:
        return None
    plain = url.scheme in ("http", "https") and url.host and url.user is url.password is None
    return url if plain else None


def _covers(entry: URL, url: URL) -> bool:
    if (entry.scheme, entry.host, entry.port) != (url.scheme, url.host, url.port):
        return False
    if entry.query_string and entry.query_string != url.query_string:
        return False
    # A server may decode `..` or `..;` and step out of the allowed path.
    below = entry.path.endswith("/") and url.path.startswith(entry.path) and ".." not in url.path
    return below or entry.path == url.path


class ServiceClient:
    """Fetches from the URLs on an allow-list, up to a size."""

    def __init__(self, session: aiohttp.ClientSession, allowed: AllowList, most_bytes: int) -> None:
        self.allowed = allowed
        self._session = session
        self._most_bytes = most_bytes

    async def fetch(
        self, url: str, accept: str, form: dict[str, str] | None = None
    ) -> tuple[bytes, str]:
        """The body and its media type. Each redirect is checked against the allow-list too."""
        name = f"<{url}>"
        for _ in range(_MOST_REDIRECTS):
            if not self.allowed.allows(url):
                via = "" if name == f"<{url}>" else " redirects to a URL that"
                raise QueryRefused(f"{name}{via} is not on this endpoint's allow-list")
            try:
                async with self._session.request(
                    "GET" if form is None else "POST",
                    url,
                    data=form,
                    headers={"Accept": accept},
                    proxy=proxy_for(url),
                    allow_redirects=False,
                ) as response:
                    if response.status in (301, 302, 303, 307, 308):
                        url = str(response.url.join(URL(response.headers.get("Location", ""))))
                        continue
                    return await self._body(name, response), response.content_type
            except (aiohttp.ClientError, OSError, ValueError) as error:
                raise SiteError(name, f"cannot be reached ({type(error).__name__})") from None
        raise SiteError(name, "redirects too often")

    async def _body(self, name: str, response: aiohttp.ClientResponse) -> bytes:
        if response.status != 200:
            raise SiteError(name, f"HTTP {response.status}")
        if "X-SPARQL-MaxRows" in response.headers or "X-SQL-State" in response.headers:
            raise SiteError(name, "it cut its answer short, at its row cap or its time limit")
        body = bytearray()
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > self._most_bytes:
                raise LimitExceeded(f"{name} sent more than {self._most_bytes >> 20} MiB")
        return bytes(body)
