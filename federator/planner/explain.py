"""A plan as a tree that people and programs can read."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from federator.planner import plan
from federator.planner.cost.estimates import Statistics
from federator.planner.planner import QueryPlan
from federator.planner.pushdown.site_query import site_query
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.writer import write_expression


class SiteRequest(Struct):
    site: str
    graphs: list[str]  # "base", "fragment …" or "graph <…>"
    sparql: str


class ExplainNode(Struct, omit_defaults=True):
    """A join's first input runs first, and its rows drive the second."""

    operator: str
    detail: str
    variables: tuple[str, ...]
    estimated_rows: int
    subqueries: list[SiteRequest] = []
    inputs: list["ExplainNode"] = []
    actual_rows: int | None = None
    milliseconds: float | None = None
    requests: int | None = None


def explain(
    query_plan: QueryPlan,
    statistics: Statistics,
    annotate: Callable[[plan.Node, ExplainNode], None] | None = None,
) -> ExplainNode:
    def step(node: plan.Node) -> ExplainNode:
        result = ExplainNode(*_label(node), node.variables, round(node.estimate.rows))
        result.inputs = [step(each) for each in dict.fromkeys(node.inputs())]
        if isinstance(node, plan.Remote):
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
    return "\n".join(_lines(step, "", ""))


def _lines(step: ExplainNode, first: str, rest: str) -> Iterator[str]:
    figures = f"estimated {step.estimated_rows:,} rows"
    if step.actual_rows is not None:
        figures += f"; actual {step.actual_rows:,} in {step.milliseconds:.1f} ms"
        figures += f", requests: {step.requests}" if step.requests else ""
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


def _subquery(node: plan.Remote, site: str, statistics: Statistics) -> SiteRequest:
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
    text = site_query(part, site, node.variables, statistics).body()
    return SiteRequest(site, list(dict.fromkeys(graphs)) or ["default graph"], text)


def _label(node: plan.Node) -> tuple[str, str]:
    match node:
        case plan.Remote(parts):
            return "subquery", f"on {', '.join(parts)}"
        case plan.Joined(kind, left, right):
            shared = " ".join(v for v in left.variables if v in right.variables)
            method = (
                "bind" if node.bind and right.operand.seedable & set(left.variables) else "hash"
            )
            name = "join" if kind == "inner" else kind
            return (f"{method} {name}", f"on {shared}") if shared else (name, "as a cross product")
        case plan.Table(_, rows):
            return ("values", "") if rows else ("empty", "nothing can match")
        case plan.Foreign(service):
            return "service", service.endpoint
        case plan.Closure(subject, object_, modifier):
            return "path", f"{subject} (step){modifier} {object_}"
        case plan.Filtered(_, condition):
            return "filter", write_expression(condition.expression)
        case plan.Computed(_, variable, value):
            return "bind", f"{write_expression(value.expression)} AS {variable}"
        case plan.GraphNamed(_, variable):
            return "name graph", variable
        case plan.Grouped(_, keys, aggregates):
            names = " ".join(aggregate.name for _, aggregate in aggregates)
            return "group", f"{names} by {' '.join(keys)}".strip() if keys else names
        case plan.Sorted(_, keys, top):
            order = " ".join(f"DESC({key})" if descending else key for key, descending in keys)
            return "sort", f"by {order}" + ("" if top is None else f", keeping {top}")
        case plan.Sliced(_, offset, limit):
            return "slice", f"from {offset}" + ("" if limit is None else f", at most {limit}")
        case plan.Projected(_, columns):
            return "project", " ".join(columns)
    return "distinct" if isinstance(node, plan.Deduplicated) else "union", ""
