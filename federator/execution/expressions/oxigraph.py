"""Evaluate an expression on many rows by handing them to pyoxigraph as VALUES."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pyoxigraph as ox

from federator.catalog.literals import INTEGER_TYPES, is_stored_by_value, value_key
from federator.errors import QueryRefused
from federator.planner.rules.functions import MATH_FUNCTIONS
from federator.sites.results.rows import Row, parse_rows
from federator.sparql import algebra as a
from federator.sparql.writer import write_expression, write_rows
from federator.terms import FALSE, TRUE, XSD, literal, literal_parts, repair_term

NUMERIC_TYPES = INTEGER_TYPES | {XSD + "decimal", XSD + "float", XSD + "double"}
COLUMNS = ("?row", "?value")


def evaluate(
    expression: a.Expression,
    variables: tuple[str, ...],
    rows: list[Row],
    *,
    now: str,
    base: str | None,
    term_key: Callable[[str], str],
) -> list[str]:
    """One term per row; unbound where the expression is an error."""
    inputs = _Inputs(variables, rows, term_key)
    head, numbered, tail = inputs.group(expression, now)
    prologue = f"BASE <{base}> " if base else ""
    answer = select(f"{prologue}SELECT {' '.join(COLUMNS)} {head}", numbered, tail)
    return inputs.original_spellings(expression, in_row_order(answer, len(rows)))


def as_group(
    expression: a.Expression,
    variables: tuple[str, ...],
    rows: list[Row],
    *,
    now: str,
    term_key: Callable[[str], str],
) -> str:
    """A group that any store can answer with the `COLUMNS`."""
    head, numbered, tail = _Inputs(variables, rows, term_key).group(expression, now)
    return head + write_rows(numbered) + tail


def in_row_order(answer: list[Row], count: int) -> list[str]:
    values = [""] * count
    for number, value in answer:
        values[int(number[1 : number.index('"', 1)])] = value
    return values


def select(head: str, rows: list[Row], tail: str) -> list[Row]:
    """The answer of a query that has these rows in its VALUES block."""

    def run(block: list[Row]) -> bytes:
        answer = ox.Store().query(head + write_rows(block) + tail, custom_functions=_CUSTOM)
        assert isinstance(answer, ox.QuerySolutions)
        return answer.serialize(format=ox.QueryResultsFormat.TSV) or b""

    try:
        try:
            lines = run(rows)
        except SyntaxError:  # an adopted store may hold invalid IRIs
            lines = run([tuple(map(repair_term, row)) for row in rows])
    except (SyntaxError, RuntimeError) as error:
        raise QueryRefused(f"an expression cannot be evaluated: {str(error)[:300]}") from None
    body = lines.partition(b"\n")[2]
    return parse_rows(body) if body else []


class _Inputs:
    """pyoxigraph respells literals, so whatever depends on the spelling is worked out here."""

    def __init__(
        self, variables: tuple[str, ...], rows: list[Row], key: Callable[[str], str]
    ) -> None:
        self._variables, self._rows, self._key = variables, rows, key
        self._names: dict[a.Expression, str] = {}
        self._columns: dict[str, Sequence[str]] = {}

    def group(self, expression: a.Expression, now: str) -> tuple[str, list[Row], str]:
        """The numbered rows of a VALUES block, and the text before and after them."""
        text = write_expression(self._substituted(expression, now))
        numbers = map(str, range(len(self._rows)))
        return (
            f"{{ VALUES (?row {' '.join(self._columns)}) {{ ",
            list(zip(numbers, *self._columns.values(), strict=True)),
            f" }} BIND({text} AS ?value) }}",
        )

    def _substituted(self, expression: a.Expression, now: str) -> a.Expression:
        if expression in self._names:
            return self._names[expression]
        match expression:
            case a.Call("NOW"):
                return now
            case a.Call("STR" | "DATATYPE" as name, (str(operand),)) if self._has_values(operand):
                return self._column(expression, [_inspect(name, t) for t in self._terms(operand)])
            case a.Call("SAMETERM", (str(left), str(right))) if self._has_values(left):
                pairs = zip(self._terms(left), self._terms(right), strict=True)
                same = [
                    x and y and (TRUE if self._key(x) == self._key(y) else FALSE) for x, y in pairs
                ]
                return self._column(expression, same)
            case a.Call(name, arguments):
                return a.Call(name, tuple([self._substituted(each, now) for each in arguments]))
            case str() if expression[0] == "?":
                return self._column(expression, self._terms(expression))
        return expression

    def original_spellings(self, expression: a.Expression, values: list[str]) -> list[str]:
        """IF and COALESCE give back one of their operands, which must stay as it was."""
        operands = [operand for operand in _results(expression) if self._has_values(operand)]
        spelled = list(values)
        for operand in reversed(operands):  # of equal ones, COALESCE gave the first
            for index, term in enumerate(self._terms(operand)):
                if term and value_key(term) == values[index]:
                    spelled[index] = term
        return spelled

    def _terms(self, operand: str) -> list[str]:
        if operand in self._variables:
            position = self._variables.index(operand)
            return [row[position] for row in self._rows]
        return ["" if operand[0] == "?" else operand] * len(self._rows)

    def _has_values(self, operand: str) -> bool:
        return any(map(is_stored_by_value, self._terms(operand)))

    def _column(self, expression: a.Expression, terms: list[str]) -> str:
        name = self._names[expression] = f"?c{len(self._columns)}"
        self._columns[name] = terms
        return name


def _results(expression: a.Expression) -> list[str]:
    match expression:
        case a.Call("IF", (_, *operands)) | a.Call("COALESCE", (*operands,)):
            return [result for operand in operands for result in _results(operand)]
    return [expression] if isinstance(expression, str) else []


def _inspect(function: str, term: str) -> str:
    if term[:1] != '"':
        return literal(term[1:-1]) if term and function == "STR" else ""
    lexical, datatype, _ = literal_parts(term)
    return literal(lexical) if function == "STR" else f"<{datatype}>"


def _math(name: str) -> Callable[..., Any]:
    def call(*terms: object) -> ox.Literal | None:
        numbers = [
            t for t in terms if isinstance(t, ox.Literal) and t.datatype.value in NUMERIC_TYPES
        ]
        if len(numbers) != len(terms) or len(terms) != 1 + (name == "pow"):
            return None
        try:
            return ox.Literal(float(getattr(math, name)(*[float(n.value) for n in numbers])))
        except (ValueError, OverflowError):
            return None

    return call


_CUSTOM = {ox.NamedNode(iri[1:-1]): _math(name) for iri, name in MATH_FUNCTIONS.items()}
