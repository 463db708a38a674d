"""One local store's server, shared by all the processes that use it.

Beside the store is a folder with the server's port, its log and three locks. `users` is shared by
every process that needs the server, and the keeper stops the server once it gets that lock alone.
`alive` is held by the keeper and the server. `gate` lets one user at a time look at the other two.
"""

import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteUnavailable
from federator.locks import acquire, handed_over, is_free, locked, release
from federator.sites.local import fuseki, oxigraph, restarts
from federator.sites.local.listener import LISTENERS, Listener
from federator.sites.local.ports import claim, free_port, is_listening

START_SECONDS = 300
_KEEPER = Path(__file__).with_name("keeper.py")
_PROGRAMS = {"fuseki": fuseki, "oxigraph": oxigraph}
_LOG_BYTES = 10 << 20


def kept(users_lock: Path, alive: int, command: list[str], requests: str = "") -> list[str]:
    """The command, wrapped so that it ends with the last holder of the lock.

    With the path of a lock on `requests`, it is restarted to end the work of abandoned ones.
    """
    keeper = [sys.executable, "-I", "-S", str(_KEEPER)]
    return [*keeper, str(users_lock), str(alive), requests, *command]


def last_error(output: str) -> str:
    """The line of a store's output that best says why it failed."""
    lines = output.strip().splitlines() or ["no output"]
    errors = [line for line in lines if re.match(r"(?!\s).*(Error|ERROR|Exception)", line)]
    return (errors or lines)[-1][:400]


def run_folder(store: Path) -> Path:
    """The folder beside a store, with its server's port, log and locks."""
    return store.with_name(store.name + ".run")


def remove_if_unused(store: Path) -> bool:
    """Delete a store's files, unless a process still uses them."""
    run = run_folder(store)
    run.mkdir(parents=True, exist_ok=True)
    with locked(run / "gate"):
        if not (is_free(run / "users") and is_free(run / "alive")):
            return False
        if store.exists():
            # Renamed first, so that a half-deleted store is never opened.
            shutil.rmtree(run / "removed", ignore_errors=True)
            store.rename(run / "removed")
        shutil.rmtree(run)
    return True


class SharedServer:
    """One process's hold on the server of a local store."""

    def __init__(self, site: SiteConfig, store: Path, briefly: bool = False) -> None:
        self.site = site
        self.store = store
        self.port = 0
        self._program = _PROGRAMS[site.kind]
        self._run, self._briefly = run_folder(store), briefly
        self._requests = "" if self._program.TAKES_DEADLINES else restarts.FILE_NAME
        self._users: int | None = None
        self._port_claim: socket.socket | None = None
        self._keeper: subprocess.Popen[bytes] | None = None

    @property
    def endpoint(self) -> Endpoint:
        """Where the server answers, once it is joined."""
        return Endpoint(url=f"http://127.0.0.1:{self.port}{self._program.DATASET}")

    def join(self) -> None:
        """Become a user, and start the server if it does not run."""
        self._require_store()
        self._run.mkdir(exist_ok=True)
        port_file = self._run / "port"
        with locked(self._run / "gate"):
            alone = is_free(self._run / "users")
            self._users = acquire(self._run / "users", shared=True)
            if not port_file.exists() or (alone and is_free(self._run / "alive")):
                port_file.write_text(str(free_port()))
            self.port = int(port_file.read_text())
            self._port_claim = claim(self.port)
        LISTENERS[self.port] = Listener(self.port, self._run)
        restarts.REQUEST_LOCKS.pop(self.port, None)
        if self._requests:
            restarts.REQUEST_LOCKS[self.port] = restarts.RequestLock(self._run)
        self.revive()

    def revive(self) -> bool:
        """Start the server on the port that its users know, if it does not run."""
        with locked(self._run / "gate"):
            if not is_free(self._run / "alive"):
                return False
            with handed_over(self._run / "alive") as alive:
                self._start(alive)
        return True

    def wait_until_ready(self) -> None:
        """Return when the server listens, or raise SiteUnavailable with the cause in its log."""
        deadline = time.monotonic() + START_SECONDS
        attempts = 0
        while not is_listening(self.port):
            # The server that this user joined may have been on its way out.
            attempts += self.revive()
            if attempts > 1 or time.monotonic() > deadline:
                log = self._run / "log"
                cause = last_error(log.read_text(errors="replace"))
                raise SiteUnavailable(self.site.name, f"did not start: {cause} (see {log})")
            time.sleep(0.01)

    def leave(self) -> None:
        """Stop being a user. The server stops with its last one."""
        if self._users is not None:
            release(self._users)
            self._users = None
        if self._port_claim:
            self._port_claim.close()

    def wait_until_stopped(self) -> None:
        """After `leave`: return when the server is gone, or at once if others use it."""
        if not self.port:
            return  # it was never joined
        users = self._run / "users"
        try:
            with locked(self._run / "gate"):
                while not (is_free(self._run / "alive") and is_free(users)):
                    if not is_free(users) and is_free(users, shared=True):
                        return
                    time.sleep(0.005)
        except FileNotFoundError:
            pass  # the store has been removed
        if self._keeper:
            self._keeper.wait()

    def _start(self, alive: int) -> None:
        self._require_store()
        command = self._program.serve_command(self.store, self.port, self._briefly)
        if self._keeper:
            self._keeper.wait()
        with (self._run / "log").open("ab") as log:
            if log.tell() > _LOG_BYTES:
                log.truncate(0)
            self._keeper = subprocess.Popen(
                kept(self._run / "users", alive, command, self._requests),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._run,
                pass_fds=[alive],
                start_new_session=True,
            )

    def _require_store(self) -> None:
        if not self._program.holds_store(self.store):
            raise SiteUnavailable(
                self.site.name,
                f"its store {self.store} is missing or empty: restore it, or load again",
            )
