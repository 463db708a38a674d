"""The container engine, and the site image on it."""

import hashlib
import os
import shutil
import tarfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import docker
import requests
from docker.errors import BuildError, DockerException, ImageNotFound

from federator.catalog.site_config import Endpoint
from federator.errors import FederationError, InputError
from federator.sites.local import fuseki

BASE_IMAGE_VARIABLE = "SPARQL_FEDERATOR_BASE_IMAGE"
NETWORK_VARIABLE = "SPARQL_FEDERATOR_CONTAINER_NETWORK"
PORT = "3030/tcp"
USER = "loader"
_USER_ID = 10001
_DEFAULT_BASE_IMAGE = "eclipse-temurin:21-jre"
_RELEASE = "5.6.0"
_IMAGE_FILES = Path(__file__).with_name("image")
_building = threading.Lock()


@contextmanager
def connected() -> Iterator[Any]:
    """A Docker client whose failures are reported as ours."""
    try:
        client = docker.from_env(timeout=600)
    except DockerException as error:
        place = os.environ.get("DOCKER_HOST") or "the default socket"
        raise InputError(
            f"no container engine answers at {place}: start Docker or Podman's service, "
            "check that you may use it, or set DOCKER_HOST"
        ) from error
    try:
        with closing(client):
            yield client
    except (DockerException, requests.RequestException) as error:
        cause = getattr(error, "explanation", None) or error
        raise FederationError(f"the container engine failed: {cause}") from error


def network_options() -> dict[str, str]:
    """The network mode that the environment asks for, as options for Docker."""
    mode = os.environ.get(NETWORK_VARIABLE)
    if mode == "host":
        raise InputError(f"{NETWORK_VARIABLE} cannot be host: the sites would share one port")
    return {"network_mode": mode} if mode else {}


def site_endpoint(host: str, port: int, password_env: str) -> Endpoint:
    """The URLs and login of a site's container."""
    url = f"http://{host}:{port}/ds"
    return Endpoint(
        url=url,
        update_url=f"{url}/update",
        store_url=f"{url}/data",
        user=USER,
        password_env=password_env,
    )


def site_image(client: Any) -> str:
    """The image's name, which follows from what goes into it. It is built if it is not there."""
    base = os.environ.get(BASE_IMAGE_VARIABLE) or _DEFAULT_BASE_IMAGE
    arguments = {"BASE_IMAGE": base, "FUSEKI_VERSION": _RELEASE}
    files = {path.name: path for path in sorted(_IMAGE_FILES.iterdir())}
    with _building:
        if jar := _jar():
            files["fuseki.jar"] = jar
            arguments["MAVEN_IMAGE"] = base
        digest = hashlib.sha256(repr(arguments).encode())
        for path in files.values():
            digest.update(path.read_bytes())
        name = f"localhost/sparql-federator-fuseki:{digest.hexdigest()[:12]}"
        if not has_image(client, name):
            _build(client, name, files, arguments)
    return name


def has_image(client: Any, name: str) -> bool:
    """Whether the engine has this image already."""
    try:
        client.images.get(name)
    except ImageNotFound:
        return False
    return True


def archive(files: Mapping[str, Path]) -> Iterator[bytes]:
    """A tar stream of files for the image's user alone, which is never whole in memory."""
    for name, path in files.items():
        entry = tarfile.TarInfo(name)
        entry.size, entry.mode, entry.uid = path.stat().st_size, 0o600, _USER_ID
        yield entry.tobuf()
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                yield block
        if padding := -entry.size % tarfile.BLOCKSIZE:
            yield bytes(padding)
    yield bytes(2 * tarfile.BLOCKSIZE)


def _jar() -> Path | None:
    """With none at hand, the build fetches it."""
    if given := os.environ.get(fuseki.JAR_VARIABLE):
        if not Path(given).is_file():
            raise InputError(f"{fuseki.JAR_VARIABLE} names {given}, which does not exist")
        return Path(given)
    return fuseki.fetch(_RELEASE) if shutil.which("mvn") else None


def _build(client: Any, name: str, files: Mapping[str, Path], arguments: dict[str, str]) -> None:
    try:
        client.images.build(
            fileobj=archive(files),
            custom_context=True,
            tag=name,
            buildargs=arguments,
            rm=True,
            forcerm=True,
            network_mode="none" if "fuseki.jar" in files else None,
        )
    except BuildError as error:
        raise FederationError(
            f"cannot build the Fuseki image on {arguments['BASE_IMAGE']} "
            f"({BASE_IMAGE_VARIABLE} names another base): {str(error.msg).strip()}"
        ) from error
