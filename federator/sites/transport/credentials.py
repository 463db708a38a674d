"""A site's credentials, read from the environment at the moment they are needed."""

import base64
import os
from typing import Literal

from msgspec import Struct

from federator.catalog.site_config import Endpoint
from federator.errors import InputError


class Credentials(Struct, frozen=True):
    """A user and a password, or a token."""

    scheme: Literal["basic", "digest", "bearer"]
    user: str
    secret: str

    def __repr__(self) -> str:
        return f"Credentials({self.scheme!r}, {self.user!r}, ...)"

    def header(self) -> str:
        """The Authorization header for Basic and Bearer. Digest needs the server's challenge."""
        if self.scheme == "bearer":
            return f"Bearer {self.secret}"
        return "Basic " + base64.b64encode(f"{self.user}:{self.secret}".encode()).decode()

    def redact(self, text: str) -> str:
        """Take the secret out of an error page, in which some servers quote the request."""
        return text.replace(self.header().split(" ", 1)[1], "***").replace(self.secret, "***")


def credentials(site_name: str, endpoint: Endpoint) -> Credentials | None:
    """The endpoint's password or token from the environment, if it names one."""
    variable = endpoint.token_env or endpoint.password_env
    if not variable:
        return None
    secret = os.environ.get(variable, "")
    if endpoint.token_env:
        secret = secret.strip()
    if not secret:
        raise InputError(f"site {site_name}: set the environment variable {variable}")
    if not endpoint.token_env:
        return Credentials(
            "digest" if endpoint.auth == "digest" else "basic", endpoint.user or "", secret
        )
    if not (secret.isascii() and secret.isprintable()):
        raise InputError(f"site {site_name}: {variable} holds characters that no token can have")
    return Credentials("bearer", "", secret)
