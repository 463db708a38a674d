"""Small subqueries that start together go to a site as one request, and are told apart by a tag."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from federator.sites.results.marker import Select
from federator.sparql.writer import unused_variable

# Operators that start together reach their scans within so many turns of the event loop.
_TURNS = 3
_MOST_SUBQUERIES = 16
_MOST_BYTES = 1 << 20

Send = Callable[[Select], AsyncGenerator[bytes, None]]
_Waiting = tuple[Select, asyncio.Future[bytes | None]]


class Outbox:
    """One query's subqueries that are about to be sent, by site."""

    def __init__(self, tasks: list[asyncio.Future[None]]) -> None:
        self._tasks = tasks
        self._waiting: dict[str, list[_Waiting]] = {}

    async def share(self, site: str, select: Select, send: Send) -> bytes | None:
        """The subquery's answer. None if it is to be sent by itself after all."""
        waiting = self._waiting.setdefault(site, [])
        if len(waiting) >= _MOST_SUBQUERIES:
            return None
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[bytes | None] = loop.create_future()
        if not waiting:
            self._tasks.append(loop.create_task(self._flush(site, send)))
        waiting.append((select, answer))
        return await answer

    async def _flush(self, site: str, send: Send) -> None:
        for _ in range(_TURNS - 1):
            await asyncio.sleep(0)
        waiting = self._waiting.pop(site)
        selects, answers = [select for select, _ in waiting], [answer for _, answer in waiting]
        try:
            parts = await _ask_together(selects, send) if len(selects) > 1 else None
        except Exception as error:
            for answer in answers:
                if not answer.done():
                    answer.set_exception(error)
            return
        for number, answer in enumerate(answers):
            if not answer.done():
                answer.set_result(parts[number] if parts else None)


async def _ask_together(selects: list[Select], send: Send) -> list[bytes] | None:
    """Each one's lines, or None if the answer turns out too large to hold."""
    tag = unused_variable("".join([" ".join((*each.variables, each.body)) for each in selects]))
    variables = (tag, *dict.fromkeys(v for each in selects for v in each.variables))
    branches = [f'{{ {each.body} BIND("{n}" AS {tag}) }}' for n, each in enumerate(selects)]
    graphs = tuple(dict.fromkeys(graph for each in selects for graph in each.graphs))
    received = b""
    async with aclosing(send(Select(variables, " UNION ".join(branches), graphs))) as chunks:
        async for chunk in chunks:
            if len(received := received + chunk) > _MOST_BYTES:
                return None
    positions = [[variables.index(v) for v in each.variables] for each in selects]
    lines: list[list[bytes]] = [[] for _ in selects]
    for line in received.split(b"\n")[:-1]:
        cells = line.split(b"\t")
        number = int(cells[0][1:-1])
        lines[number].append(b"\t".join([cells[p] for p in positions[number]]) + b"\n")
    return [b"".join(each) for each in lines]
