"""Both catalogs keep records alike, and a PostgreSQL URL's password is never shown."""

import os
from pathlib import Path

import pytest

from federator.catalog.opening import open_catalog
from federator.errors import CatalogUnavailable, InputError
from loader.deploy.generations import history
from tests.support.postgres import PASSWORD, sql


@pytest.fixture(params=["folder", "postgres"])
def catalog(request, tmp_path):
    url = request.getfixturevalue("url") if request.param == "postgres" else None
    return open_catalog(tmp_path / "f", url)


def test_records_are_replaced_copied_and_deleted(catalog):
    assert catalog.get("generations/1/previous") is None
    with pytest.raises(InputError, match="holds no federation"):
        catalog.read()
    with history.exclusive(catalog):
        catalog.put("generations/12/written", b"")
        catalog.put("generations/3/previous", b"1")
        catalog.put("generations/3/previous", b"\x00'%s")
        catalog.put("generations/last", b"2")
        catalog.copy("generations/3/previous", "generations/12/previous")
        catalog.copy("generations/3/written", "generations/12/written")
        catalog.delete("generations/3/absent")
    assert catalog.get("generations/12/previous") == b"\x00'%s"
    assert catalog.is_written(12) and not catalog.is_written(3)
    assert catalog.numbers() == [3, 12]
    catalog.delete("generations/12/written")
    assert sorted(catalog.names()) == ["generations/12/previous", "generations/3/previous"]


@pytest.mark.parametrize("size", [0, 9_000_000])
def test_a_large_record_goes_through_files(catalog, size, tmp_path):
    name, content = "generations/1/spellings.nq.gz", os.urandom(size)
    with history.exclusive(catalog):
        catalog.generation_path(1).mkdir(parents=True)
        catalog.spellings_path(1).write_bytes(content)
        catalog.upload(name, catalog.spellings_path(1))
    assert catalog.download(name, tmp_path).read_bytes() == content
    assert not catalog.download("generations/1/absent", tmp_path).exists()


def test_one_loader_at_a_time_on_all_hosts(url, postgres, tmp_path):
    first, second = (open_catalog(tmp_path / host, url) for host in "ab")
    with history.exclusive(first):
        with pytest.raises(InputError, match=f"another sparql-loader .process {os.getpid()} on"):
            with history.exclusive(second):
                pass
        with history.exclusive(open_catalog(tmp_path / "c", postgres.new_catalog())):
            pass


def test_a_loader_that_has_lost_its_lock_changes_nothing(url, tmp_path):
    catalog = open_catalog(tmp_path, url)
    with history.exclusive(catalog):
        sql(url, "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE locktype = 'advisory'")
        for _ in range(2):
            with pytest.raises(CatalogUnavailable):
                catalog.put("generations/last", b"1")
    assert catalog.get("generations/last") is None


@pytest.mark.parametrize(
    "template",
    [
        "postgresql://federator:hush@127.0.0.1:{port}/postgres",
        "postgresql://federator@127.0.0.1:{port}/postgres?password=hush",
        "postgresql://federator:a@hush@127.0.0.1:{port}/postgres",
        "postgresql://federator:hush/hush@127.0.0.1:{port}/postgres",
        "postgresql://federator:hush?hush@127.0.0.1:{port}/postgres",
        "postgresql://federator:hush%zz@127.0.0.1:{port}/postgres",
        "postgresql://federator@127.0.0.1:{port}/postgres?password=a&hush",
        "postgresql://federator:hush@[::1/postgres",
        "postgresql://127.0.0.1:hush/postgres",
        "mysql://federator:hush@127.0.0.1:{port}/postgres",
        "host=127.0.0.1 port={port} password=hush",
    ],
)
def test_no_error_shows_the_password(template, postgres, tmp_path):
    with pytest.raises((InputError, CatalogUnavailable)) as caught:
        open_catalog(tmp_path, template.format(port=postgres.port)).read()
    assert "hush" not in str(caught.value) and caught.value.__cause__ is None
    assert "is not a URL" in str(caught.value) or "authentication failed" in str(caught.value)


def test_a_misplaced_or_empty_url_does_not_open_a_folder(postgres, tmp_path):
    with pytest.raises(InputError, match="^a PostgreSQL URL goes in --catalog, not in --dir$"):
        open_catalog(Path(postgres.url()))
    with pytest.raises(InputError, match="is not a URL"):
        open_catalog(tmp_path, "")


def test_the_password_may_come_from_the_environment(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert not open_catalog(tmp_path, postgres.url(password=None)).was_published()


def test_text_comes_as_text_whatever_the_encoding(url, tmp_path):
    catalog = open_catalog(tmp_path, url + "&client_encoding=SQL_ASCII")
    with history.exclusive(catalog):
        catalog.put("generations/1/written", b"")
    assert catalog.names() == ["generations/1/written"]


def test_a_missing_schema_is_named(postgres, tmp_path):
    with pytest.raises(InputError, match="has no schema to use"):
        with history.exclusive(open_catalog(tmp_path, postgres.url("absent"))):
            pass
