"""Lift the constants out of a query, so that queries which differ only in them share a plan.

    ?s :price ?p FILTER(?p < 30) LIMIT 10    becomes    ?s :price ?p FILTER(?p < $0) LIMIT $1

A parameter still has its value, so the planner treats it as any constant. Whatever the planner may
read from that value (its site, how common it is, its datatype) goes into the key.
"""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, NamedTuple, Self

from msgspec import Struct
from msgspec.structs import astuple, replace

from federator.expressions.pushdown.facts import of_constant
from federator.planner.cost.estimates import Statistics
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.writer import write_pattern
from federator.terms import XSD

Arguments = Sequence[str | int]  # one query's value for each parameter

# These are sent as they are written, or planned with values from the data while the query runs.
_NOT_SHARED = (a.Service, a.Lateral, a.PropertyFunction)
_EQUALITIES = frozenset({"=", "SAMETERM", "IN"})
_TAKE_PARAMETERS = _EQUALITIES | {"!=", "NOT IN", "<", "<=", ">", ">=", "+", "-", "*"}
_TAKE_PARAMETERS |= {"CONTAINS", "STRSTARTS", "STRENDS"}
# Literals that every store evaluates alike, whatever their value. The group is their class.
_ORDINARY_LITERAL = re.compile(
    r'"[ !#-\[\]-~]+"(@[a-z]+|)'
    rf'|"-?[1-9]\d{{0,8}}"(\^\^<{XSD}integer>)'
    rf'|"-?(?:0|[1-9]\d{{0,5}})\.\d{{0,5}}[1-9]"(\^\^<{XSD}decimal>)'
    rf'|"(?P<day>[12]\d\d\d-\d\d-\d\d)(?:(Z?"\^\^<{XSD}date>)'
    rf'|T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(Z?"\^\^<{XSD}dateTime>))',
    re.ASCII,
)


class Parameter(str):
    """A term that another query may have a different one in place of."""

    number: int

    def __new__(cls, term: str, number: int) -> Self:
        parameter = super().__new__(cls, term)
        parameter.number = number
        return parameter


class RowCount(int):
    """A LIMIT or OFFSET that another query may have a different one in place of, or their sum."""

    numbers: tuple[int, ...]  # of the parameters that add up to it

    def __new__(cls, count: int, numbers: tuple[int, ...]) -> Self:
        parameter = super().__new__(cls, count)
        parameter.numbers = numbers
        return parameter

    def __add__(self, other: int) -> "RowCount":
        assert isinstance(other, RowCount) or not other, "a fixed part would be lost"
        return RowCount(int(self) + int(other), self.numbers + getattr(other, "numbers", ()))

    __radd__ = __add__


class ParameterisedQuery(NamedTuple):
    """A query, split into what its plan depends on and the constants that can be swapped."""

    key: a.Query  # with, for each constant, only what planning reads from it
    arguments: Arguments


def parameterise(query: a.Query, statistics: Statistics) -> ParameterisedQuery:
    """The key under which the query's plan can be shared, and the constants to fill in."""
    lifter = _Lifter(statistics, for_key=True)
    # What a DESCRIBE names and what a CONSTRUCT writes are no part of the plan.
    key = replace(
        query,
        pattern=lifter.pattern(query.pattern),
        described=scope.variables_in(query.described),
        template=tuple([tuple([t if t[0] in "?_" else "" for t in e]) for e in query.template]),
    )
    return ParameterisedQuery(key, lifter.arguments)


def with_parameters(query: a.Query, statistics: Statistics) -> a.Query:
    """The query with a `Parameter` or `RowCount` for each of `parameterise`'s arguments."""
    return replace(query, pattern=_Lifter(statistics, for_key=False).pattern(query.pattern))


def can_stand_for_others(query: ParameterisedQuery) -> bool:
    """Whether its plan can be shared: not if a constant also occurs where it is not lifted."""
    if any(isinstance(part, _NOT_SHARED) for part in scope.walk(query.key.pattern)):
        return False
    rest = write_pattern(query.key.pattern)
    return not any(isinstance(term, str) and term in rest for term in query.arguments)


def substituted(value: Any, change: Callable[[Parameter | RowCount], object]) -> Any:
    """Any part of the algebra, with each parameter changed. Parts that have none are not copied."""
    if isinstance(value, Parameter | RowCount):
        return change(value)
    if not isinstance(value, Struct) and type(value) is not tuple:
        return value
    before = astuple(value) if isinstance(value, Struct) else value
    after = [substituted(part, change) for part in before]
    if all(old is new for old, new in zip(before, after, strict=True)):
        return value
    return type(value)(*after) if isinstance(value, Struct) else tuple(after)


