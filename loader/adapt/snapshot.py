"""A copy of the base, taken while writes go on. It can be wrong only in the quads they touch."""

from collections.abc import Iterator
from contextlib import aclosing, suppress
from pathlib import Path
from typing import TextIO

from federator.engine.engine import Engine, Generation
from federator.errors import FederationError, SiteError
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Place, user_graph_of
from federator.updates.changes.lookups import Lookups
from federator.updates.locking.read_view import ReadView
from federator.updates.log.capture import Capture
from federator.updates.log.state import Hold
from federator.updates.replicas.replica import all_finished


async def start_capture(engine: Engine) -> tuple[Capture, Lookups]:
    """Start noting the quads that writes touch; also gives the state of the sites just then."""
    async with engine.lock.write() as (generation, appender):
        await appender.append(Hold(held=True))
        return Capture(appender.follower, generation.dictionary), _exact(generation)


async def end_capture(engine: Engine) -> None:
    """Let the write log be trimmed as usual again."""
    with suppress(FederationError):  # its size is limited in any case
        async with engine.lock.write() as (_, appender):
            await appender.append(Hold())


async def download(engine: Engine, start: Lookups, capture: Capture, directory: Path) -> list[Path]:
    """Copy the base into N-Quads files in stored form, with tabs between the terms."""

    async def from_site(site: str) -> Path:
        path = directory / f"{site}.nq"
        with path.open("w", encoding="utf-8", newline="\n") as file:
            for graph in start.dictionary.sites[site].graphs:
                if user_graph_of(graph, start.dictionary) is not None:
                    await from_graph(Place(site, graph), file)
        return path

    async def from_graph(place: Place, file: TextIO) -> None:
        position = file.tell()
        # An answer that comes in pages would skip rows as writes shift them.
        if start.cluster.sites[place.site].dialect.streams:
            try:
                surplus = await _copy(start, place, file)
                if not surplus or abs(surplus) <= len(await capture.quads()):
                    return
            except SiteError:
                pass  # a write may have emptied the graph
        file.seek(position)
        file.truncate()
        async with engine.lock.write() as (generation, _):
            if surplus := await _copy(_exact(generation), place, file):
                raise SiteError(
                    place.site,
                    f"{place.graph} is off by {surplus:+,} triples: run `sparql-loader verify`",
                )

    return await all_finished(map(from_site, start.dictionary.sites))


def quads_in(path: Path) -> Iterator[Quad]:
    """The quads of a snapshot file."""
    with path.open(encoding="utf-8", newline="\n") as file:
        for line in file:
            subject, predicate, object_, graph, _ = line.split("\t")
            yield subject, predicate, object_, graph


def line_of(quad: Quad) -> str:
    """A quad as a line of a snapshot file."""
    return "\t".join(quad) + "\t.\n"


def _exact(generation: Generation) -> Lookups:
    return Lookups(
        ReadView(generation.target, None).cluster(), generation.target.exact_dictionary()
    )


async def _copy(state: Lookups, place: Place, file: TextIO) -> int:
    """Returns how many more triples came than the dictionary has."""
    if not (missing := state.dictionary.sites[place.site].graphs.get(place.graph, 0)):
        return 0
    graph = user_graph_of(place.graph, state.dictionary) or ""
    async with aclosing(state.scan(place)) as batches:
        async for triples in batches:
            file.writelines([line_of((*triple, graph)) for triple in triples])
            missing -= len(triples)
    return -missing
