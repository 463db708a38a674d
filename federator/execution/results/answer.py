"""A running query's answer, in the shape its form gives it."""

import secrets
from collections.abc import AsyncGenerator
from contextlib import aclosing
from itertools import count

from federator.execution.context import ExecutionContext
from federator.execution.operators.distinct import deduplicated
from federator.execution.operators.remote_scan import remote_lines
from federator.execution.streams import BATCH_ROWS, Batches, Bindings
from federator.planner.physical.node import Node
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.planner import QueryPlan
from federator.sites.results.rows import Row, write_rows
from federator.terms import blank, is_blank, is_variable


class Answer:
    """A running query's answer. Read it once. Blank nodes are still in their stored form."""

    def __init__(self, query_plan: QueryPlan, context: ExecutionContext) -> None:
        self.plan = query_plan
        self.context = context
        self.form = query_plan.query.form
        self.variables = query_plan.query.variables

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
        """The triples of a CONSTRUCT or DESCRIBE, each once."""
        if self.plan.description:
            return self._described(self.plan.description)
        return deduplicated(self._constructed(), 3, self.context)

    async def _written(self) -> AsyncGenerator[bytes, None]:
        async with aclosing(self.rows()) as batches:
            async for rows in batches:
                if rows:
                    yield write_rows(rows)

    async def _constructed(self) -> Batches:
        template, columns = self.plan.query.template, self.plan.root.variables
        constants = tuple({t: None for triple in template for t in triple if t[0] in '<"'})
        labels = tuple({t: None for triple in template for t in triple if t[0] == "_"})
        place = {term: index for index, term in enumerate(columns + constants + labels)}
        positions = [tuple(place[term] for term in triple) for triple in template]
        prefix, numbers = "c" + secrets.token_hex(4), count()
        async with aclosing(self.rows()) as batches:
            async for rows in batches:
                triples: list[Row] = []
                for row in rows:
                    terms = (
                        *row,
                        *constants,
                        *[blank(f"{prefix}_{next(numbers)}") for _ in labels],
                    )
                    triples += [(terms[s], terms[p], terms[o]) for s, p, o in positions]
                yield [triple for triple in triples if is_triple(*triple)]

    async def _described(self, every_triple: Node) -> Batches:
        """The resources' triples, and those of the blank nodes that they lead to."""
        described = self.plan.query.described
        seen = {term for term in described if not is_variable(term)}
        if len(seen) < len(set(described)):
            solutions, _ = await self.context.collect(self.plan.root)
            seen.update(term for row in solutions for term in row if term[:1] == "<")
        pending = list(seen)
        while pending:
            subjects, pending = set(pending[:BATCH_ROWS]), pending[BATCH_ROWS:]
            bindings = Bindings(every_triple.variables[:1], [(subject,) for subject in subjects])
            async with aclosing(self.context.rows(every_triple, bindings)) as batches:
                async for rows in batches:
                    triples = [row for row in rows if row[0] in subjects]
                    found = {o for _, _, o in triples if is_blank(o) and o not in seen}
                    seen |= found
                    pending += found
                    yield triples


def is_triple(subject: str, predicate: str, object_: str) -> bool:
    """Whether an instance of a template is valid: no term is unbound or misplaced."""
    return subject[:1] == predicate[:1] == "<" and bool(object_) and not is_blank(predicate)
