"""What is known about a site pattern's variables, from the kinds of term in the dictionary."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from federator.expressions.pushdown import facts
from federator.expressions.pushdown.base import SiteEvaluator
from federator.expressions.pushdown.facts import Facts
from federator.expressions.pushdown.kinds import DECIMALS, FLOATING, OTHER, UNKNOWN
from federator.planner.cost.estimates import Statistics
from federator.planner.pushdown.bindings import SentValues
from federator.sparql import algebra as a
from federator.sparql import scope

# A subject may be an IRI that Java would sort elsewhere, which is too rare to plan for.
_SUBJECTS = {False: facts.IRI, True: facts.of_kinds(frozenset({"iri", "blank"}))}
_POINTED = DECIMALS | FLOATING | {"huge", OTHER}
# Subqueries can use a name again for a value that is computed from the earlier one.
_IN_A_CYCLE = facts.ANYTHING._replace(size=1e6)


def evaluator_over(
    evaluator: type[SiteEvaluator],
    patterns: Iterable[a.Pattern],
    statistics: Statistics,
    jena: bool,
) -> SiteEvaluator:
    """An evaluator that writes expressions over the solutions of these patterns."""
    return _Variables(evaluator, patterns, statistics, jena).evaluator


def respelled_columns(
    evaluator: type[SiteEvaluator],
    pattern: a.Pattern,
    variables: tuple[str, ...],
    statistics: Statistics,
    jena: bool,
) -> tuple[int, ...]:
    """The columns in which the store spells numbers otherwise than they are to be shown.

    Those are the computed ones, and with `jena` also the stored ones.
    """
    if not evaluator.spells_numbers_its_own_way:
        return ()
    if not jena and not any(isinstance(part, a.Extend | a.Group) for part in scope.walk(pattern)):
        return ()
    facts_of = evaluator_over(evaluator, [pattern], statistics, jena).facts_of
    return tuple(at for at, each in enumerate(variables) if facts_of(each).spelling != facts.EXACT)


class _Variables:
    """A variable may have any value that some place in the patterns gives it."""

    def __init__(
        self,
        evaluator: type[SiteEvaluator],
        patterns: Iterable[a.Pattern],
        statistics: Statistics,
        jena: bool,
    ) -> None:
        self._patterns, self._statistics = patterns, statistics
        self._known: dict[str, Facts] = {}
        self.evaluator = evaluator(self._facts_of, jena, jena or statistics.dialects.like_jena)

    def _facts_of(self, variable: str) -> Facts:
        if variable not in self._known:
            self._known[variable] = facts.ANYTHING  # an EXISTS may get it from outside
            if sources := self._sources.get(variable):
                self._known[variable] = _IN_A_CYCLE
                self._known[variable] = facts.either([self._of(each) for each in sources])
        return self._known[variable]

    def _of(self, source: Facts | a.Aggregate | a.Expression) -> Facts:
        if isinstance(source, a.Aggregate):
            return facts.of_aggregate(source.name, self._of(source.argument or facts.IRI))
        return source if isinstance(source, Facts) else self.evaluator.facts(source)

    @cached_property
    def _sources(self) -> dict[str, set[Facts | a.Aggregate | a.Expression]]:
        sources: dict[str, set[Facts | a.Aggregate | a.Expression]] = defaultdict(set)
        patterns = list({id(each): each for each in self._patterns}.values())
        for pattern in patterns:  # which grows by those that sent tables come from
            for part in scope.walk(pattern):
                match part:
                    case a.Bgp(triples):
                        for subject, predicate, object_ in triples:
                            subjects, objects = self._ends_of(predicate)
                            sources[subject].add(subjects)
                            sources[predicate].add(facts.IRI)
                            sources[object_].add(objects)
                    case a.Graph(_, name):
                        sources[name].add(facts.IRI)
                    case a.PathPattern(subject, _, object_):
                        sources[subject].add(facts.ANYTHING)
                        sources[object_].add(facts.ANYTHING)
                    case SentValues(variables, _, origin):
                        patterns += origin
                        for variable in () if origin else variables:
                            sources[variable].add(facts.ANYTHING)
                    case a.Values(variables, rows):
                        for column, variable in enumerate(variables):
                            sources[variable].update([row[column] for row in rows if row[column]])
                    case a.Extend(_, variable, expression):
                        sources[variable].add(expression)
                    case a.Group(_, _, aggregates):
                        for variable, aggregate in aggregates:
                            sources[variable].add(aggregate)
        return sources

    def _ends_of(self, predicate: str) -> tuple[Facts, Facts]:
        entry = self._statistics.entry(predicate) or self._statistics.any_predicate
        kinds = frozenset(entry.object_kinds or UNKNOWN)
        kinds |= {"blank"} if entry.blank_objects else set()
        objects = facts.of_kinds(kinds)
        if (
            self.evaluator.jena
            and self.evaluator.spells_numbers_its_own_way
            and objects.may_be(_POINTED)
        ):
            objects = objects._replace(spelling=facts.CANONICAL)
        return _SUBJECTS[entry.blank_subjects], objects
