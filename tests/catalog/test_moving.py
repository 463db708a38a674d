"""A federation moves to PostgreSQL and back, and works in one place at a time."""

import pytest

import loader
from federator.catalog.base import DICTIONARY, Moved
from federator.catalog.folder import Folder
from federator.catalog.opening import open_catalog
from federator.errors import InputError
from loader.deploy.export import exported
from loader.deploy.generations import history
from loader.deploy.generations.moving import move
from tests.support.loads import people, run_loader
from tests.support.writing import check_sites, loaded, opened


@pytest.fixture
def folder(oxigraph_sites, tmp_path):
    return Folder(loaded(tmp_path, ":a :p 007 .", sites=oxigraph_sites[:2]))


def test_there_and_back(folder, url, oxigraph_sites, tmp_path):
    loader.load(tmp_path / "data.trig", sites=oxigraph_sites[:2], dir=folder.path)
    elsewhere = open_catalog(tmp_path / "elsewhere", url)
    for step, (source, to) in enumerate([(folder, "catalog"), (elsewhere, "folder")]):
        with opened(source, write_log_size=16_000) as client:  # so that the log gets trimmed
            for number in range(8):
                client.update(f"INSERT DATA {{ :s{number} :step{step} {number} }}")
            done = run_loader("move", "--to", to, "--dir", folder.path, "--catalog", url)
            assert done.returncode == 0, done.stderr
            with pytest.raises(Moved, match="has moved from"):
                client.update("INSERT DATA { :too :late 1 }")
            with pytest.raises(Moved):
                client.count("?s ?p ?o")
    with pytest.raises(Moved):
        loader.load(people(tmp_path, 1), sites=oxigraph_sites, dir=tmp_path / "x", catalog=url)
    with opened(folder) as client:
        client.update("INSERT DATA { :b :p 1 }")
        assert client.count("?s ?p ?o") == 18
    with exported(folder) as lines:
        assert '"007"' in "".join(lines)
    assert history.previous(folder).generation == 1 and folder.is_written(2)
    check_sites(folder)


@pytest.mark.parametrize("has_left", [False, True])
def test_an_interrupted_move_is_finished_by_the_next(has_left, folder, url, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    shared = open_catalog(folder.path, url)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shared, "copy" if has_left else "upload", interrupt)
        move(folder, shared)
    with pytest.raises(Moved, match="was interrupted"):
        shared.read()
    assert (b"has_left" in folder.get(DICTIONARY)) == has_left
    move(folder, shared)
    with opened(shared) as client:
        assert client.count("?s ?p ?o") == 1


def test_what_cannot_move_stays_as_it_is(folder, url, oxigraph_sites, tmp_path):
    local = Folder(loaded(tmp_path / "local", ":a :p 1 .", local=1))
    with pytest.raises(InputError, match="site s0 is local"):
        move(local, open_catalog(local.path, url))
    loaded(tmp_path / "other", ":a :p 2 .", sites=oxigraph_sites[:1], catalog=url)
    shared = open_catalog(folder.path, url)
    for source, destination in ((folder, shared), (shared, folder)):
        with pytest.raises(InputError, match="holds a federation already"):
            move(source, destination)
    assert len({each.read().federation for each in (local, folder, shared)}) == 3
