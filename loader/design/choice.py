"""Chooses among the placements: the options that save most time for the triples they store."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from federator.planner.cost.estimates import REQUEST_COST
from loader.design.candidates import Candidates, Core, Option, Piece
from loader.design.cost_model import CostModel
from loader.design.mining import FrequentPattern
from loader.workload.model import Block, Form, Workload, trees_of

_WORTHWHILE = 0.9  # an option must cut a tree's time to this share
_AS_QUICK = 1.1
_MOST_SHARED_PATTERNS = 20


class _Tree(NamedTuple):
    """A basic graph pattern with all that hangs on it, and its time under each option."""

    form: Form
    blocks: tuple[Block, ...]
    times: dict[Option, float]


class Choice:
    """The pieces to store for the workload's templates. Ties go to the first, so the same input
    gives the same choice."""

    def __init__(
        self, workload: Workload, forms: Iterable[Form], model: CostModel, candidates: Candidates
    ) -> None:
        self._model, self._candidates = model, candidates
        self._time = cache(model.time)
        self._queries = {form: workload.forms[form].count for form in forms}
        self._trees = [
            _Tree(form, blocks, {frozenset(): model.time(blocks, ())})
            for form in self._queries
            for blocks in trees_of(workload.forms[form].template)
        ]
        self._base_times = self.times(set())
        self._total_time = sum(self._queries[f] * time for f, time in self._base_times.items())
        self._own = [self._add_options(tree, candidates.own(tree.blocks)) for tree in self._trees]

    def within(self, budget: float, frequent: Sequence[FrequentPattern]) -> list[Option]:
        """Options whose estimated size fits the budget, the best value first.

        If every tree can have a fragment of its own shape, it does: nothing is quicker to read.
        """
        ideal = [option for option in self._own if option]
        if self.size(set().union(*ideal)) <= budget:
            self._model.measure(set().union(*ideal))
        if self.size(set().union(*ideal)) <= budget:
            return self._grown(sorted(ideal, key=lambda each: -self._value(each, set())), budget)
        self._widen(frequent)
        outcomes = [self._grown([], budget)]
        # Cheap options can crowd out one that is worth more than all of them.
        fitting = [each for tree in self._trees for each in tree.times if self.size(each) <= budget]
        if rival := max(fitting, key=lambda each: self._gain(set(each)), default=None):
            self._model.measure(rival)
            if self.size(rival) <= budget:
                outcomes.append(self._grown([rival], budget))
        return max(outcomes, key=lambda chosen: self._gain(set().union(*chosen)))

    def times(self, pieces: set[Piece]) -> dict[Form, float]:
        """The time of one query of each form."""
        times = dict.fromkeys(self._queries, 0.0)
        for tree in self._trees:
            times[tree.form] += tree.times[_best(tree, pieces)]
        return times

    def users(self, pieces: set[Piece]) -> dict[Core, int]:
        """How many queries read each core."""
        forms: dict[Core, set[Form]] = {piece.core: set() for piece in pieces}
        for tree in self._trees:
            for piece in _best(tree, pieces):
                forms[piece.core].add(tree.form)
        return {core: sum(self._queries[form] for form in each) for core, each in forms.items()}

    def size(self, pieces: Iterable[Piece]) -> float:
        """The estimated triples in these pieces."""
        return math.fsum(map(self._model.size, pieces))

    def _add_options(self, tree: _Tree, options: Iterable[Option]) -> Option:
        """Keep those that are worthwhile, and return the smallest of the quickest."""
        most = _WORTHWHILE * tree.times[frozenset()]
        for option in dict.fromkeys(options) if most >= REQUEST_COST else ():
            if option not in tree.times and (time := self._time(tree.blocks, option)) <= most:
                tree.times[self._without_idle_replicas(tree, option, time)] = time
        least = min(tree.times.values())
        return min(
            (o for o, time in tree.times.items() if time <= _AS_QUICK * least), key=self.size
        )

    def _without_idle_replicas(self, tree: _Tree, option: Option, time: float) -> Option:
        """Another centre may serve the tree as well with fewer of them."""
        if all(piece.core.placement == "replicated" for piece in option):
            for piece in sorted(option, key=lambda each: (-self._model.size(each), each)):
                if self._time(tree.blocks, option - {piece}) <= time:
                    option -= {piece}
        return option

    def _widen(self, frequent: Sequence[FrequentPattern]) -> None:
        """Add the options that several templates can share."""
        shared = [each for each in frequent if len(each.shapes) > 1][:_MOST_SHARED_PATTERNS]
        for tree in self._trees:
            codes = {part.code for part in tree.form.parts}
            mined = [
                frozenset([Piece(Core(each.edges, each.scope, "single site"))])
                for each in shared
                if each.scope == tree.blocks[0].scope and not codes.isdisjoint(each.shapes)
            ]
            self._add_options(tree, [*self._candidates.shared(tree.blocks), *mined])

    def _grown(self, chosen: list[Option], budget: float) -> list[Option]:
        for _ in range(2):  # what later options have made useless is spent again
            while option := self._next(set().union(*chosen), budget):
                # Its size may have been a guess: if so, it must win again.
                if not self._model.measure(option):
                    chosen = [*chosen, option]
            chosen = self._without_unused(chosen)
        return chosen

    def _next(self, pieces: set[Piece], budget: float) -> Option | None:
        room, gained = budget - self.size(pieces), self._gain(pieces)
        improving = {
            option: None
            for tree in self._trees
            for now in [tree.times[_best(tree, pieces)]]
            for option, time in tree.times.items()
            if time <= _WORTHWHILE * now and self.size(option - pieces) <= room
        }
        return max(improving, key=lambda each: self._value(each, pieces, gained), default=None)

    def _value(self, option: Option, pieces: set[Piece], gained: float = 0.0) -> float:
        """What the option adds to the gain of the pieces, per triple that it adds."""
        return (self._gain(pieces | option) - gained) / max(self.size(option - pieces), 1.0)

    def _gain(self, pieces: set[Piece]) -> float:
        """The speed-up of the typical query, which a rare heavy template would drown, plus the
        share of all time that is saved."""
        total = sum(self._queries.values())
        return sum(
            self._queries[form]
            * (math.log(before / time) / total + (before - time) / self._total_time)
            for form, time in self.times(pieces).items()
            if time < (before := self._base_times[form])
        )

    def _without_unused(self, chosen: list[Option]) -> list[Option]:
        pieces = set[Piece]().union(*chosen)
        used = set[Piece]().union(*[_best(tree, pieces) for tree in self._trees])
        return [option & used for option in chosen if option & used]


def _best(tree: _Tree, pieces: set[Piece]) -> Option:
    return min((option for option in tree.times if option <= pieces), key=tree.times.__getitem__)
