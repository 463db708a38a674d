"""A plan as a tree that people and programs can read."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from federator.planner.cost.estimates import Statistics
from federator.planner.physical.node import Node
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.planner import QueryPlan
from federator.planner.pushdown.site_query import site_query, with_tables
from federator.sparql import algebra as a
from federator.sparql import scope


class SiteRequest(Struct):
    """The subquery that a scan sends to one site."""

    site: str
    graphs: list[str]  # "base", "fragment …" or "graph <…>"
    sparql: str


class ExplainNode(Struct, omit_defaults=True):
    """One operator of a plan. A join's first input runs first, and its rows drive the second."""

    operator: str
    detail: str
    variables: tuple[str, ...]
    estimated_rows: int
    subqueries: list[SiteRequest] = []
    inputs: list["ExplainNode"] = []
    actual_rows: int | None = None
    milliseconds: float | None = None
    requests: int | None = None
    spilled_bytes: int | None = None


def explain(
    query_plan: QueryPlan,
    statistics: Statistics,
    annotate: Callable[[Node, ExplainNode], None] | None = None,
) -> ExplainNode:
    """Describe a plan. `annotate` may add to each operator what happened when it ran."""

    def step(node: Node) -> ExplainNode:
        result = ExplainNode(*node.label(), node.variables, round(node.estimate.rows))
        result.inputs = [step(each) for each in dict.fromkeys(node.inputs())]
        if isinstance(node, RemoteScan):
            result.subqueries = [_subquery(node, site, statistics) for site in node.parts]
        if annotate:
            annotate(node, result)
        return result

    root = step(query_plan.root)
    if not query_plan.description:
        return root
    inputs = [root, step(query_plan.description)]
    return ExplainNode(
        "describe", " ".join(query_plan.query.described), (), root.estimated_rows, inputs=inputs
    )


def as_text(step: ExplainNode) -> str:
    """The tree as indented lines."""
    return "\n".join(_lines(step, "", ""))


def _lines(step: ExplainNode, first: str, rest: str) -> Iterator[str]:
    figures = f"estimated {step.estimated_rows:,} rows"
    if step.actual_rows is not None:
        figures += f"; actual {step.actual_rows:,} in {step.milliseconds:.1f} ms"
        figures += f", requests: {step.requests}" if step.requests else ""
    if step.spilled_bytes:
        figures += f"; spilled {step.spilled_bytes:,} bytes"
    yield f"{first}{' '.join(filter(None, (step.operator, step.detail)))}  ({figures})"
    by_text: dict[tuple[str, str], list[str]] = {}
    for subquery in step.subqueries:
        by_text.setdefault((", ".join(subquery.graphs), subquery.sparql), []).append(subquery.site)
    for (graphs, sparql), sites in by_text.items():
        yield f"{rest}    {', '.join(sites)} ({graphs}): {sparql}"
    for index, each in enumerate(step.inputs):
        last = index == len(step.inputs) - 1
        yield from _lines(
            each, rest + ("└─ " if last else "├─ "), rest + ("   " if last else "│  ")
        )


def _subquery(node: RemoteScan, site: str, statistics: Statistics) -> SiteRequest:
    dictionary, part = statistics.dictionary, node.parts[site]

    def described(name: str) -> str:
        if name[0] == "?":
            return "named graphs"
        if name[1:-1] == dictionary.base_graph:
            return "base"
        if name[1:].startswith(dictionary.named_prefix):
            return f"graph {dictionary.user_graph(name[1:-1])}"
        return f"fragment {name[1:-1].split(':', 6)[-1]}"

    graphs = [described(each.name) for each in scope.walk(part) if isinstance(each, a.Graph)]
    body = site_query(part, site, node.variables, statistics).body()
    text = with_tables(body, lambda name: f"rows of {name}")
    return SiteRequest(site, list(dict.fromkeys(graphs)) or ["default graph"], text)
