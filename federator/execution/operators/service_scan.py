"""SERVICE: requests to an outside endpoint, with bindings in blocks."""

import secrets

from federator.errors import SiteError
from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings, in_batches, selector
from federator.planner.physical.service_scan import ServiceScan
from federator.planner.pushdown.bindings import with_values
from federator.sites.results.json_answers import json_rows
from federator.sites.results.rows import Row, parse_rows, store_blank_nodes, write_rows
from federator.sparql import algebra as a
from federator.sparql.writer import write_select
from federator.terms import is_blank

_SERVICE_BLOCK = 200


async def service_scan_rows(
    node: ServiceScan, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """The rows that the endpoint sends; one empty row if a SILENT one fails."""
    pattern, patterns = node.service.pattern, []
    if bindings:
        # Our blank nodes match nothing elsewhere.
        rows = [row for row in dict.fromkeys(bindings.rows) if not any(map(is_blank, row))]
        for start in range(0, len(rows), _SERVICE_BLOCK):
            block = a.Values(bindings.variables, tuple(rows[start : start + _SERVICE_BLOCK]))
            patterns.append(with_values(pattern, block))
    for each in patterns if bindings else [pattern]:
        try:
            answer = await _call_service(node, each, context)
        except SiteError:
            if not node.service.silent:
                raise
            answer = selector((), node.variables)([()])
        async for batch in in_batches(answer):
            yield batch


async def _call_service(
    node: ServiceScan, pattern: a.Pattern, context: ExecutionContext
) -> list[Row]:
    endpoint, text = node.service.endpoint, write_select(a.Project(pattern, node.variables))
    context.waiting_for[endpoint] += 1
    body, _ = await context.cluster.services.fetch(
        endpoint[1:-1], "application/sparql-results+json", {"query": text}
    )
    context.waiting_for[endpoint] -= 1
    rows = json_rows(endpoint, body, node.variables)
    if not rows or not node.variables:
        return rows
    return parse_rows(store_blank_nodes(write_rows(rows), "x" + secrets.token_hex(8)))
