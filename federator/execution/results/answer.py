"""A running query's answer, in the shape its form gives it."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from federator.execution.context import ExecutionContext
from federator.execution.operators.distinct import deduplicated
from federator.execution.operators.remote_scan import remote_lines
from federator.execution.results.graphs import constructed, described
from federator.execution.streams import Batches
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.planner import QueryPlan
from federator.sites.results.rows import Row, write_rows


class Answer:
    """A running query's answer. Read it once. Blank nodes are still in their stored form."""

    def __init__(self, query_plan: QueryPlan, context: ExecutionContext) -> None:
        self.plan = query_plan
        self.context = context
        self.form = query_plan.query.form
        self.variables = query_plan.query.columns

    def rows(self) -> Batches:
        """The rows of a SELECT."""
        return self.context.rows(self.plan.root)

    def lines(self) -> AsyncGenerator[bytes, None]:
        """The same as TSV. If the sites do the whole query, their bytes are never parsed."""
        root = self.plan.root
        if isinstance(root, RemoteScan) and self.context.actuals is None:
            return remote_lines(root, None, self.context)
        return self._written()

    async def boolean(self) -> bool:
        """The result of an ASK."""
        rows, _ = await self.context.collect(self.plan.root)
        return bool(rows)

    def triples(self) -> Batches:
        """The triples of a CONSTRUCT or DESCRIBE, each once. Those under GRAPH are left out."""
        query, context = self.plan.query, self.context
        if query.constructs_quads:
            return _mapped(self.quads(), lambda rows: [row[:3] for row in rows if not row[3]])
        if self.form == "CONSTRUCT":
            return deduplicated(constructed(self.plan, context), 3, context)
        triples = described(self.plan, context)
        return deduplicated(triples, 3, context) if query.jena else triples

    def quads(self) -> Batches:
        """All statements of a CONSTRUCT or DESCRIBE. The default graph's name is unbound."""
        if self.plan.query.constructs_quads:
            return deduplicated(constructed(self.plan, self.context), 4, self.context)
        return _mapped(self.triples(), lambda rows: [(*row, "") for row in rows])

    async def _written(self) -> AsyncGenerator[bytes, None]:
        async with aclosing(self.rows()) as batches:
            async for rows in batches:
                if rows:
                    yield write_rows(rows)


async def _mapped(batches: Batches, change: Callable[[list[Row]], list[Row]]) -> Batches:
    async with aclosing(batches):
        async for rows in batches:
            yield change(rows)
