"""Random expressions have, at Jena's semantics, the very term that a real Fuseki gives them."""

from decimal import Decimal

import pytest

from federator.errors import QueryRefused
from federator.expressions.compiler import compile_term
from federator.expressions.environment import Environment
from federator.expressions.values.convert import value_of
from federator.expressions.values.times import Duration, Moment
from federator.sparql import algebra as a
from federator.sparql.scope import subexpressions
from tests.expressions.generate import ALL_FORMS, LIBRARY_FORMS, SCALE, SEED, Generator, parsed
from tests.expressions.stores import is_same, values_on


def sound_rows(expression, variables, rows):
    """The rows that do not meet a fault of Jena's which docs/expressions.md lists as not copied."""
    for part in subexpressions(expression):
        if isinstance(part, a.Call):
            operands = [compile_term(each, variables, True) for each in part.arguments]
            rows = [row for row in rows if not _is_faulty(part.name, _values(operands, row))]
    return rows


def _values(operands, row):
    return [value_of(term) for each in operands if (term := each(row, Environment()))]


def _is_faulty(name, values):
    durations = [each for each in values if isinstance(each, Duration)]
    if any((field or 0) >= 10**7 for each in durations for field in each.fields):
        return True
    if name in ("*", "/") and len(durations) == 1 and isinstance(values[-1], int | float | Decimal):
        return not 1e-5 < abs(float(values[-1])) < 1e5
    if name in ("+", "-") and len(values) == 2 and durations:
        if isinstance(values[0], Moment):
            return values[0].type[0] == "g"
        return len(durations) == 2 and any("." in each.lexical for each in durations)
    return "format-number" in name and any(isinstance(v, int) and abs(v) > 2**56 for v in values)


@pytest.mark.parametrize(
    ("forms", "depth", "rounds"),
    [
        pytest.param(ALL_FORMS + LIBRARY_FORMS, 1, 1, id="each function"),
        pytest.param(ALL_FORMS, 3, 1, id="nested"),
        pytest.param([form for form in ALL_FORMS if "{p}" in form], 1, 40, id="patterns"),
    ],
)
def test_values_are_those_of_fuseki(fuseki_sites, forms, depth, rounds):
    url, random = fuseki_sites[0].endpoints[0].url, Generator(SEED)
    differences, with_value = [], 0
    for form in forms * round(rounds * SCALE):
        text = random.filled(form, depth)
        variables, rows = random.rows_for(text, 40)
        evaluate = compile_term(expression := parsed(text), variables, jena=True)
        rows = sound_rows(expression, variables, rows)
        for row, theirs in zip(rows, values_on(url, text, variables, rows), strict=True):
            try:
                ours = evaluate(row, Environment())
            except QueryRefused:
                continue
            with_value += bool(theirs)
            if theirs is not None and not is_same(ours, theirs, 1e-14 * ("math:" in text)):
                differences.append((text, dict(zip(variables, row, strict=True)), ours, theirs))
    assert not differences, "\n".join(map(str, differences[:: len(differences) // 25 + 1]))
    assert with_value > 5 * len(forms) * rounds
