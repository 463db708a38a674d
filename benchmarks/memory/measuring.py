"""Reads answers of any size as TSV, and watches a process's memory meanwhile."""

import http.client
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import psutil

_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Type": "application/sparql-query",
    "Accept": "text/tab-separated-values",
}


class Download(NamedTuple):
    seconds: float
    rows: int
    failure: str | None  # with the status, if there was one


def download(url: str, query: str, patience: float = 600) -> Download:
    parts, lines, started = urlsplit(url), 0, time.perf_counter()
    failure: str | None = "no answer in time"
    with closing(http.client.HTTPConnection(parts.netloc, timeout=patience)) as connection:
        try:
            connection.request("POST", parts.path, query.encode(), _HEADERS)
            response = connection.getresponse()
            if response.status != 200:
                failure = f"{response.status} {response.read(300).decode().strip()}"
            while response.status == 200 and time.perf_counter() - started < patience:
                if not (chunk := response.read(1 << 20)):
                    failure = None
                    break
                lines += chunk.count(b"\n")
        except TimeoutError:
            pass
        except (OSError, http.client.HTTPException) as error:
            failure = f"broken off: {error!r}"
    return Download(time.perf_counter() - started, max(lines - 1, 0), failure)


def processor_seconds(pid: int) -> float:
    return sum(psutil.Process(pid).cpu_times()[:2])


def reset_peak(pid: int) -> None:
    with suppress(OSError):
        Path(f"/proc/{pid}/clear_refs").write_text("5")


def peak_megabytes(pid: int) -> float:
    """The most resident memory since `reset_peak`, as Linux has recorded it."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
