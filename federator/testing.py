"""Real Fuseki sites in containers, for your own tests. Needs `sparql-federator[testing]`.

pytest_plugins = ["federator.testing"]

def test_my_queries(fuseki_sites_file, tmp_path):
    loader.load(["data.ttl"], sites=fuseki_sites_file, dir=tmp_path)
"""

import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import msgspec
import pytest
from testcontainers.core.container import DockerContainer

from federator.catalog.site_config import Endpoint
from federator.errors import SiteUnavailable
from federator.sites.containers import engine
from federator.sites.containers.site import answers
from federator.sites.local.ports import free_port
from federator.sites.local.server import START_SECONDS, last_error

__all__ = ["FusekiContainer", "fuseki_cluster", "fuseki_sites_file"]


class FusekiContainer(DockerContainer):
    """An empty site on loopback. While it runs, `endpoint.password_env` holds its password."""

    def __init__(self) -> None:
        with engine.connected() as client:
            super().__init__(engine.site_image(client))
        port = free_port()
        variable = f"SPARQL_FEDERATOR_TEST_PASSWORD_{port}"
        self.endpoint: Endpoint = engine.site_endpoint("127.0.0.1", port, variable)
        self._variable = variable
        self._password = secrets.token_urlsafe(24)
        self.with_env("FUSEKI_PASSWORD", self._password)
        self.with_kwargs(**engine.network_options())
        # `with_bind_ports` would publish on every interface.
        self.ports[engine.PORT] = ("127.0.0.1", port)  # type: ignore[assignment]

    def start(self) -> Self:
        """Start the container, and wait until Fuseki answers."""
        try:
            super().start()
            self._wait_until_ready()
        except BaseException:
            self.stop()
            raise
        os.environ[self._variable] = self._password
        return self

    def stop(self, force: bool = True, delete_volume: bool = True) -> None:
        """Remove the container, and its password from the environment."""
        os.environ.pop(self._variable, None)
        super().stop(force, delete_volume)

    def _wait_until_ready(self) -> None:
        container = self.get_wrapped_container()
        deadline = time.monotonic() + START_SECONDS
        while not answers(self.endpoint.url):
            container.reload()
            if container.status != "running" or time.monotonic() > deadline:
                cause = last_error(container.logs().decode(errors="replace"))
                raise SiteUnavailable(self.endpoint.url, f"its container did not start: {cause}")
            time.sleep(0.2)


@contextmanager
def fuseki_cluster(sites_file: Path, count: int = 2) -> Iterator[list[FusekiContainer]]:
    """Run `count` sites, named s0, s1 and so on, and describe them in `sites_file`."""
    with ExitStack() as stack:
        containers = [stack.enter_context(FusekiContainer()) for _ in range(count)]
        lines = []
        for number, container in enumerate(containers):
            settings = {"name": f"s{number}", "kind": "fuseki"}
            settings |= msgspec.to_builtins(container.endpoint)
            lines += ["[[site]]", *(f"{k} = {json.dumps(v)}" for k, v in settings.items()), ""]
        sites_file.write_text("\n".join(lines))
        yield containers


@pytest.fixture(scope="session")
def fuseki_sites_file(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Path]:
    """A sites.toml for two Fuseki containers. Any number of federations can share them."""
    path = tmp_path_factory.mktemp("fuseki-containers") / "sites.toml"
    with fuseki_cluster(path):
        yield path
