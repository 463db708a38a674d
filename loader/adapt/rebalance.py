"""Moves parts of the base to their new sites, in steps that are each a write like any other."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary, subject_bucket
from federator.engine.engine import Engine
from federator.errors import FederationError
from federator.sparql.algebra import Triple
from federator.sparql.update_algebra import Quad
from federator.updates.changes.change_set import Place, by_home
from federator.updates.fragments.placing import WritePlacement
from federator.updates.log.capture import Capture
from federator.updates.transaction import transaction
from loader.adapt.snapshot import line_of, quads_in
from loader.deploy.tasks import Progress
from loader.design.layout import Layout

Unit: TypeAlias = int | str  # a subject bucket, or a predicate that was whole on one site

# Queries wait while a step is applied. A unit is never split, so it may be larger.
_TRIPLES_PER_STEP = 10_000
_BUFFERED_LINES = 100_000


class Rebalance:
    """The parts of the base whose home differs between two layouts."""

    def __init__(self, current: Dictionary, layout: Layout) -> None:
        self._buckets = layout.buckets
        self._whole = {label for label, entry in current.predicates.items() if entry.sites}
        # Buckets go first, so that a predicate which is spread moves once.
        moved = [b for b, site in enumerate(current.buckets) if site != layout.buckets[b]]
        units: list[Unit] = [*moved, *sorted(self._whole)]
        self.units = {unit: number for number, unit in enumerate(units)}

    async def run(
        self, engine: Engine, snapshot: list[Path], capture: Capture, progress: Progress
    ) -> None:
        """Move them all, given a snapshot of the base and the quads written since."""
        directory = snapshot[0].parent / "moving"
        sizes = self._sort_out(chain.from_iterable(map(quads_in, snapshot)), directory)
        done = 0
        for units in self._steps(sizes):
            progress("Moving triples to their new sites", done, sizes.total())
            paths = [directory / str(self.units[unit]) for unit in units if sizes[unit]]
            await self._move(engine, units, chain.from_iterable(map(quads_in, paths)), capture)
            done += sum(sizes[unit] for unit in units)

    def _unit_of(self, quad: Quad) -> Unit:
        return quad[1] if quad[1] in self._whole else subject_bucket(quad[0])

    def _sort_out(self, quads: Iterable[Quad], directory: Path) -> Counter[Unit]:
        directory.mkdir()
        sizes: Counter[Unit] = Counter()
        lines: dict[Unit, list[str]] = defaultdict(list)

        def flush() -> None:
            while lines:
                unit, some = lines.popitem()
                with (directory / str(self.units[unit])).open("a", encoding="utf-8") as file:
                    file.writelines(some)
                sizes[unit] += len(some)

        for number, quad in enumerate(quads, 1):
            if (unit := self._unit_of(quad)) in self.units:
                lines[unit].append(line_of(quad))
            if not number % _BUFFERED_LINES:
                flush()
        flush()
        return sizes

    def _steps(self, sizes: Counter[Unit]) -> Iterator[set[Unit]]:
        step: set[Unit] = set()
        for unit in self.units:
            if step and sizes[unit] + sum(sizes[each] for each in step) > _TRIPLES_PER_STEP:
                yield step
                step = set()
            step.add(unit)
        yield step

    async def _move(
        self, engine: Engine, units: set[Unit], quads: Iterable[Quad], capture: Capture
    ) -> None:
        candidates = set(quads)
        async with (
            engine.lock.write() as (generation, appender),
            transaction(generation.target, appender, engine.options.write_wait) as moving,
        ):
            old, lookups = moving.dictionary, moving.lookups()
            new = self._moved(old, units)
            touched = set(await capture.quads())
            leaving = {q for q in candidates | touched if old.home(*q[:2]) != new.home(*q[:2])}
            placing = WritePlacement(lookups)
            await lookups.run([placing.removal(*home) for home in by_home(leaving, old).items()])
            arriving: dict[Place, list[Triple]] = defaultdict(list)
            for _, (_, graph), triples in placing.changes.signed():
                for triple in triples:
                    arriving[Place(new.home(*triple[:2]), graph)].append(triple)
            if len(leaving - touched) > sum(map(len, arriving.values())):
                raise FederationError(
                    "a site does not find triples that it listed, so they stay there: "
                    "run `sparql-loader verify`"
                )
            await lookups.run([placing.copy(p, each, set(each)) for p, each in arriving.items()])
            await moving.count_in(placing.changes, lookups)
            predicates = {
                label: replace(
                    new.predicates[label], triples=n.triples, named_triples=n.named_triples
                )
                for label, n in moving.dictionary.predicates.items()
            }
            moving.dictionary = replace(
                moving.dictionary, buckets=new.buckets, predicates=predicates
            )
            await moving.commit(placing.changes)

    def _moved(self, dictionary: Dictionary, units: set[Unit]) -> Dictionary:
        buckets = tuple(
            self._buckets[bucket] if bucket in units else site
            for bucket, site in enumerate(dictionary.buckets)
        )
        predicates = {
            label: replace(entry, sites=()) if label in units else entry
            for label, entry in dictionary.predicates.items()
        }
        return replace(dictionary, buckets=buckets, predicates=predicates)
