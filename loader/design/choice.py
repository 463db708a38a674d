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
_LARGE_SHARE = 0.2  # of the budget
_EXCHANGED_SHARE = 0.05
_MOST_STARTS, _MEASURED_STARTS = 12, 2
_TIME_WEIGHT = 0.25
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
        roots = sum(map(math.sqrt, self._queries.values()))
        self._weights = {form: math.sqrt(count) / roots for form, count in self._queries.items()}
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
        self._add_shared_use(set().union(*self._grown([], budget)))
        outcomes = [self._grown(start, budget) for start in ([], *self._large_starts(budget))]
        return self._exchanged(max(outcomes, key=self._total), budget)

    def times(self, pieces: set[Piece]) -> dict[Form, float]:
        """The time of one query of each form."""
        times = dict.fromkeys(self._queries, REQUEST_COST)  # the client's own request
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
        if _is_replicas(option):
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
                option
                for each in shared
                if each.scope == tree.blocks[0].scope and not codes.isdisjoint(each.shapes)
                for option in self._candidates.around(each.edges, tree.blocks)
            ]
            self._add_options(tree, [*self._candidates.shared(tree.blocks), *mined])
            if len(tree.blocks) > 1:  # replicas may serve the blocks that an option leaves out
                replicas = min(filter(_is_replicas, tree.times), key=tree.times.__getitem__)
                quick = _AS_QUICK * tree.times[replicas]
                self._add_options(tree, [o | replicas for o, t in tree.times.items() if t > quick])

    def _add_shared_use(self, pieces: set[Piece]) -> None:
        """A tree also gains by what is chosen for other templates."""
        used = [(tree.form, _best(tree, pieces)) for tree in self._trees]
        for tree in self._trees:
            labels = {predicate for block in tree.blocks for _, predicate, _ in block.triples}
            usable = frozenset(
                piece
                for form, option in used
                for piece in option
                if form != tree.form
                and piece.core.scope == tree.blocks[0].scope
                and labels.issuperset(edge[1] for edge in piece.core.edges)
                and labels.issuperset(predicate for predicate, _ in piece.path)
            )
            self._add_options(tree, [usable])

    def _large_starts(self, budget: float) -> list[list[Option]]:
        """Cheap options can crowd out one that is worth more, so large ones are tried first too."""
        large = {
            option: self._gain(set(option))
            for tree in self._trees
            for option in tree.times
            if _LARGE_SHARE * budget < self.size(option) <= budget
        }
        starts = sorted(large, key=large.__getitem__, reverse=True)[:_MOST_STARTS]
        starts.sort(key=lambda start: -self._total(self._grown([start], budget, measuring=False)))
        for start in starts[:_MEASURED_STARTS]:
            self._model.measure(start)
        return [[start] for start in starts[:_MEASURED_STARTS] if self.size(start) <= budget]

    def _exchanged(self, chosen: list[Option], budget: float) -> list[Option]:
        """Give up a large option wherever others make better use of its room."""
        for option in sorted(chosen, key=self.size, reverse=True)[:_MOST_STARTS]:
            rest = [each for each in chosen if each != option]
            freed = option.difference(*rest)
            if self.size(freed) > _EXCHANGED_SHARE * budget:
                other = self._grown(rest, budget, without=freed)
                chosen = max(chosen, other, key=self._total)
        return chosen

    def _grown(
        self,
        chosen: list[Option],
        budget: float,
        measuring: bool = True,
        without: Option = frozenset(),
    ) -> list[Option]:
        for _ in range(2):  # what later options have made useless is spent again
            while option := self._next(set().union(*chosen), budget, without):
                # Its size may have been a guess: if so, it must win again.
                if not (measuring and self._model.measure(option)):
                    chosen = [*chosen, option]
            chosen = self._without_unused(chosen)
        return chosen

    def _next(self, pieces: set[Piece], budget: float, without: Option) -> Option | None:
        room, gained = budget - self.size(pieces), self._gain(pieces)
        improving = {
            option: None
            for tree in self._trees
            for now in [tree.times[_best(tree, pieces)]]
            for option, time in tree.times.items()
            if time <= _WORTHWHILE * now
            and self.size(option - pieces) <= room
            and option.isdisjoint(without)
        }
        return max(improving, key=lambda each: self._value(each, pieces, gained), default=None)

    def _value(self, option: Option, pieces: set[Piece], gained: float = 0.0) -> float:
        """What the option adds to the gain of the pieces, per triple that it adds."""
        return (self._gain(pieces | option) - gained) / max(self.size(option - pieces), 1.0)

    def _total(self, chosen: Iterable[Option]) -> float:
        return self._gain(set().union(*chosen))

    def _gain(self, pieces: set[Piece]) -> float:
        """The mean speed-up of the templates, plus a little for the share of all time saved.

        A template weighs as the root of its queries, so that the most frequent does not take all.
        """
        weights, times = self._weights, self.times(pieces)
        saved = {form: before - times[form] for form, before in self._base_times.items()}
        return sum(
            weights[form] * math.log(self._base_times[form] / times[form])
            + _TIME_WEIGHT * self._queries[form] * saved[form] / self._total_time
            for form in saved
            if saved[form] > 0
        )

    def _without_unused(self, chosen: list[Option]) -> list[Option]:
        pieces = set[Piece]().union(*chosen)
        used = set[Piece]().union(*[_best(tree, pieces) for tree in self._trees])
        return [option & used for option in chosen if option & used]


def _is_replicas(option: Option) -> bool:
    return all(piece.core.placement == "replicated" for piece in option)


def _best(tree: _Tree, pieces: set[Piece]) -> Option:
    return min((option for option in tree.times if option <= pieces), key=tree.times.__getitem__)
