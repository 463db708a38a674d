"""A query's plan, as planned or with what really happened when it ran."""

from contextlib import aclosing

from federator.catalog.opening import Location, open_catalog
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.engine.plan_cache import PlanCache
from federator.execution.results.answer import Answer
from federator.planner.cost.estimates import Statistics
from federator.planner.explain import ExplainNode, explain
from federator.planner.physical.node import Node
from federator.sites.services import AllowList


def explain_query(dir: Location, text: str, options: EngineOptions) -> ExplainNode:
    """A query's plan, from the dictionary alone: no site is started or asked."""
    statistics = Statistics(open_catalog(dir).read())
    plans = PlanCache(statistics, options, AllowList(options.allowed_urls))
    return explain(plans.plan(text, None), statistics)


async def analyze_query(dir: Location, text: str, options: EngineOptions) -> ExplainNode:
    """Run a query, and give its plan with what each operator really did."""
    async with Engine.open(dir, options) as engine, engine.query(text, analyze=True) as answer:
        is_graph = answer.form in ("CONSTRUCT", "DESCRIBE")
        async with aclosing(answer.triples() if is_graph else answer.rows()) as batches:
            async for _ in batches:
                pass
        return analysis(answer)


def analysis(answer: Answer) -> ExplainNode:
    """The plan of an answer that was asked for with `analyze`, and has been read."""
    actuals = answer.context.actuals or {}

    def annotate(node: Node, step: ExplainNode) -> None:
        if actual := actuals.get(node):
            step.actual_rows, step.requests = actual.rows, actual.requests or None
            step.spilled_bytes = actual.spilled_bytes or None
            step.milliseconds = round(actual.seconds * 1000, 2)

    return explain(answer.plan, answer.context.cluster.statistics, annotate)
