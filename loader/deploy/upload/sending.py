"""The upload to one site, as a function that can run here or on another machine."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from federator.catalog.site_config import SiteConfig
from federator.sites.dialects import dialect_of
from federator.sites.transport.limits import limits_of
from loader.deploy.checks.limits import tdb2_warning
from loader.deploy.upload import graphs
from loader.fragments.site_files import Sent


class Uploaded(NamedTuple):
    """What an upload found out."""

    body_limit: int  # a size of request that the site takes, if it refused a larger one
    warning: str | None


class SiteUpload:
    """Adds files to their graphs on every replica. Doing so again changes nothing.

    It takes the site's secrets and certificates along when it is pickled, and never shows them.
    """

    def __init__(self, site: SiteConfig) -> None:
        self._site = site
        names = (name for each in site.endpoints for name in (each.password_env, each.token_env))
        self._secrets = {name: os.environ[name] for name in names if name and name in os.environ}
        self._certificates = {
            each.ca_file: Path(each.ca_file).read_bytes() for each in site.endpoints if each.ca_file
        }

    def __call__(self, files: Mapping[str, Sequence[Path]], sent: Sent) -> Uploaded:
        """Upload N-Triples files, by the name of their graph."""
        dialect = dialect_of(self._site)
        with self._reachable() as site:
            graphs.upload(site, files, sent)
        limits = (limits_of(dialect.url(each, "query")).body_bytes for each in site.endpoints)
        warning = tdb2_warning(chain(*files.values())) if dialect.wraps_long_integers else None
        return Uploaded(min(filter(None, limits), default=0), warning)

    @contextmanager
    def _reachable(self) -> Iterator[SiteConfig]:
        """Provide what this process lacks, and leave none of it for its next task."""
        with ExitStack() as stack:
            for name, secret in self._secrets.items():
                if name not in os.environ:
                    os.environ[name] = secret
                    stack.callback(os.environ.pop, name)
            endpoints = []
            for endpoint in self._site.endpoints:
                if endpoint.ca_file and not os.path.exists(endpoint.ca_file):
                    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "ca.pem")
                    copy.write_bytes(self._certificates[endpoint.ca_file])
                    endpoint = replace(endpoint, ca_file=str(copy))
                endpoints.append(endpoint)
            yield replace(self._site, endpoints=tuple(endpoints))
