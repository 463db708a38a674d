"""A private PostgreSQL on loopback, which can be killed, frozen, backed up and restored."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from federator.sites.local.ports import claim, free_port
from tests.support.needs import require
from tests.support.stores import wait_for

PASSWORD = "a-password-for-tests"


def programs():
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    require(found, "PostgreSQL is not installed (see CONTRIBUTING.md)")
    return Path(found).resolve().parent


class Postgres:
    """One server, started by `with`. It refuses to run as root, so root runs it as `nobody`."""

    def __init__(self, *, durable=False):
        self.port = free_port()
        self.process = None
        self._programs = programs()
        self._durable = durable  # over a loss of power; a kill loses nothing either way
        self._as_user = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._as_user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}

    def __enter__(self):
        self._port_claim = claim(self.port)
        self.folder = Path(tempfile.mkdtemp(prefix="sparql-federator-postgres-"))
        self.data = self.folder / "data"
        (self.folder / "password").write_text(PASSWORD)
        if self._as_user:
            os.chown(self.folder, self._as_user["user"], self._as_user["group"])
        self._run(
            *("initdb", "-D", self.data, "-U", "admin", "--no-sync", "--wal-segsize=1"),
            *("--auth=scram-sha-256", "--pwfile=password", "--no-locale", "-E", "UTF8"),
        )
        role = f"CREATE ROLE federator LOGIN REPLICATION PASSWORD '{PASSWORD}'"  # no superuser
        owning = "ALTER DATABASE postgres OWNER TO federator"
        self._run(
            "postgres", "--single", "-F", "-D", self.data, "postgres", input=f"{role}; {owning}\n"
        )
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self._port_claim.close()
        shutil.rmtree(self.folder)

    def url(self, schema="public", password=PASSWORD):
        user = f"federator:{password}" if password else "federator"
        return (
            f"postgresql://{user}@127.0.0.1:{self.port}/postgres?options=-csearch_path%3D{schema}"
        )

    def new_catalog(self):
        """The URL of an empty schema."""
        schema = f"test_{secrets.token_hex(4)}"
        sql(self.url(), f"CREATE SCHEMA {schema}")
        return self.url(schema)

    def start(self):
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "shared_buffers": "16MB",
            "dynamic_shared_memory_type": "mmap",  # which a kill leaves in our folder only
            "fsync": "on" if self._durable else "off",
        }
        options = [f"--{name}={value}" for name, value in settings.items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self._programs / "postgres", "-D", self.data, *options],
                **{"stdout": log, "stderr": log, "cwd": self.folder, **self._as_user},
            )
        wait_for(lambda: self.process.poll() is not None or self._answers())
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def kill(self):
        if not self.process or self.process.poll() is not None:
            return
        children = self._signal_all(signal.SIGKILL)
        self.process.wait()
        wait_for(lambda: not any(map(_is_alive, children)))
        _, _, _, _, _, _, memory, *_ = (self.data / "postmaster.pid").read_text().split("\n")
        subprocess.run(["ipcrm", "-m", memory.split()[1]], capture_output=True)

    def pause(self):
        self._signal_all(signal.SIGSTOP)

    def resume(self):
        self._signal_all(signal.SIGCONT)

    def restart(self):
        self.kill()
        return self.start()

    def backup(self):
        """A base backup, taken while the server runs."""
        path = self.folder / f"backup-{secrets.token_hex(4)}"
        self._run("pg_basebackup", "-d", self.url(), "-D", path, "--checkpoint=fast", "--no-sync")
        return path

    def set_aside(self):
        """Kill the server, and keep its files as a backup that has every commit."""
        self.kill()
        return self.data.rename(self.folder / f"backup-{secrets.token_hex(4)}")

    def restore(self, backup):
        self.kill()
        shutil.rmtree(self.data, ignore_errors=True)
        subprocess.run(["cp", "-a", backup, self.data], check=True)
        return self.start()

    def _signal_all(self, number):
        self.process.send_signal(signal.SIGSTOP)  # so that it starts no further session
        children = psutil.Process(self.process.pid).children()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.send_signal(number)
        self.process.send_signal(number)
        return children

    def _answers(self):
        with suppress(psycopg.OperationalError):
            return sql(self.url(), "SELECT 1")

    def _run(self, program, *arguments, input=None):
        command = [self._programs / program, *arguments]
        done = subprocess.run(
            command, input=input, capture_output=True, text=True, cwd=self.folder, **self._as_user
        )
        assert done.returncode == 0, done.stderr


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else []


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
