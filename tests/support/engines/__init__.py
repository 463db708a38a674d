"""Real Blazegraph and RDF4J engines on loopback. Maven fetches their jars."""

import hashlib
import os
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from federator.locks import locked
from federator.sites.local.ports import claim, free_port, is_listening
from tests.support.needs import require
from tests.support.stores import wait_for

_HERE = Path(__file__).parent


def built(engine):
    """A folder with the engine's jars and its compiled front, made once."""
    require(shutil.which("mvn") and shutil.which("javac"), f"{engine} needs Maven and a JDK")
    pom, source = _HERE / engine / "pom.xml", _HERE / engine / "Front.java"
    version = hashlib.sha256(pom.read_bytes() + source.read_bytes()).hexdigest()[:12]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sparql-federator")
    folder = cache / f"{engine}-{version}"
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / "lock"):
        if not (folder / "Front.class").exists():
            shutil.copy(pom, folder)
            for command in (
                ["mvn", "-B", "-q", "dependency:copy-dependencies", "-DoutputDirectory=lib"],
                ["javac", "-cp", "lib/*", "-d", ".", source],
            ):
                done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
                require(not done.returncode, f"cannot build {engine}: {done.stdout}{done.stderr}")
    return folder


@contextmanager
def running_engine(engine, folder, *arguments):
    """Gives the server's root URL."""
    jars, port, log = built(engine), free_port(), Path(folder, "log")
    java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    command = [*java, "-cp", f"{jars}:{jars}/lib/*", "Front", str(port), *arguments]
    with (
        closing(claim(port)),
        log.open("wb") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process,
    ):
        try:
            wait_for(lambda: process.poll() is not None or is_listening(port), 120)
            assert process.poll() is None, log.read_text()
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()
