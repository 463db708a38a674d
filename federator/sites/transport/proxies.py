"""The proxy that the environment names for a URL."""

import ipaddress
from urllib.parse import urlsplit
from urllib.request import getproxies

from federator.errors import InputError


def proxy_for(url: str) -> str | None:
    """By `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`. Loopback never has one."""
    if is_loopback(url) or not getproxies():
        return None
    from requests.utils import get_environ_proxies, select_proxy  # it knows address ranges too

    if not (proxy := select_proxy(url, get_environ_proxies(url))):
        return None
    scheme, has_scheme, _ = proxy.partition("://")
    if has_scheme and scheme.lower() not in ("http", "https"):
        raise InputError(
            f"the environment names a {scheme} proxy for {urlsplit(url).hostname}: give an HTTP "
            "proxy, or add that host to no_proxy"
        )
    return proxy if has_scheme else f"http://{proxy}"


def is_loopback(url: str) -> bool:
    """Whether the URL names this machine."""
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
