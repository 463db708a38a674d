"""A catalog that is older than the sites gives errors, and never an old answer."""

import subprocess

import pytest

import loader
from federator.catalog.opening import open_catalog
from federator.errors import CatalogUnavailable, FederationError
from loader.deploy.export import exported
from loader.deploy.generations import history
from loader.deploy.generations.restoring import check_catalog
from tests.support.loads import people, run_loader
from tests.support.postgres import programs, sql
from tests.support.stores import started, wait_for
from tests.support.writing import loaded, opened


class Dump:
    """A backup of one schema, which is restored into the running server."""

    def __init__(self, url, path):
        self._url, self._path = url, path
        [(schema,)] = sql(url, "SELECT current_schema()")
        self._run("pg_dump", "--format=custom", "--schema", schema, "--file", path)

    def restore(self):
        self._run("pg_restore", "--clean", "--single-transaction", self._path)

    def _run(self, program, *arguments):
        subprocess.run([programs() / program, "--dbname", self._url, *arguments], check=True)


def succeeds(work):
    try:
        return work()
    except FederationError:
        return None


def test_lost_writes(url, oxigraph_sites, tmp_path):
    loaded(tmp_path, ":a :p 1 .", sites=oxigraph_sites[:2], catalog=url)
    with opened(open_catalog(tmp_path / "a", url)) as bystander:
        assert bystander.count("?s :new ?o") == 0  # which the dictionary alone answers
        old = Dump(url, tmp_path / "old")
        with opened(open_catalog(tmp_path / "b", url), write_wait=0) as writer:
            writer.update("INSERT DATA { :a :new 2 . GRAPH :g { :b :p 3 } }")
            whole = Dump(url, tmp_path / "whole")
            old.restore()
            for client in (bystander, writer):
                with pytest.raises(CatalogUnavailable, match="older than the sites"):
                    client.count("?s :new ?o")
                with pytest.raises(CatalogUnavailable, match="older than the sites"):
                    client.update("INSERT DATA { :a :p 4 }")

            catalog = open_catalog(tmp_path / "c", url)
            for refusing in (opened(catalog), history.exclusive(catalog), exported(catalog)):
                with pytest.raises(CatalogUnavailable, match="older than the sites"), refusing:
                    pass
            with pytest.raises(CatalogUnavailable, match="older than the sites"):
                check_catalog(catalog, trusting=True)
            with exported(catalog, unchecked=True) as lines:
                assert sorted(line.split('"')[1] for line in lines) == ["1", "2", "3"]

            whole.restore()
            for client in (bystander, writer):
                assert wait_for(lambda c=client: succeeds(lambda: c.count("?s :new ?o"))) == 1


def test_a_lost_generation(url, oxigraph_sites, tmp_path):
    options = {"sites": oxigraph_sites[:2], "dir": tmp_path / "loader", "catalog": url}
    loader.load(people(tmp_path, 1), **options)
    old = Dump(url, tmp_path / "old")
    loader.load(people(tmp_path, 2), **options)
    old.restore()
    catalog = open_catalog(tmp_path / "a", url)
    with pytest.raises(CatalogUnavailable, match="has seen a later generation"), opened(catalog):
        pass
    with exported(catalog, unchecked=True) as lines:
        assert sorted(lines) == sorted(people(tmp_path, 2).read_text().splitlines(True))


def test_a_silent_replica_might_have_later_writes(url, postgres, tmp_path):
    with started("oxigraph", tmp_path, 2, persistent=False) as (first, second):
        loaded(tmp_path, ":a :p 1 .", sites=[first.site("s", second)], catalog=url)
        with opened(open_catalog(tmp_path / "a", url)) as client:
            second.kill()
            postgres.restart()
            with pytest.raises(CatalogUnavailable, match="sparql-loader trust"):
                client.count("?s ?p ?o")
            assert run_loader("trust", "--catalog", url, cwd=tmp_path).returncode == 0
            client.update("INSERT DATA { :a :p 2 }")
            postgres.restart()  # the replica is out of sync now, so it is not waited for
            assert client.count("?s ?p ?o") == 2
