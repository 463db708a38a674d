"""The Spark session that a load runs in, its settings, and its failures as plain messages."""

import os
import re
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from py4j.protocol import Py4JError
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from federator.errors import FederationError, InputError

SUBMITTED = "submitted"  # as a master: the one that spark-submit or spark-defaults.conf names

_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    "split_bytes": ("spark.sparql.loader.splitBytes", 1),
    "task_triples": ("spark.sparql.loader.taskTriples", 0),
    "uploads_per_site": ("spark.sparql.loader.uploadsPerSite", 1),
    "triples_per_upload": ("spark.sparql.loader.triplesPerUpload", 1),
}
# What the steps rely on, whatever the caller's session says.
_REQUIRED = {
    "spark.sql.variable.substitute": "false",
    "spark.sql.parser.escapedStringLiterals": "false",
    "spark.sql.ansi.enforceReservedKeywords": "false",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.execution.arrow.useLargeVarTypes": "false",
}
_DEFAULTS = {
    "spark.sql.autoBroadcastJoinThreshold": "2m",  # a broadcast passes through the driver
    "spark.sql.adaptive.maxShuffledHashJoinLocalMapThreshold": "64m",
    "spark.sql.parquet.pushdown.inFilterThreshold": "100",
    "spark.sql.maxConcurrentOutputFileWriters": "128",  # a file for each site, with no sort
    "spark.sql.optimizer.plannedWrite.enabled": "false",
    "spark.sql.constraintPropagation.enabled": "false",  # it slows the planning of many joins
    "spark.sql.execution.arrow.maxRecordsPerBatch": "32768",
}
_CAUSE = re.compile(r"^(?:Caused by: |: )?((?:\w+\.)*\w*(?:Error|Exception)\b.*)", re.M)


class SparkFailure(FederationError):
    """Spark could not start, or gave up on a job."""


class SparkSettings(NamedTuple):
    """What `spark.sparql.loader.*` sets."""

    split_bytes: int = 128 << 20
    task_triples: int = 8_000_000  # a pattern over no more than these is matched by one task
    uploads_per_site: int = 2
    triples_per_upload: int = 1_000_000


def settings_of(session: SparkSession) -> SparkSettings:
    """The loader's own settings in the session's configuration."""
    values = {}
    for field, (key, least) in _SETTINGS.items():
        if (text := session.conf.get(key, None)) is not None:
            if not text.isdecimal() or int(text) < least:
                raise InputError(f"{key} is {text!r}: give a whole number of at least {least}")
            values[field] = int(text)
    return SparkSettings(**values)


@contextmanager
def session_for(spark: str | SparkSession) -> Iterator[SparkSession]:
    """A session with views and SQL settings of its own. Spark is stopped if it was started here."""
    if not isinstance(spark, str | SparkSession) or not spark:
        raise InputError("give a Spark master or a SparkSession; Spark Connect is not supported")
    was_running = SparkContext._active_spark_context is not None
    on_interrupt = signal.getsignal(signal.SIGINT)
    with clear_errors():
        given = _start(spark) if isinstance(spark, str) else spark
    try:
        with clear_errors():
            session, inherited = given.newSession(), given.conf.getAll
            initial = session.conf.getAll
            for key, value in (_DEFAULTS | inherited | _REQUIRED).items():
                if initial.get(key) != value:
                    session.conf.set(key, value)
        yield session
    finally:
        if not was_running:
            given.stop()
            with suppress(ValueError):  # off the main thread, where Spark has set no handler
                signal.signal(signal.SIGINT, on_interrupt)


@contextmanager
def clear_errors() -> Iterator[None]:
    """Turn Spark's stack traces into a SparkFailure that names the innermost cause."""
    try:
        yield
    except (PySparkException, Py4JError) as error:
        text = str(error).strip()
        cause = (_CAUSE.findall(text) or [text.partition("\n")[0]])[-1][:600]
        if re.match("ModuleNotFoundError|ImportError", cause):
            cause += ": install sparql-federator[spark] in the executors' Python"
        elif "OutOfMemory" in cause:
            cause += ": raise spark.executor.memory, or spark.driver.memory for a local master"
        raise SparkFailure(f"Spark failed: {cause}") from error


def _start(master: str) -> SparkSession:
    builder = SparkSession.builder
    if running := SparkContext._active_spark_context:
        if master not in (SUBMITTED, running.master):
            raise InputError(f"this process runs Spark on {running.master}, not on {master}")
        return builder.getOrCreate()
    is_submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if not (is_submitted or os.environ.get("JAVA_HOME") or shutil.which("java")):
        raise InputError("Spark needs Java 17 or newer: put it on PATH, or set JAVA_HOME")
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", _LOOPBACK)
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if master != SUBMITTED:
        builder = builder.master(master)
    if not is_submitted:
        builder = builder.appName("sparql-loader").config("spark.ui.showConsoleProgress", "false")
        if "SPARK_CONF_DIR" not in os.environ:
            builder = builder.config("spark.log.level", "FATAL")  # failures come as one message
    return builder.getOrCreate()
