"""One class for each kind of store, holding all that is special about it. Start at `base`.

Code outside this package asks a `Dialect` for a fact, and never tests a site's `kind`.
"""

from federator.sites.dialects.base import Dialect, Identity, Service
from federator.sites.dialects.federation import Dialects, is_magic
from federator.sites.dialects.registry import DIALECTS, dialect_of

__all__ = ["DIALECTS", "Dialect", "Dialects", "Identity", "Service", "dialect_of", "is_magic"]
