"""Reads the whole graph back from the sites' base."""

import gzip
import sqlite3
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pyoxigraph as ox

from federator.catalog.base import SPELLINGS, Catalog, record_of
from federator.catalog.dictionary import Dictionary, Site
from federator.catalog.literals import is_stored_by_value, typed_value_key, value_keys
from federator.catalog.site_config import SiteConfig
from federator.errors import InputError, SiteError
from federator.sites.blocking import BlockingClient
from federator.sites.dialects import Dialects, Identity
from federator.sites.local import running
from federator.terms import blank_label, format_language, is_blank
from federator.updates.log.follower import read_state
from loader.deploy.checks.lag import lag_of
from loader.deploy.generations.locking import settled
from loader.deploy.salvage import as_on_the_sites
from loader.deploy.tasks import in_parallel
from loader.deploy.upload import graphs

_BATCH = 20_000
_ORIGINALS = "SELECT object, given FROM spellings WHERE key = ?"

Quad = tuple[str, str, str, str]  # the graph is "" for the default graph


class GraphFile(NamedTuple):
    """One site's part of one of the user's graphs, as N-Triples in stored form."""

    graph: str
    path: Path


@contextmanager
def exported(folder: Catalog, *, unchecked: bool = False) -> Iterator[Iterator[str]]:
    """The current data as lines of N-Quads. All is fetched and checked before the first line.

    With `unchecked`, it is what the sites hold, whatever the write log and the dictionary say.
    """
    published = folder.read()
    if unchecked and not published.adopted:
        if any(site.config.local_store for site in published.sites.values()):
            raise InputError("--unchecked is for the stores of a sites.toml, not for local sites")
        published = as_on_the_sites(published)
    folder.path.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(".export", dir=folder.path)))
        spellings = stack.enter_context(closing(sqlite3.connect(scratch / "spellings")))
        with nullcontext(published) if unchecked else settled(folder) as dictionary:
            if dictionary.adopted:
                raise InputError("adopted stores keep their own data: export it from them")
            files = download_base(folder, dictionary, scratch, unchecked=unchecked)
            name = record_of(dictionary.generation, SPELLINGS)
            _index_spellings(spellings, folder.download(name, scratch))
        quads = stored_quads(files)
        keeps_spelling = Dialects(dictionary).identity is Identity.SPELLING
        yield map(_line, quads if keeps_spelling else _respelled(quads, spellings))


def download_base(
    folder: Catalog, dictionary: Dictionary, directory: Path, *, unchecked: bool = False
) -> list[GraphFile]:
    """Fetch and check every site's base. The caller has the dictionary from `settled`."""
    names = {dictionary.site_graph(name): name for name in dictionary.named_graphs}
    names[dictionary.base_graph] = ""
    state = read_state(folder, dictionary)

    def from_replica(site: Site, client: BlockingClient) -> list[GraphFile]:
        if not unchecked and (problem := lag_of(client, dictionary, state)[1]):
            raise client.error(problem)
        files = []
        for index, (graph, size) in enumerate(graphs.count(client, names).items()):
            recorded = site.graphs.get(graph, 0)
            if size != recorded:
                raise client.error(f"{graph} has {size:,} triples, not {recorded:,}")
            if size:
                path = directory / f"{site.config.name}.{index}.nt"
                _download(client, graph, size, path)
                files.append(GraphFile(names[graph], path))
        return files

    def from_site(config: SiteConfig) -> list[GraphFile]:
        failures = []
        for endpoint in config.endpoints:
            try:
                with BlockingClient(config, endpoint) as client:
                    return from_replica(dictionary.sites[config.name], client)
            except SiteError as error:
                failures.append(error)
        raise failures[0]

    with running(folder, [site.config for site in dictionary.sites.values()]) as configs:
        return [file for files in in_parallel(from_site, configs.values()) for file in files]


def stored_quads(files: Iterable[GraphFile]) -> Iterator[Quad]:
    """The quads in the files, each of which is deleted once it is read."""
    for graph, path in files:
        for quad in ox.parse(path=path, format=ox.RdfFormat.N_TRIPLES):
            yield str(quad.subject), str(quad.predicate), str(quad.object), graph
        path.unlink()


def _download(client: BlockingClient, graph: str, size: int, path: Path) -> None:
    with path.open("wb") as file:
        client.download(graph, file)
    try:
        received = sum(1 for _ in ox.parse(path=path, format=ox.RdfFormat.N_TRIPLES))
    except SyntaxError as error:
        raise client.error(f"gave a cut or damaged copy of {graph}: {error.msg}") from None
    if received != size:
        raise client.error(f"gave {received:,} of the {size:,} triples in {graph}")


def _index_spellings(index: sqlite3.Connection, path: Path) -> None:
    """On disk, since every number in the data may have a spelling of its own."""
    index.execute("PRAGMA journal_mode = OFF")
    index.execute("PRAGMA synchronous = OFF")
    index.execute("CREATE TABLE spellings (key TEXT, object TEXT, given INTEGER DEFAULT 0)")
    try:
        with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
            quads = map(_terms, ox.parse(file, format=ox.RdfFormat.N_QUADS, lenient=True))
            index.executemany(
                "INSERT INTO spellings (key, object) VALUES (?, ?)",
                ((key, quad[2]) for quad, key in _keyed(quads)),
            )
    except (OSError, EOFError, zlib.error, SyntaxError, UnicodeError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}. Restore it, or put "
            "an empty file there to export every literal in its canonical spelling"
        ) from error
    index.execute("CREATE INDEX by_key ON spellings (key)")


def _respelled(quads: Iterator[Quad], index: sqlite3.Connection) -> Iterator[Quad]:
    """A stored literal stands for all the loaded spellings of its value, each given once.

    The index leaves out the literals that were loaded in their key's spelling.
    """
    for quad, key in _keyed(quads):
        subject, predicate, stored, graph = quad
        if not key:
            yield quad
        elif originals := index.execute(_ORIGINALS, [key]).fetchall():
            index.execute("UPDATE spellings SET given = 1 WHERE key = ?", [key])
            yield from ((subject, predicate, term, graph) for term, given in originals if not given)
        else:
            yield subject, predicate, typed_value_key(stored), graph


def _keyed(quads: Iterator[Quad]) -> Iterator[tuple[Quad, str]]:
    while batch := list(islice(quads, _BATCH)):
        for quad, value in zip(batch, value_keys(quad[2] for quad in batch), strict=True):
            by_value = is_stored_by_value(value)
            yield quad, f"{quad[0]} {quad[1]} {value} {quad[3]}" if by_value else ""


def _terms(quad: ox.Quad) -> Quad:
    graph = "" if isinstance(quad.graph_name, ox.DefaultGraph) else str(quad.graph_name)
    return str(quad.subject), str(quad.predicate), str(quad.object), graph


def _line(quad: Quad) -> str:
    terms = [f"_:{blank_label(term)}" if is_blank(term) else term for term in quad if term]
    if terms[2][0] == '"' and terms[2][-1] not in '">':
        text, _, tag = terms[2].rpartition("@")
        terms[2] = f"{text}@{format_language(tag)}"
    return " ".join(terms) + " .\n"
