"""The value of an expression for each row of a batch, EXISTS included."""

import asyncio
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.expressions.evaluation import evaluated
from federator.execution.hash_join.probe import Probe
from federator.execution.streams import selector, stop
from federator.planner.physical.expression import ExistsTest, LocalExpression
from federator.planner.physical.node import NOTHING
from federator.sites.results.rows import Row
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import FALSE, TRUE, is_variable

_CORRELATED_AT_ONCE = 8


async def values(
    local: LocalExpression, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[str]:
    """The expression's value for each row; unbound where it is an error."""
    return await _values(local.expression, local, variables, rows, context)


async def holds(
    local: LocalExpression, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[bool]:
    """For each row, whether the expression's effective boolean value is true."""
    match local:
        case LocalExpression(str(), (test,)):
            return await _exists(test, variables, rows, context)
        case LocalExpression(a.Call("!", (str(),)), (test,)):
            return [not found for found in await _exists(test, variables, rows, context)]
    truth = a.Call("IF", (local.expression, TRUE, FALSE))
    return [value == TRUE for value in await _values(truth, local, variables, rows, context)]


async def _values(
    expression: a.Expression,
    local: LocalExpression,
    variables: tuple[str, ...],
    rows: list[Row],
    context: ExecutionContext,
) -> list[str]:
    used = tuple(variable for variable in variables if variable in local.variables)
    rows = selector(variables, used)(rows)
    for test in local.exists:
        found = await _exists(test, used, rows, context)
        rows = [(*row, TRUE if each else FALSE) for row, each in zip(rows, found, strict=True)]
        used += (test.variable,)
    if isinstance(expression, str):
        if is_variable(expression):
            return [row[0] for row in selector(used, (expression,))(rows)]
        return [expression] * len(rows)
    volatile = scope.is_volatile(expression)
    distinct = rows if volatile else list(dict.fromkeys(rows))
    results = await evaluated(expression, used, distinct, context)
    if len(distinct) == len(rows):
        return results
    by_row = dict(zip(distinct, results, strict=True))
    return [by_row[row] for row in rows]


async def _exists(
    test: ExistsTest, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[bool]:
    rows = selector(variables, test.outer_variables)(rows)
    distinct = list(dict.fromkeys(rows))
    if test.plan:
        found = await _has_match(test, distinct, context)
    else:
        found = await _has_solution(test, distinct, context)
    return [row in found for row in rows]


async def _has_match(test: ExistsTest, rows: list[Row], context: ExecutionContext) -> set[Row]:
    assert test.plan
    probe = Probe(test.outer_variables, NOTHING, test.plan, context)
    async with probe.matches(rows) as matches:
        if test.condition is None:
            return {row for row, found in zip(rows, matches, strict=True) if found}
        matched: set[Row] = set()
        async with aclosing(probe.pairs(rows, matches)) as batches:
            async for pairs, owners in batches:
                passed = await holds(test.condition, probe.variables, pairs, context)
                matched.update(rows[owner] for owner, ok in zip(owners, passed, strict=True) if ok)
        return matched


async def _has_solution(test: ExistsTest, rows: list[Row], context: ExecutionContext) -> set[Row]:
    """Plans and runs the pattern once for each row."""
    plan_for, waiting = test.plan_for, iter(rows)
    assert plan_for
    matched: set[Row] = set()

    async def work() -> None:
        for row in waiting:
            bound = {v: term for v, term in zip(test.outer_variables, row, strict=True) if term}
            solutions, held = await context.collect(plan_for(bound))
            context.release(held)
            if solutions:
                matched.add(row)
            await asyncio.sleep(0)

    workers = [asyncio.ensure_future(work()) for _ in rows[:_CORRELATED_AT_ONCE]]
    try:
        await asyncio.gather(*workers)
    finally:
        await stop(workers)
    return matched