class _Lifter:
    def __init__(self, statistics: Statistics, for_key: bool) -> None:
        self.arguments: list[str | int] = []
        self._statistics, self._for_key = statistics, for_key
        self._first_use: dict[str, int] = {}

    def pattern(self, pattern: a.Pattern) -> a.Pattern:
        return scope.rewrite_everywhere(pattern, self._operator)

    def _operator(self, part: a.Pattern) -> a.Pattern:
        match part:
            case a.Bgp(triples):
                lift = self._in_triple
                return a.Bgp(tuple([(lift(s, p, 0), p, lift(o, p, 2)) for s, p, o in triples]))
            case a.PathPattern(subject, path, object_):
                return a.PathPattern(self._iri(subject, True), path, self._iri(object_, True))
            case a.Values(variables, rows):
                lifted = [tuple([self._operand(term, False) for term in row]) for row in rows]
                return a.Values(variables, tuple(lifted))
            case a.Slice(inner, offset, limit):
                return a.Slice(inner, self._count(offset), limit and self._count(limit))
            case a.Filter() | a.LeftJoin():
                return scope.map_expressions(
                    part, lambda each: scope.rewrite_expression(each, self._call)
                )
        return part

    def _call(self, call: a.Expression) -> a.Expression:
        if not isinstance(call, a.Call) or call.name not in _TAKE_PARAMETERS:
            return call
        if any(isinstance(each, a.Call) and each.name == "LANG" for each in call.arguments):
            return call  # a site may be sent the tag in another case
        # A test for one IRI puts it into the triple patterns.
        is_lookup = call.name in _EQUALITIES and len(set(call.arguments)) <= 2
        lifted = [self._operand(x, is_lookup) if isinstance(x, str) else x for x in call.arguments]
        return a.Call(call.name, tuple(lifted))

    def _in_triple(self, term: str, predicate: str, position: int) -> str:
        statistics, dictionary = self._statistics, self._statistics.dictionary
        if term[0] == "?" or term in statistics.minterm_constants:
            return term
        if term[0] == '"' and statistics.dialects.splits_strings:
            return term  # it is asked for in two spellings
        if not (entry := statistics.entry(predicate)):
            return term  # it may be a property function, which reads its arguments
        if position:
            planned_by = str(entry.frequent_objects.get(term, 0).bit_length() // 3)
        else:
            planned_by = "" if entry.sites or dictionary.adopted else dictionary.subject_site(term)
        if predicate in statistics.partitioned_predicates:
            planned_by += f" {dictionary.subject_site(term)}"
        return self._lifted(term, planned_by)

    def _operand(self, term: str, is_lookup: bool) -> str:
        if term[:1] != '"':
            return self._iri(term, is_lookup)
        if not (parts := _ORDINARY_LITERAL.fullmatch(term)) or not _is_a_day(parts["day"]):
            return term
        return self._lifted(term, f"{parts[parts.lastindex or 0]} {of_constant(term)}")

    def _iri(self, term: str, is_lookup: bool) -> str:
        """For one that may end up in any position of a triple pattern, or as a graph's name."""
        statistics, dictionary = self._statistics, self._statistics.dictionary
        if (
            not term.startswith("<http")
            or term in dictionary.predicates
            or term in dictionary.named_graphs
            or term in statistics.minterm_constants
            or not statistics.dialects.can_send(term, 1)
        ):
            return term
        if not is_lookup or dictionary.adopted:
            return self._lifted(term, "")
        uses = statistics.frequent_objects.get(term, 0)
        return self._lifted(term, f"{dictionary.subject_site(term)} {uses.bit_length() // 3}")

    def _lifted(self, term: str, planned_by: str) -> str:
        """Each use is a parameter of its own. The key tells which of them are equal."""
        number = len(self.arguments)
        self.arguments.append(term)
        if self._for_key:
            return f"#{self._first_use.setdefault(term, number)}{term[0]}{planned_by}"
        return Parameter(term, number)

    def _count(self, count: int) -> int:
        if not count:
            return count
        self.arguments.append(count)
        if self._for_key:
            return 1 + count.bit_length() // 4
        return RowCount(count, (len(self.arguments) - 1,))


def _is_a_day(text: str | None) -> bool:
    try:
        return text is None or bool(date.fromisoformat(text))
    except ValueError:
        return False
