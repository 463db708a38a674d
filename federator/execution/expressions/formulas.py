"""The value of a formula for each row of a batch, EXISTS included."""

import asyncio
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.expressions.evaluation import evaluated
from federator.execution.operators.probe import Pairing
from federator.execution.streams import selector, stop
from federator.planner.plan import NOTHING, Formula, Probe
from federator.sites.results.rows import Row
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import FALSE, TRUE, is_variable

_CORRELATED_AT_ONCE = 8


async def values(
    formula: Formula, variables: tuple[str, ...], rows: list[Row], run: ExecutionContext
) -> list[str]:
    return await _values(formula.expression, formula, variables, rows, run)


async def holds(
    formula: Formula, variables: tuple[str, ...], rows: list[Row], run: ExecutionContext
) -> list[bool]:
    match formula:
        case Formula(str(), (probe,)):
            return await _exists(probe, variables, rows, run)
        case Formula(a.Call("!", (str(),)), (probe,)):
            return [not found for found in await _exists(probe, variables, rows, run)]
    truth = a.Call("IF", (formula.expression, TRUE, FALSE))
    return [value == TRUE for value in await _values(truth, formula, variables, rows, run)]


async def _values(
    expression: a.Expression,
    formula: Formula,
    variables: tuple[str, ...],
    rows: list[Row],
    run: ExecutionContext,
) -> list[str]:
    used = tuple(variable for variable in variables if variable in formula.variables)
    rows = selector(variables, used)(rows)
    for probe in formula.probes:
        found = await _exists(probe, used, rows, run)
        rows = [(*row, TRUE if each else FALSE) for row, each in zip(rows, found, strict=True)]
        used += (probe.variable,)
    if isinstance(expression, str):
        if is_variable(expression):
            return [row[0] for row in selector(used, (expression,))(rows)]
        return [expression] * len(rows)
    volatile = scope.is_volatile(expression)
    distinct = rows if volatile else list(dict.fromkeys(rows))
    results = await evaluated(expression, used, distinct, run)
    if len(distinct) == len(rows):
        return results
    by_row = dict(zip(distinct, results, strict=True))
    return [by_row[row] for row in rows]


async def _exists(
    probe: Probe, variables: tuple[str, ...], rows: list[Row], run: ExecutionContext
) -> list[bool]:
    rows = selector(variables, probe.outer_variables)(rows)
    distinct = list(dict.fromkeys(rows))
    if probe.plan:
        found = await _has_match(probe, distinct, run)
    else:
        found = await _has_solution(probe, distinct, run)
    return [row in found for row in rows]


async def _has_match(probe: Probe, rows: list[Row], run: ExecutionContext) -> set[Row]:
    assert probe.plan
    pairing = Pairing(probe.outer_variables, NOTHING, probe.plan, run)
    async with pairing.matches(rows) as matches:
        if probe.condition is None:
            return {row for row, found in zip(rows, matches, strict=True) if found}
        matched: set[Row] = set()
        async with aclosing(pairing.pairs(rows, matches)) as batches:
            async for pairs, owners in batches:
                passed = await holds(probe.condition, pairing.variables, pairs, run)
                matched.update(rows[owner] for owner, ok in zip(owners, passed, strict=True) if ok)
        return matched


async def _has_solution(probe: Probe, rows: list[Row], run: ExecutionContext) -> set[Row]:
    """Plans and runs the pattern once for each row."""
    plan_for, waiting = probe.plan_for, iter(rows)
    assert plan_for
    matched: set[Row] = set()

    async def work() -> None:
        for row in waiting:
            bound = {v: term for v, term in zip(probe.outer_variables, row, strict=True) if term}
            solutions, held = await run.collect(plan_for(bound))
            run.release(held)
            if solutions:
                matched.add(row)
            await asyncio.sleep(0)

    workers = [asyncio.ensure_future(work()) for _ in rows[:_CORRELATED_AT_ONCE]]
    try:
        await asyncio.gather(*workers)
    finally:
        await stop(workers)
    return matched
