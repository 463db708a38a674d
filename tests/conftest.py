"""Long-running sites that tests share. Each federation keeps to graphs of its own."""

import importlib
import os
import pkgutil
import signal

import pytest

from tests.support.stores import Store, started

# Started in the background, pytest would pass an ignored Ctrl-C on to the commands it tests.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Most tests' JVMs end too soon to gain by the optimising compiler, which takes a core.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")


def pytest_collection_finish():
    """Hypothesis draws constants from the imported modules, so these must not vary."""
    for name in ("federator", "loader"):
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            if not module.name.startswith("loader.spark."):  # an extra, and slow to import
                importlib.import_module(module.name)


@pytest.fixture(scope="session")
def oxigraph_sites(tmp_path_factory):
    with started("oxigraph", tmp_path_factory.mktemp("sites"), 4, persistent=False) as stores:
        yield [store.site(f"s{number}") for number, store in enumerate(stores)]


@pytest.fixture(scope="session")
def fuseki_sites(tmp_path_factory):
    names = [f"s{number}" for number in range(4)]
    folder = tmp_path_factory.mktemp("fuseki")
    with Store("fuseki", folder, persistent=False, datasets=names) as store:
        yield [store.site(name, dataset=name) for name in names]
