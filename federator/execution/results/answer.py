"""A running query's answer, in the shape its form gives it."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import cached_property

from federator.execution.context import ExecutionContext
from federator.execution.describe import described
from federator.execution.operators.distinct import deduplicated
from federator.execution.operators.remote_scan import remote_lines
from federator.execution.results.graphs import constructed
from federator.execution.streams import Batches, parsed
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.planner import QueryPlan
from federator.sites.results.rows import Row, write_rows
from federator.sparql import algebra as a
from federator.sparql import scope


class Answer:
    """A running query's answer. Read it once. Blank nodes are still in their stored form."""

    def __init__(self, query_plan: QueryPlan, context: ExecutionContext) -> None:
        self.plan = query_plan
        self.context = context
        self.form = query_plan.query.form
        self.variables = query_plan.query.columns

    @cached_property
    def has_foreign_terms(self) -> bool:
        """Whether it may have terms that neither the loader nor the parser has checked."""
        return self.context.cluster.statistics.dictionary.adopted or any(
            isinstance(part, a.Service) for part in scope.walk(self.plan.query.pattern)
        )

    def rows(self) -> Batches:
        """The rows of a SELECT."""
        return self.context.rows(self.plan.root)

    def lines(self) -> AsyncGenerator[bytes, None]:
        """The same as TSV. What comes as TSV from the sites or from DuckDB is never parsed."""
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
            return self._each_once(constructed(self.plan, context), 3)
        triples = described(self.plan, context)
        return self._each_once(triples, 3) if query.jena else triples

    def quads(self) -> Batches:
        """All statements of a CONSTRUCT or DESCRIBE. The default graph's name is unbound."""
        if self.plan.query.constructs_quads:
            return self._each_once(constructed(self.plan, self.context), 4)
        return _mapped(self.triples(), lambda rows: [(*row, "") for row in rows])

    def _each_once(self, statements: Batches, width: int) -> Batches:
        return parsed(deduplicated(statements, width, self.plan.root, self.context), width)

    async def _written(self) -> AsyncGenerator[bytes, None]:
        async with aclosing(self.context.chunks(self.plan.root)) as chunks:
            async for chunk in chunks:
                if chunk:
                    yield chunk if isinstance(chunk, bytes) else write_rows(chunk)


async def _mapped(batches: Batches, change: Callable[[list[Row]], list[Row]]) -> Batches:
    async with aclosing(batches):
        async for rows in batches:
            yield change(rows)
