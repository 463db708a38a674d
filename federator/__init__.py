"""One SPARQL endpoint over many triplestores. The names in `__all__` are the public API.

To read the code, start at `engine/engine.py`: a query is parsed in `sparql/`, planned in `planner/`
from the `catalog/`, and run by `execution/` on the `sites/`.
"""

from importlib import import_module

from federator.errors import (
    CatalogUnavailable,
    FederationError,
    InputError,
    LimitExceeded,
    OutOfResources,
    QueryRefused,
    QuerySyntaxError,
    QueryTimeout,
    SiteError,
    SiteUnavailable,
)

TYPE_CHECKING = False  # importing `typing` would delay `start.py`
if TYPE_CHECKING:
    from federator.api.asynchronous import AsyncFederation, AsyncResult
    from federator.api.store import FederationStore
    from federator.api.synchronous import Federation, Result

__all__ = [
    "AsyncFederation",
    "AsyncResult",
    "CatalogUnavailable",
    "Federation",
    "FederationError",
    "FederationStore",
    "InputError",
    "LimitExceeded",
    "OutOfResources",
    "QueryRefused",
    "QuerySyntaxError",
    "QueryTimeout",
    "Result",
    "SiteError",
    "SiteUnavailable",
]

_MODULES = {
    "AsyncFederation": "asynchronous",
    "AsyncResult": "asynchronous",
    "Federation": "synchronous",
    "Result": "synchronous",
    "FederationStore": "store",
}


def __getattr__(name: str) -> object:
    """The API brings rdflib with it, which the commands do without."""
    if name in _MODULES:
        return getattr(import_module(f"federator.api.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
