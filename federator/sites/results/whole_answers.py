"""Answers that cannot be streamed: read whole, as JSON, and in pages past a cap on rows."""

from collections.abc import Awaitable, Callable, Mapping
from typing import TypeAlias

from federator.catalog.site_config import SiteConfig
from federator.errors import SiteError
from federator.sites import virtuoso
from federator.sites.results.json_answers import json_rows, without_marker
from federator.sites.results.marker import Select
from federator.sites.results.rows import Row

# Sends a query, and gives the headers and the body of a response with status 200.
Post: TypeAlias = Callable[[str], Awaitable[tuple[Mapping[str, str], bytes]]]


class WholeAnswers:
    def __init__(self, site: SiteConfig, adopted_graphs: tuple[str, ...] | None) -> None:
        self._site = site.name
        self._shielded = site.kind == "virtuoso" and adopted_graphs is None
        self._respelled = site.kind == "virtuoso" and adopted_graphs is not None
        self._prologue = virtuoso.dataset(adopted_graphs or ()) if self._respelled else ""

    async def rows(self, select: Select, post: Post) -> list[Row]:
        text, variables = select.text(), select.variables
        rows = await self._all(virtuoso.shield(text) if self._shielded else text, variables, post)
        if self._shielded:
            rows = [tuple(map(virtuoso.unshield_term, row)) for row in rows]
        elif self._respelled:
            rows = await self._repaired(rows, select, post)
        return without_marker(self._site, rows)

    async def _repaired(self, rows: list[Row], select: Select, post: Post) -> list[Row]:
        """Only STR gives all the digits of a double, so columns with one are asked for again."""
        variables = select.variables
        rounded = [i for i in range(len(variables)) if any(virtuoso.is_rounded(r[i]) for r in rows)]
        if rounded:
            stem = max(variables, key=len)
            texts = {f"{stem}_{column}": variables[column] for column in rounded}
            columns = [*variables, *(f"(STR({v}) AS {name})" for name, v in texts.items())]
            query = f"SELECT {' '.join(columns)} {{ {{ {select.text()} }} }}"
            rows = [
                virtuoso.with_digits(row, rounded)
                for row in await self._all(query, (*variables, *texts), post)
            ]
        return [tuple(map(virtuoso.repair_term, row)) for row in rows]

    async def _all(self, query: str, variables: tuple[str, ...], post: Post) -> list[Row]:
        rows, cap = await self._one(query, variables, post)
        if not cap:
            return rows
        for sort in (False, True):
            rows, seen = [], set()
            for page in virtuoso.pages(query, variables, cap, sort=sort):
                more, _ = await self._one(page, variables, post)
                rows += more
                if not sort:
                    seen.update(more)
                    if len(seen) < len(rows):
                        break
                if len(more) < cap:
                    return rows
        raise AssertionError("sorted pages end only with a short one")

    async def _one(
        self, query: str, variables: tuple[str, ...], post: Post
    ) -> tuple[list[Row], int | None]:
        headers, body = await post(self._prologue + query)
        if virtuoso.ran_out_of_time(headers):
            raise SiteError(self._site, "it ran out of time and gave a partial (anytime) answer")
        return json_rows(self._site, body, variables), virtuoso.row_cap(headers)
