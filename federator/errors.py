"""Every failure that is reported to the user as one message, with no traceback."""


class FederationError(Exception):
    """Base class. The message names the cause and the place, and holds no secret."""


class InputError(FederationError):
    """A file, option or setting that cannot be used."""


class QuerySyntaxError(FederationError):
    """A query or update that is not SPARQL."""

    def __init__(self, reason: str, line: int, column: int) -> None:
        super().__init__(f"syntax error at line {line}, column {column}: {reason}")
        self.reason = reason
        self.line = line
        self.column = column


class QueryRefused(FederationError):
    """Valid SPARQL that is not allowed here, or cannot be answered in full."""


class Unsupported(QueryRefused):
    """A feature of some other SPARQL engine that this one lacks."""

    def __init__(self, feature: str) -> None:
        super().__init__(f"{feature} is not supported")


class LimitExceeded(QueryRefused):
    """A query past a stated limit on size, nesting or memory."""


class OutOfResources(FederationError):
    """Other queries hold the memory that this one needs. It may succeed later."""


class NotWritable(QueryRefused):
    """An answer that the chosen format has no way to express."""


class QueryTimeout(FederationError):
    """The query's deadline passed."""


class NotStored(FederationError):
    """A write could not be recorded in the federation's folder."""


class CatalogUnavailable(FederationError):
    """The PostgreSQL catalog cannot be reached or trusted. A write's outcome may be unknown."""


class SiteError(FederationError):
    """A site answered with an error, a cut answer or without its graphs."""

    def __init__(self, site: str, cause: str) -> None:
        super().__init__(f"site {site}: {cause}")
        self.site = site
        self.cause = cause


class SiteUnavailable(SiteError):
    """A site could not be reached."""
