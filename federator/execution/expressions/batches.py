"""The value of an expression for each row of a batch, EXISTS included."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.expressions.evaluation import T, evaluated
from federator.execution.hash_join.probe import Probe
from federator.execution.streams import selector, stop
from federator.expressions.compiler import compile_condition, compile_term
from federator.expressions.environment import Environment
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
    """The expression's term for each row; unbound where it is an error."""
    if isinstance(term := local.expression, str) and not local.exists:
        if is_variable(term):
            return [row[0] for row in selector(variables, (term,))(rows)]
        return [term] * len(rows)
    return await _results(compile_term, local, variables, rows, context)


async def holds(
    local: LocalExpression, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[bool]:
    """For each row, whether the expression's effective boolean value is true."""
    match local:
        case LocalExpression(str(), (test,)):
            return await _exists(test, variables, rows, context)
        case LocalExpression(a.Call("!", (str(),)), (test,)):
            return [not found for found in await _exists(test, variables, rows, context)]
    return await _results(compile_condition, local, variables, rows, context)


async def _results(
    compile_: Callable[
        [a.Expression, Sequence[str], bool], Callable[[Sequence[str], Environment], T]
    ],
    local: LocalExpression,
    variables: tuple[str, ...],
    rows: list[Row],
    context: ExecutionContext,
) -> list[T]:
    used = tuple(variable for variable in variables if variable in local.variables)
    rows = selector(variables, used)(rows)
    for test in local.exists:
        found = await _exists(test, used, rows, context)
        rows = _with_column(rows, found)
        used += (test.variable,)
    if (key := (compile_, used)) not in local.compiled:
        expression = local.expression
        local.compiled[key] = (
            compile_(expression, used, context.jena),
            scope.is_volatile(expression),
        )
    compiled, is_volatile = local.compiled[key]
    distinct = rows if is_volatile else list(dict.fromkeys(rows))
    results: list[T] = await evaluated(compiled, distinct, context)
    if len(distinct) == len(rows):
        return results
    return list(map(dict(zip(distinct, results, strict=True)).__getitem__, rows))


def _with_column(rows: list[Row], truths: list[bool]) -> list[Row]:
    return [(*row, TRUE if truth else FALSE) for row, truth in zip(rows, truths, strict=True)]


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
    async with probe.matches(rows, one_will_do=test.condition is None) as matches:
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
            solutions, held = await context.collect(context.planned(plan_for, bound))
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
