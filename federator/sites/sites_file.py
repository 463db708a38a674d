"""Reads sites.toml."""

import codecs
import difflib
import math
import os
import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, TypeVar, get_args
from urllib.parse import parse_qs, urlsplit

import msgspec
from msgspec.structs import replace

from federator.catalog.site_config import Auth, Endpoint, SiteConfig
from federator.errors import InputError
from federator.sites.dialects import DIALECTS, dialect_of

_T = TypeVar("_T")
_ENDPOINT_KEYS = Endpoint.__struct_fields__
_URL_KEYS = ("url", "query_url", "update_url", "store_url")
_LOGIN_KEYS = ("auth", "user", "password_env", "token_env", "region")
_SITE_KEYS = ("name", "kind", "connect_timeout", "read_timeout", "union_default_graph")
_SECRET_PARAMETERS = {"password", "token", "access-token", "access_token", "apikey", "api_key"}
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}")
_VARIABLE = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def read_sites(path: str | os.PathLike[str]) -> list[SiteConfig]:
    """The sites that a sites.toml describes, or InputError with the place and the cause."""
    path = Path(path)
    try:
        document = tomllib.loads(_decode(path.read_bytes()))
        _check_keys(document, ("site",))
        tables = document.get("site", [])
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError("start each site with [[site]], in double brackets")
        sites = []
        for number, table in enumerate(tables, 1):
            try:
                sites.append(_site(table, path.absolute().parent))
            except InputError as error:
                name = f" ({table['name']})" if "name" in table else ""
                raise InputError(f"site number {number}{name}: {error}") from None
        check_sites(sites)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return sites


def check_sites(sites: Collection[SiteConfig]) -> None:
    """Refuse sites that cannot form a federation."""
    if not sites:
        raise InputError("no site is given: add a [[site]] with a name, a kind and a url")
    names: set[str] = set()
    owners: dict[str, str] = {}
    for site in sites:
        if not _NAME.fullmatch(site.name):
            raise InputError(f"site name {site.name!r}: use up to 63 letters, digits and _ . -")
        if site.name.lower() in names:
            raise InputError(f"two sites are named {site.name}")
        names.add(site.name.lower())
        if not site.endpoints:
            raise InputError(f"site {site.name}: url is missing")
        for endpoint in site.endpoints:
            try:
                _check_endpoint(endpoint)
            except InputError as error:
                raise InputError(f"site {site.name}: {error}") from None
            url = dialect_of(site).url(endpoint, "query")
            if url in owners:
                raise InputError(
                    f"{url} is given twice, for {owners[url]} and {site.name}: "
                    "each site and replica needs a store of its own"
                )
            owners[url] = site.name


def _decode(content: bytes) -> str:
    encoding = "utf-8-sig"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return re.sub(r"\r\n?", "\n", content.decode(encoding))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not Unicode text: save the file as UTF-8") from None


def _site(table: dict[str, Any], folder: Path) -> SiteConfig:
    _check_keys(table, (*_SITE_KEYS, *_ENDPOINT_KEYS, "replicas"))
    settings = _pick(table, _SITE_KEYS)
    settings["kind"] = str(settings.get("kind", "")).lower()
    if settings["kind"] not in DIALECTS:
        raise InputError(f"kind must be one of {', '.join(DIALECTS)}")
    site = _convert(settings, SiteConfig)
    for key in ("connect_timeout", "read_timeout"):
        if not 0 < settings.get(key, 1) < math.inf:
            raise InputError(f"{key} must be a number of seconds above 0")
    replicas = table.get("replicas", [])
    if not isinstance(replicas, list) or not all(isinstance(r, str | dict) for r in replicas):
        raise InputError('replicas must be a list of URLs or of tables, as in ["http://..."]')
    tables = [_pick(table, _ENDPOINT_KEYS)]
    for replica in replicas:
        own = {"url": replica} if isinstance(replica, str) else replica
        tables.append(_inheriting(own, table))
    return replace(site, endpoints=tuple(_endpoint(each, site.kind, folder) for each in tables))


def replica_from(keys: dict[str, Any], site: SiteConfig) -> Endpoint:
    """A further replica of a site, as a `[[site.replicas]]` table with these keys would give it."""
    table = _inheriting(keys, msgspec.to_builtins(site.endpoints[0]))
    _check_endpoint(endpoint := _endpoint(table, site.kind, Path.cwd()))
    return endpoint


def _inheriting(own: dict[str, Any], site: dict[str, Any]) -> dict[str, Any]:
    _check_keys(own, _ENDPOINT_KEYS)
    inherited = ("ca_file",) if own.keys() & _LOGIN_KEYS else ("ca_file", *_LOGIN_KEYS)
    return _pick(site, inherited) | _pick(own, _ENDPOINT_KEYS)


def _endpoint(table: dict[str, Any], kind: str, folder: Path) -> Endpoint:
    if "auth" in table:
        table["auth"] = str(table["auth"]).lower()
        if table["auth"] not in get_args(Auth):
            raise InputError("auth must be basic, digest or bearer, or else sigv4 or none")
    elif "password_env" in table and DIALECTS[kind].password_auth != "basic":
        table["auth"] = DIALECTS[kind].password_auth
    endpoint = _convert(table, Endpoint)
    if endpoint.ca_file:
        return replace(endpoint, ca_file=str(folder / os.path.expanduser(endpoint.ca_file)))
    return endpoint


def _check_endpoint(endpoint: Endpoint) -> None:
    if not (endpoint.url or endpoint.query_url):
        raise InputError("url is missing")
    for key in _URL_KEYS:
        if url := getattr(endpoint, key):
            _check_url(key, url)
    for key in ("password_env", "token_env"):
        if (variable := getattr(endpoint, key)) is not None and not _VARIABLE.fullmatch(variable):
            raise InputError(f"{key} must be the name of an environment variable, not its value")
    if endpoint.auth in ("sigv4", "none"):
        if endpoint.user or endpoint.password_env or endpoint.token_env:
            raise InputError(f'auth = "{endpoint.auth}" takes no user, password_env or token_env')
    elif endpoint.token_env:
        if endpoint.password_env or endpoint.user or endpoint.auth not in (None, "bearer"):
            raise InputError('token_env is for auth = "bearer", with no user or password_env')
    elif endpoint.auth == "bearer":
        raise InputError('auth = "bearer" needs token_env')
    elif (endpoint.auth or endpoint.user or endpoint.password_env) and not (
        endpoint.user and endpoint.password_env
    ):
        raise InputError("give both user and password_env")


def _check_url(key: str, url: str) -> None:
    """The URL is never quoted back, since it may hold a secret."""
    malformed = InputError(f"{key} must look like http://host:port/path, or https://...")
    has_login = InputError(f"{key} holds credentials: use user and password_env, or token_env")
    try:
        parts = urlsplit(url)
        if "@" in parts.netloc or _SECRET_PARAMETERS & parse_qs(parts.query.lower()).keys():
            raise has_login
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise malformed
    except ValueError:
        raise malformed from None
    if parts.fragment or " " in url or not url.isprintable():
        raise malformed


def _check_keys(table: dict[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key in ("password", "token"):
            raise InputError(f"keep the {key} in an environment variable, named by {key}_env")
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(known)}"
            raise InputError(f"unknown key {key!r} ({hint})")


def _pick(table: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    picked = {key: table[key] for key in keys if key in table}
    return {key: item.strip() if isinstance(item, str) else item for key, item in picked.items()}


def _convert(table: dict[str, Any], kind: type[_T]) -> _T:
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        raise InputError(
            str(error).replace("`$.", "`").replace("Object missing", "lacks")
        ) from None
