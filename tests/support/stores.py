"""Real standalone servers for tests, which can be killed, paused and restarted."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import InputError
from federator.sites.dialects import DIALECTS
from federator.sites.local import fuseki, oxigraph
from federator.sites.local.ports import claim, free_port, is_listening
from tests.support.needs import require


def require_fuseki():
    try:
        return fuseki.find()
    except InputError as error:
        require(False, str(error))


def wait_for(condition, seconds=60, pause=0.01):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(pause)
    return result


class Store:
    """One server, started by `with`. `persistent` keeps its data over a restart.

    A Fuseki server can have several TDB2 datasets, each a site of its own.
    """

    def __init__(self, kind, folder, *, persistent=True, datasets=("ds",), arguments=()):
        self.kind = kind
        self.folder = Path(folder)
        self.persistent = persistent
        self.datasets = datasets
        self.arguments = arguments
        self.port = free_port()
        self.process = None

    def __enter__(self):
        self._port_claim = claim(self.port)
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._port_claim.close()

    def endpoint(self, dataset=None):
        path = f"/{dataset or self.datasets[0]}" if self.kind == "fuseki" else ""
        return Endpoint(url=f"http://127.0.0.1:{self.port}{path}")

    def service_url(self, service):
        return DIALECTS[self.kind].url(self.endpoint(), service)

    def site(self, name, *replicas, dataset=None, **settings):
        endpoints = (self.endpoint(dataset), *(replica.endpoint() for replica in replicas))
        return SiteConfig(name=name, kind=self.kind, endpoints=endpoints, **settings)

    def start(self):
        (self.folder / "data").mkdir(parents=True, exist_ok=True)
        log = self.folder / "log"
        command = [*self._command(), *self.arguments]
        with log.open("ab") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, cwd=self.folder)
        try:
            wait_for(lambda: self.process.poll() is not None or is_listening(self.port), 120)
            assert self.process.poll() is None, log.read_text()
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def restart(self, *, empty=False):
        """On the same port."""
        self.kill()
        if empty:
            shutil.rmtree(self.folder / "data")
        return self.start()

    def _command(self):
        data = self.folder / "data"
        if self.kind == "oxigraph":
            return oxigraph.serve_command(data if self.persistent else None, self.port)
        root = data if self.persistent else Path("--mem--")
        config = self.folder / "config.ttl"
        config.write_text(fuseki.server_config({name: root / name for name in self.datasets}))
        # With Fuseki's own HTTP settings, as on the stores that people run.
        arguments = ("--localhost", "--no-cors", f"--port={self.port}", f"--config={config}")
        # The one that all tests share runs long enough to gain by the optimising compiler.
        tuning = ["-XX:TieredStopAtLevel=4"] * (len(self.datasets) > 1)
        return require_fuseki().command(fuseki.SERVER_CLASS, *arguments, tuning=tuning)


@contextmanager
def started(kind, folder, count, **options):
    """`count` servers, each a `Store`."""
    with ExitStack() as stack:
        yield [
            stack.enter_context(Store(kind, Path(folder, f"{kind}{number}"), **options))
            for number in range(count)
        ]


def write_sites_toml(path, sites):
    def table(header, values):
        return [header, *(f"{key} = {json.dumps(value)}" for key, value in values.items()), ""]

    lines = []
    for site in sites:
        settings = json.loads(msgspec.json.encode(site))
        settings.pop("traits", None)
        first, *replicas = settings.pop("endpoints")
        lines += table("[[site]]", settings | first)
        for replica in replicas:
            lines += table("[[site.replicas]]", replica)
    Path(path).write_text(os.linesep.join(lines))
    return Path(path)
