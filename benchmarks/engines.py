"""A whole load onto four local sites, on DuckDB and on Spark.

    python benchmarks/engines.py DATA --workload WORKLOAD [--master URL] [--conf KEY=VALUE]

Each engine runs in a process of its own, and Spark's start counts. For each step the result has the
seconds, the CPU seconds of all processes on this machine, and Spark's shuffle bytes. The driver's
memory is the peak resident size of its Python and of its JVM. The exit status is 1 if Spark takes
more than 3 times as long.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil

import loader

ALLOWED_RATIO = 3
# On two cores, the JVMs' compilers and collectors compete with the work.
SETTINGS = [
    "spark.executor.memory=4g",
    "spark.executor.extraJavaOptions=-XX:+UseParallelGC",
    "spark.driver.extraJavaOptions=-XX:+UseSerialGC -XX:TieredStopAtLevel=1",
]
STEPS = {
    "Starting Spark": "start",
    "Reading data": "read",
    "Removing duplicates": "de-duplicate",
    "Gathering statistics": "statistics",
    "Choosing fragments": "design",
    "Filling the sites": "write",
    "Loading s0": "fill",  # on DuckDB, the other sites are written meanwhile
}


class Watch:
    """Samples this process and its descendants, and adds up what they use in each step."""

    def __init__(self, scratch: Path) -> None:
        self.starts = {"start": time.time()}
        self.cpu: dict[str, float] = defaultdict(float)
        self.peaks: dict[str, int] = defaultdict(int)
        self.staged_bytes = 0
        self._scratch = scratch
        self._used: dict[int, float] = defaultdict(float)
        self._stopped = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def progress(self, step: str, done: int, total: int | None) -> None:
        if step in STEPS:
            self.starts.setdefault(STEPS[step], time.time())

    def stop(self) -> None:
        self._stopped.set()

    def _watch(self) -> None:
        me = psutil.Process()
        while not self._stopped.wait(0.5):
            step = list(self.starts)[-1]
            for process in (me, *me.children(recursive=True)):
                with suppress(psutil.Error):
                    used = sum(process.cpu_times()[:2])
                    self.cpu[step] += used - self._used[process.pid]
                    self._used[process.pid] = used
                    is_driver = process.ppid() == me.pid and process.name() == "java"
                    if process is me or is_driver:
                        name = "jvm" if is_driver else "python"
                        self.peaks[name] = max(self.peaks[name], process.memory_info().rss)
            with suppress(OSError):
                files = self._scratch.rglob("*.parquet")
                self.staged_bytes = max(self.staged_bytes, sum(f.stat().st_size for f in files))


def shuffle_bytes(log: Path, starts: dict[str, float]) -> dict[str, int]:
    written = dict.fromkeys(starts, 0)
    for path in log.rglob("events_*"):
        for event in map(json.loads, path.open()):
            if metrics := event.get("Task Metrics"):
                launched = event["Task Info"]["Launch Time"] / 1000
                step = [name for name, start in starts.items() if start <= launched][-1]
                written[step] += metrics["Shuffle Write Metrics"]["Shuffle Bytes Written"]
    return written


def measure(arguments: argparse.Namespace, scratch: Path) -> dict:
    (log := scratch / "events").mkdir()
    settings = ["spark.eventLog.enabled=true", "spark.eventLog.compress=false"]
    settings += [f"spark.eventLog.dir={log}", *SETTINGS, *arguments.conf]
    (scratch / "spark-defaults.conf").write_text("\n".join(settings))
    os.environ["SPARK_CONF_DIR"] = str(scratch)
    watch = Watch(scratch / "federation")
    summary = loader.load(
        arguments.data,
        workload=arguments.workload,
        dir=scratch / "federation",
        spark=arguments.master if arguments.engine == "spark" else None,
        progress=watch.progress,
    )
    moments = [*watch.starts.values(), time.time()]
    watch.stop()
    shuffled = shuffle_bytes(log, watch.starts)
    return {
        "engine": arguments.engine,
        "triples": summary.triples,
        "stored_triples": summary.stored_triples,
        "seconds": round(moments[-1] - moments[0], 1),
        "cpu_seconds": round(sum(watch.cpu.values()), 1),
        "steps": {
            step: {
                "seconds": round(end - start, 1),
                "cpu_seconds": round(watch.cpu[step], 1),
                "shuffle_mb": round(shuffled[step] / 1e6, 1),
            }
            for step, start, end in zip(watch.starts, moments, moments[1:], strict=False)
        },
        "driver_peak_mb": {name: round(size / 1e6) for name, size in watch.peaks.items()},
        "parquet_peak_mb": round(watch.staged_bytes / 1e6),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data")
    parser.add_argument("--workload", required=True)
    parser.add_argument("--master", default="local-cluster[1,2,4096]")
    parser.add_argument("--conf", action="append", default=[], help="a setting of Spark's")
    parser.add_argument("--engine", choices=["duckdb", "spark"], help="measure only this one")
    parser.add_argument("--scratch", type=Path, help="where to keep the temporary stores")
    arguments = parser.parse_args()
    if arguments.engine:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
            print(json.dumps(measure(arguments, Path(scratch).absolute())))
        return 0
    seconds = []
    for engine in ("duckdb", "spark"):
        command = [sys.executable, *sys.argv, "--engine", engine]
        result = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        print(result, end="", flush=True)
        seconds.append(json.loads(result)["seconds"])
    print(json.dumps({"ratio": round(seconds[1] / seconds[0], 2)}))
    return int(seconds[1] > ALLOWED_RATIO * seconds[0])


if __name__ == "__main__":
    sys.exit(main())
