"""Queries that differ only in the constants of their triple patterns share a plan."""

from typing import NamedTuple

from msgspec.structs import replace

from federator.planner.cost.estimates import Statistics
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.writer import write_pattern

# These are sent as they are written, or planned with values from the data while the query runs.
_NOT_SHARED = (a.Service, a.Lateral, a.PropertyFunction)


class ParameterisedQuery(NamedTuple):
    """A query, split into what its plan depends on and the constants that can be swapped."""

    # The query with a number in place of each constant, and with it what planning reads from it.
    key: a.Query
    constants: tuple[str, ...]

    def can_stand_for_others(self) -> bool:
        """Whether its plan can be shared: not if a constant also occurs where it is not lifted."""
        if any(isinstance(part, _NOT_SHARED) for part in scope.walk(self.key.pattern)):
            return False
        rest = write_pattern(self.key.pattern)
        return not any(constant in rest for constant in self.constants)


def parameterise(query: a.Query, statistics: Statistics) -> ParameterisedQuery:
    """Lift the constants out of a query."""
    dictionary = statistics.dictionary
    numbers: dict[str, int] = {}

    def lifted(term: str, predicate: str, is_subject: bool) -> str:
        if term[0] == "?" or term in statistics.minterm_constants:
            return term
        if term[0] == '"' and statistics.dialects.splits_strings:
            return term  # it is asked for in two spellings
        entry = statistics.entry(predicate)
        if not entry:
            planned_by: object = ""
        elif not is_subject:
            planned_by = entry.frequent_objects.get(term, 0).bit_length() // 3
        else:
            planned_by = "" if entry.sites or dictionary.adopted else dictionary.subject_site(term)
        return f"#{numbers.setdefault(term, len(numbers))}{term[0]}{planned_by}"

    def lift(part: a.Pattern) -> a.Pattern:
        if not isinstance(part, a.Bgp):
            return part
        return a.Bgp(
            tuple([(lifted(s, p, True), p, lifted(o, p, False)) for s, p, o in part.triples])
        )

    # What a DESCRIBE names is no part of its plan.
    described = scope.variables_in(query.described)
    key = replace(query, pattern=scope.rewrite_everywhere(query.pattern, lift), described=described)
    return ParameterisedQuery(key, tuple(numbers))
