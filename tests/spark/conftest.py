"""One Spark cluster for these tests, whose two executors are processes of their own."""

import importlib.util
import os
import shutil
import signal
import sys
from contextlib import contextmanager

import pytest

from tests.support.needs import require

MASTER = "local-cluster[2,1,2048]"
# These JVMs live too briefly to gain from the optimising compiler.
JAVA_OPTIONS = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


@pytest.fixture(scope="session")
def spark_folder(tmp_path_factory):
    """All that Spark writes of its own: event logs, and the driver's and the executors' logs."""
    return tmp_path_factory.mktemp("spark")


@pytest.fixture(scope="module")
def spark(spark_folder):
    require(importlib.util.find_spec("pyspark"), "Spark is missing: pip install '.[spark]'")
    require(os.environ.get("JAVA_HOME") or shutil.which("java"), "Spark needs Java")
    from pyspark.sql import SparkSession

    logging = spark_folder / "log4j2.properties"
    logging.write_text(
        "rootLogger.level = info\nrootLogger.appenderRef.file.ref = file\n"
        "appender.file.type = File\nappender.file.name = file\n"
        f"appender.file.fileName = {spark_folder}/spark.log\n"
    )
    options = f"{JAVA_OPTIONS} -Dlog4j2.configurationFile={logging}"
    settings = {
        "spark.driver.extraJavaOptions": options,
        "spark.executor.extraJavaOptions": options,
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.dir": spark_folder.as_uri(),
        "spark.local.dir": str(spark_folder / "local"),
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.codegen.wholeStage": "false",  # compiling takes longer than these data do
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = SparkSession.builder.master(MASTER).config(map=settings).getOrCreate()
        yield session
        session.stop()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Spark has set its own


@pytest.fixture
def tuned(spark):
    """Sets `spark.sparql.loader.*` within a `with`."""

    @contextmanager
    def with_settings(**settings):
        for name, value in settings.items():
            spark.conf.set(f"spark.sparql.loader.{name}", str(value))
        try:
            yield
        finally:
            for name in settings:
                spark.conf.unset(f"spark.sparql.loader.{name}")

    return with_settings
