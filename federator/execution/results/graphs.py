"""The statements that a CONSTRUCT makes of its solutions."""

import secrets
from contextlib import aclosing
from itertools import chain, count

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
            if len(rows) > len(template) > 0 and not (labels or has_graphs):
                yield _by_column(rows, constants, positions)
                continue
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


def _by_column(
    rows: list[Row], constants: tuple[str, ...], positions: list[tuple[int, ...]]
) -> list[Row]:
    """The triples of a template without blank nodes. Each term is checked once, if all pass."""
    columns = [*zip(*rows, strict=True), *[(term,) * len(rows) for term in constants]]
    instances = [zip(columns[s], columns[p], columns[o], strict=True) for s, p, o in positions]
    triples: list[Row] = list(chain.from_iterable(zip(*instances, strict=True)))
    subjects, predicates, objects = (
        set[str]().union(*[columns[each] for each in set(places)])
        for places in zip(*positions, strict=True)
    )
    are_iris = {term[:1] for term in subjects | predicates} == {"<"}
    if are_iris and "" not in objects and not any(map(is_blank, predicates)):
        return triples
    return [triple for triple in triples if is_triple(*triple)]
