"""The URL of a PostgreSQL catalog, which may hold a password."""

import re
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from federator.errors import InputError

# A password with a bare @, / or ? would be read as part of the host or path, and shown in errors.
_URL = re.compile(r"postgres(?:ql)?://(?:[^@/?]*@)?[^@]*")
_PORTS = re.compile(r"[0-9,]*")
_MALFORMED = (
    "--catalog is not a URL such as postgresql://USER@HOST:5432/DATABASE: check its parameters, "
    "and percent-encode any of @ / ? % in a name or password"
)


class Address:
    """libpq's settings for a server. `str` and `repr` give the URL without any secret."""

    def __init__(self, url: str) -> None:
        try:
            self.settings: dict[str, Any] = conninfo_to_dict(url) if _URL.fullmatch(url) else {}
        except (psycopg.Error, ValueError):
            raise InputError(_MALFORMED) from None  # libpq's own message quotes the URL
        if not _URL.fullmatch(url) or not _PORTS.fullmatch(str(self.settings.get("port", ""))):
            raise InputError(_MALFORMED)

    def __repr__(self) -> str:
        user, host, port, database = (
            self.settings.get(key, "") for key in ("user", "host", "port", "dbname")
        )
        return f"postgresql://{user and user + '@'}{host}{port and ':' + port}/{database}"
