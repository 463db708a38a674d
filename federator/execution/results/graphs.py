"""The statements that a CONSTRUCT makes of its solutions."""

import secrets
from contextlib import aclosing
from itertools import count

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches
from federator.planner.planner import QueryPlan
from federator.sites.results.rows import Row
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES
from federator.terms import blank, is_blank

_DEFAULT = min(DEFAULT_GRAPH_NAMES)


def is_triple(subject: str, predicate: str, object_: str) -> bool:
    """Whether an instance of a template is valid: no term is unbound or misplaced."""
    return subject[:1] == predicate[:1] == "<" and bool(object_) and not is_blank(predicate)


async def constructed(plan: QueryPlan, context: ExecutionContext) -> Batches:
    """The template's instances, with duplicates. They have a graph if the template has a GRAPH."""
    template, columns = plan.query.template, plan.root.variables
    if has_graphs := plan.query.constructs_quads:
        template = tuple((*statement, _DEFAULT)[:4] for statement in template)
    constants = tuple({t: None for statement in template for t in statement if t[0] in '<"'})
    labels = tuple({t: None for statement in template for t in statement if t[0] == "_"})
    place = {term: index for index, term in enumerate(columns + constants + labels)}
    positions = [tuple(place[term] for term in statement) for statement in template]
    prefix, numbers = "c" + secrets.token_hex(4), count()
    async with aclosing(context.rows(plan.root)) as batches:
        async for rows in batches:
            found: list[Row] = []
            for row in rows:
                terms = (*row, *constants, *[blank(f"{prefix}_{next(numbers)}") for _ in labels])
                if has_graphs:
                    found += [(terms[s], terms[p], terms[o], terms[g]) for s, p, o, g in positions]
                else:
                    found += [(terms[s], terms[p], terms[o]) for s, p, o in positions]
            if has_graphs:
                yield [
                    (s, p, o, "" if graph in DEFAULT_GRAPH_NAMES else graph)
                    for s, p, o, graph in found
                    if is_triple(s, p, o) and graph[:1] == "<"
                ]
            else:
                yield [triple for triple in found if is_triple(*triple)]
