"""One site's container and volume.

The site's store in the federation folder holds only their name, the port and the password. The
container can be thrown away at any time: the data is in the volume.
"""

import os
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import requests
from docker.errors import NotFound

from federator.catalog.folder import write_atomically
from federator.catalog.site_config import Endpoint
from federator.errors import SiteError, SiteUnavailable
from federator.sites.containers import CONTAINER_RECORD, engine
from federator.sites.local import fuseki
from federator.sites.local.ports import free_port, is_listening
from federator.sites.local.server import START_SECONDS, last_error

LABEL = "sparql-federator.store"


class _Record(msgspec.Struct):
    name: str
    image: str
    port: int


class ContainerSite:
    """One site's container and volume, recorded in its folder."""

    def __init__(self, client: Any, name: str, store: Path) -> None:
        self._client = client
        self._name = name
        self._store = store

    def fill(self, files: Sequence[Path]) -> None:
        """Make a new volume and run TDB2's bulk loader over N-Quads files."""
        image = engine.site_image(self._client)
        if (self._store / CONTAINER_RECORD).exists():
            self.delete()
        self._store.mkdir(parents=True, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
        with open(os.open(self._store / "password", flags, 0o600), "w") as file:
            file.write(secrets.token_urlsafe(24))
        record = _Record(f"sparql-federator-{self._name}-{secrets.token_hex(6)}", image, 0)
        self._save(record)  # first, so that what a crash leaves can be found
        self._client.volumes.create(record.name, labels={LABEL: str(self._store)})
        if not files:
            return
        inputs = {f"{number}-{path.name}": path for number, path in enumerate(files)}
        command = ["load", *(f"/tmp/{name}" for name in inputs)]
        container = self._create(record, command, network_mode="none")
        try:
            container.put_archive("/tmp", engine.archive(inputs))
            container.start()
            if container.wait(timeout=None)["StatusCode"]:
                raise SiteError(self._name, f"the bulk loader failed: {_last_error(container)}")
        finally:
            container.remove(force=True)

    def start(self) -> None:
        """Start the container, unless it runs."""
        record = self._record()
        container = self._container(record)
        if container and container.status == "running":
            return
        try:
            self._client.volumes.get(record.name)
        except NotFound:
            raise SiteUnavailable(
                self._name, f"its volume {record.name} is gone: load again"
            ) from None
        self.stop()
        if not record.port or is_listening(record.port):
            record.port = free_port()
        if not engine.has_image(self._client, record.image):
            record.image = engine.site_image(self._client)
        self._save(record)
        container = self._create(
            record,
            ["serve", "--compact"],
            ports={engine.PORT: ("127.0.0.1", record.port)},
            restart_policy={"Name": "unless-stopped"},
            **engine.network_options(),
        )
        container.put_archive("/tmp", engine.archive({"password": self._store / "password"}))
        container.start()

    def wait_until_ready(self) -> Endpoint:
        """The endpoint. Its password is put in this process's environment, like any site's."""
        record = self._record()
        variable = f"SPARQL_FEDERATOR_PASSWORD_{record.name.rpartition('-')[2].upper()}"
        os.environ[variable] = (self._store / "password").read_text()
        endpoint = engine.site_endpoint("127.0.0.1", record.port, variable)
        deadline = time.monotonic() + START_SECONDS
        while not answers(endpoint.url):
            container = self._container(record)
            if container is None:
                raise SiteUnavailable(self._name, "its container was removed while it started")
            failed = container.status != "running" or container.attrs["RestartCount"] > 1
            if failed or time.monotonic() > deadline:
                cause = _last_error(container)
                self.stop()
                raise SiteUnavailable(self._name, f"its container did not start: {cause}")
            time.sleep(0.2)
        return endpoint

    def stop(self) -> bool:
        """Whether there was a container. The volume stays."""
        container = self._container(self._record())
        if container:
            with suppress(NotFound):
                container.stop(timeout=20)
                container.remove(force=True)
        return container is not None

    def delete(self) -> None:
        """Remove the container and its data."""
        self.stop()
        with suppress(NotFound):
            self._client.volumes.get(self._record().name).remove()
        (self._store / CONTAINER_RECORD).unlink()

    def _create(self, record: _Record, command: list[str], **options: Any) -> Any:
        environment = {"FUSEKI_PASSWORD_FILE": "/tmp/password"}
        if heap := os.environ.get(fuseki.HEAP_VARIABLE):
            environment["JAVA_OPTIONS"] = f"-Xmx{heap}"
        return self._client.containers.create(
            record.image,
            command,
            name=record.name,
            labels={LABEL: str(self._store)},
            environment=environment,
            volumes={record.name: {"bind": "/data", "mode": "rw"}},
            cap_drop=["ALL"],
            **options,
        )

    def _container(self, record: _Record) -> Any:
        try:
            return self._client.containers.get(record.name)
        except NotFound:
            return None

    def _record(self) -> _Record:
        path = self._store / CONTAINER_RECORD
        try:
            return msgspec.json.decode(path.read_bytes(), type=_Record)
        except FileNotFoundError:
            raise SiteUnavailable(self._name, "its data was deleted: load again") from None
        except msgspec.DecodeError as error:
            raise SiteUnavailable(self._name, f"{path} is damaged: {error}") from None

    def _save(self, record: _Record) -> None:
        write_atomically(self._store / CONTAINER_RECORD, msgspec.json.encode(record))


def answers(url: str) -> bool:
    """A published port accepts connections before the server behind it does, so ask a query."""
    with requests.Session() as session, suppress(requests.RequestException):
        session.trust_env = False
        return session.get(url, params={"query": "ASK {}"}, timeout=5).ok
    return False


def _last_error(container: Any) -> str:
    return last_error(container.logs(tail=100).decode(errors="replace"))
