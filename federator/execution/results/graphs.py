"""The statements that a CONSTRUCT or a DESCRIBE makes of its solutions."""

import secrets
from collections import defaultdict
from contextlib import aclosing
from itertools import count

from federator.execution.context import ExecutionContext
from federator.execution.streams import BATCH_ROWS, Batches, Bindings
from federator.planner.planner import QueryPlan
from federator.sites.results.rows import Row
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES
from federator.terms import blank, is_blank, is_variable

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


async def described(plan: QueryPlan, context: ExecutionContext) -> Batches:
    """The resources' triples, and those of the blank nodes that they lead to in the same graph.

    A triple comes once for each graph that it is found in.
    """
    assert plan.description
    resources = {term for term in plan.query.described if not is_variable(term)}
    if len(resources) < len(set(plan.query.described)):
        solutions, _ = await context.collect(plan.root)
        resources.update(term for row in solutions for term in row if term[:1] == "<")
    # For each subject, the graphs to read it from; None for all of them.
    pending: dict[str, set[str] | None] = dict.fromkeys(resources)
    seen: set[tuple[str, str]] = set()
    while pending:
        found: dict[str, set[str]] = defaultdict(set)
        subjects = list(pending)
        for start in range(0, len(subjects), BATCH_ROWS):
            wanted = {subject: pending[subject] for subject in subjects[start : start + BATCH_ROWS]}
            bindings = Bindings(plan.description.variables[:1], [(each,) for each in wanted])
            async with aclosing(context.rows(plan.description, bindings)) as batches:
                async for rows in batches:
                    quads = [
                        row
                        for row in rows
                        if (graphs := wanted.get(row[0], ())) is None or row[3] in graphs
                    ]
                    for _, _, node, graph in quads:
                        if is_blank(node) and node not in resources and (node, graph) not in seen:
                            seen.add((node, graph))
                            found[node].add(graph)
                    yield [quad[:3] for quad in quads]
        pending = dict(found)
