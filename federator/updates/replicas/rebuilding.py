"""Fills a replica from the others of its site, while writes go on.

What it gets is wrong only in the triples that are written meanwhile. Replaying the log from the
start of the rebuild puts those right.
"""

import asyncio
import tempfile
from contextlib import aclosing
from itertools import islice
from typing import IO, Any

from federator.catalog.dictionary import Dictionary
from federator.errors import SiteError
from federator.sparql.algebra import Triple
from federator.updates.changes.change_set import Place
from federator.updates.changes.lookups import Lookups
from federator.updates.locking.read_view import ReadView
from federator.updates.locking.read_write_lock import ReadWriteLock
from federator.updates.log.marks import NOTHING, mark_graph, number_of, unfinished
from federator.updates.replicas.replica import Replica
from federator.updates.target import Target

_TRIPLES_AT_ONCE = 20_000


async def rebuild(lock: ReadWriteLock[Any], replica: Replica, mark: str) -> str:
    """Replace all that an absent replica holds. Returns the mark for it to catch up from."""
    site = replica.site
    async with lock.write() as (generation, appender):
        target, start = generation.target, appender.state.done_marks.get(site, "")
        source = Lookups(ReadView(target, None).cluster(), target.exact_dictionary())
    await source.cluster.sites[site].ping()  # nothing is deleted unless it can be replaced
    working = unfinished(NOTHING, start)
    await replica.move_mark(mark, working)
    await _check_is_apart(target, replica, mark, working)
    await _clear(replica, working, source.dictionary)
    for graph in source.dictionary.sites[site].graphs:
        with tempfile.TemporaryFile(
            "w+", encoding="utf-8", newline="\n", dir=_room(target)
        ) as file:
            await _download(lock, source, Place(site, graph), file)
            file.seek(0)
            while triples := [_triple_in(line) for line in islice(file, _TRIPLES_AT_ONCE)]:
                await replica.change(working, [("INSERT", {graph: triples})])
    async with lock.write() as (_, appender):
        filled = unfinished(number_of(start), appender.state.done_marks.get(site, ""))
    await replica.move_mark(working, filled)
    return filled


async def _check_is_apart(target: Target, replica: Replica, mark: str, working: str) -> None:
    """Its URL may have come to lead to a store that is in use, which then shows its new mark."""
    others = [each for site in target.replicas.values() for each in site if each.key != replica.key]
    marks = await asyncio.gather(*[each.mark() for each in others], return_exceptions=True)
    if working in marks:
        await replica.move_mark(working, mark)
        raise SiteError(replica.site, f"it is the same store as {others[marks.index(working)].key}")


def _room(target: Target) -> str | None:
    """The system's temporary folder may be in memory."""
    return str(target.folder.path) if target.folder.path.is_dir() else None


async def _download(lock: ReadWriteLock[Any], source: Lookups, place: Place, file: IO[str]) -> None:
    async def write_out(lookups: Lookups) -> None:
        file.seek(0)
        file.truncate()
        if lookups.dictionary.sites[place.site].graphs.get(place.graph):
            async with aclosing(lookups.scan(place)) as batches:
                async for triples in batches:
                    file.writelines([" ".join(triple) + "\n" for triple in triples])

    # An answer that comes in pages would skip rows as writes shift them.
    if source.cluster.sites[place.site].dialect.streams:
        try:
            await write_out(source)
            return
        except SiteError:
            await source.cluster.sites[place.site].ping()  # or a write has emptied the graph
    async with lock.write() as (generation, _):
        target = generation.target
        await write_out(Lookups(ReadView(target, None).cluster(), target.exact_dictionary()))


def _triple_in(line: str) -> Triple:
    subject, predicate, object_ = line[:-1].split(" ", 2)
    return subject, predicate, object_


async def _clear(replica: Replica, working: str, dictionary: Dictionary) -> None:
    """Empty the graphs that this generation reads or may write on the site, and no others."""
    client, fence, marks = replica.client, replica.fence(working), mark_graph(dictionary)
    other_marks = f"GRAPH <{marks}> {{ ?s ?p ?o }}"
    await replica.update(
        f"DELETE {{ {other_marks} }} WHERE {{ {fence} {other_marks} FILTER(?o != {working}) }}"
    )
    await _check_mark(replica, working)
    is_named = f'FILTER(STRSTARTS(STR(?g), "{dictionary.named_prefix}"))'
    named = await client.table(f"SELECT DISTINCT ?g {{ GRAPH ?g {{ ?s ?p ?o }} {is_named} }}", "g")
    fragments = [part.graph for each in dictionary.patterns.values() for part in each.fragments]
    for graph in dict.fromkeys([dictionary.base_graph, *fragments, *(r["g"][1:-1] for r in named)]):
        triples = f"GRAPH <{graph}> {{ ?s ?p ?o }}"
        some = f"{{ SELECT ?s ?p ?o {{ {triples} }} LIMIT {5 * _TRIPLES_AT_ONCE} }}"
        size = await client.count(triples)
        while size:
            await replica.update(f"DELETE {{ {triples} }} WHERE {{ {some} {fence} }}")
            if size == (size := await client.count(triples)):
                # TDB2 does not find some decimals again by what it prints of them.
                await _check_mark(replica, working)
                await replica.update(f"DROP SILENT GRAPH <{graph}>")
                break


async def _check_mark(replica: Replica, working: str) -> None:
    if await replica.mark() != working:
        raise SiteError(replica.site, "its mark changed while it was being rebuilt")
