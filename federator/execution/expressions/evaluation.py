"""Which engine evaluates an expression: pyoxigraph here, or Jena on a Fuseki site.

Jena has a value where pyoxigraph has an error: for long decimals, such as its own averages, for
look-around in a regular expression, for a year cast to a number. An error makes a FILTER drop the
row, so where the sites are Fusekis, one of them has the last word on each such row.
"""

import asyncio
from contextlib import aclosing
from functools import partial

from federator.errors import SiteError, SiteUnavailable
from federator.execution.context import ExecutionContext
from federator.execution.expressions.oxigraph import COLUMNS, as_group, evaluate, in_row_order
from federator.planner.rules.functions import AN_ERROR
from federator.sites.dialects import DIALECTS
from federator.sites.results.marker import Select
from federator.sites.results.rows import Row, parse_rows
from federator.sparql import algebra as a
from federator.sparql.scope import subexpressions
from federator.terms import repair_term

_ROWS_WORTH_A_THREAD = 500


async def evaluated(
    expression: a.Expression, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[str]:
    """One term per row; unbound where the expression is an error."""
    calls = [each for each in subexpressions(expression) if isinstance(each, a.Call)]
    # A site would resolve IRI("relative") against its own base.
    needs_base = context.base and any(call.name == "IRI" for call in calls)
    if needs_base or not context.cluster.like_jena:
        return await _here(expression, variables, rows, context)
    if any(_may_differ_without_an_error(call, rows) for call in calls):
        values = [""] * len(rows)
    else:
        values = await _here(expression, variables, rows, context)
    undecided = [index for index, value in enumerate(values) if not value]
    size = DIALECTS["fuseki"].block_size
    for start in range(0, len(undecided), size):
        block = undecided[start : start + size]
        found = await _on_a_fuseki(expression, variables, [rows[index] for index in block], context)
        for index, value in zip(block, found, strict=True):
            values[index] = value
    return values


def _may_differ_without_an_error(call: a.Call, rows: list[Row]) -> bool:
    match call.name:
        case "/":  # to 24 places there, and to 18 here
            return call != AN_ERROR
        case "COALESCE":  # it hides its operands' errors
            return any(isinstance(operand, a.Call) for operand in call.arguments[:-1])
        case "LANG":  # en-GB there, and en-gb here
            return any(
                "-" in term.rpartition('"@')[2] for row in rows for term in row if '"@' in term
            )
    return False


async def _here(
    expression: a.Expression, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[str]:
    key = context.cluster.term_key
    compute = partial(
        evaluate, expression, variables, rows, now=context.now, base=context.base, term_key=key
    )
    return await asyncio.to_thread(compute) if len(rows) > _ROWS_WORTH_A_THREAD else compute()


async def _on_a_fuseki(
    expression: a.Expression, variables: tuple[str, ...], rows: list[Row], context: ExecutionContext
) -> list[str]:
    dictionary = context.cluster.statistics.dictionary
    if dictionary.adopted:  # other people's stores may hold invalid IRIs
        rows = [tuple(map(repair_term, row)) for row in rows]
    group = as_group(
        expression, variables, rows, now=context.now, term_key=context.cluster.term_key
    )

    async def values_from(site: str) -> list[str]:
        context.requests[site] += 1
        context.waiting_for[site] += 1
        client = context.cluster.sites[site]
        async with aclosing(client.select(Select(COLUMNS, group), context.deadline)) as chunks:
            answer = [row async for chunk in chunks for row in parse_rows(chunk)]
        context.waiting_for[site] -= 1
        if len(answer) != len(rows):
            raise SiteError(site, f"it evaluated {len(answer)} of {len(rows)} rows")
        return in_row_order(answer, len(rows))

    fusekis = [
        name for name, site in context.cluster.sites.items() if site.dialect.orders_like_jena
    ]
    # Those that the query needs anyway come first, so that no other site's death fails it.
    *preferred, last = sorted(fusekis, key=lambda site: not context.requests[site])
    for site in preferred:
        try:
            return await values_from(site)
        except SiteUnavailable:
            context.waiting_for[site] -= 1
    return await values_from(last)
