"""Subqueries on the sites, with bindings in blocks and routed by subject hash."""

import asyncio
import re
import secrets
from collections.abc import AsyncGenerator
from contextlib import aclosing

from federator.catalog.literals import is_stored_by_value
from federator.errors import QueryRefused, SiteError
from federator.execution.context import Actual, ExecutionContext
from federator.execution.streams import Batches, Seed, in_batches, merged, selector
from federator.planner import plan
from federator.planner.pushdown.bindings import with_values
from federator.planner.pushdown.site_query import SiteQuery, site_query
from federator.sites.dot_segments import has_dot_segment
from federator.sites.results.json_answers import json_rows
from federator.sites.results.marker import Select
from federator.sites.results.rows import Row, parse_rows, store_blank_nodes, write_rows
from federator.sparql import algebra as a
from federator.sparql.writer import write_select
from federator.terms import XSD, is_blank

_BLOCKS_AT_ONCE = 2
_LARGE_CHUNK = 1 << 16
_SERVICE_BLOCK = 200
_DECIMAL = f"^^<{XSD}decimal>"
# Other people's stores may hold IRIs that no query can spell.
_WRITABLE = re.compile(
    r'<[^\x00-\x20<>"{}|^`\\]*>|".*"(@[a-z0-9-]+|\^\^<[^\x00-\x20<>"{}|^`\\]*>)?'
)


async def remote_rows(node: plan.Remote, seed: Seed | None, run: ExecutionContext) -> Batches:
    async with aclosing(remote_lines(node, seed, run)) as chunks:
        async for chunk in chunks:
            yield parse_rows(chunk) if node.variables else [()] * chunk.count(b"\n")
            if len(chunk) > _LARGE_CHUNK:  # more has usually arrived, so reading would not pause
                await asyncio.sleep(0)


def remote_lines(
    node: plan.Remote, seed: Seed | None, run: ExecutionContext
) -> AsyncGenerator[bytes, None]:
    seed = seed and _sendable(_without_literal_subjects(seed, node), run)
    requests = []
    for site, rows in _routed(node, seed, run).items():
        if seed is None:
            requests.append(_request(node, site, query_for(node, site, run), None, run))
            continue
        if run.federation.statistics.dictionary.adopted:
            # A query cannot name a store's blank node, so ask for all rows that have one.
            named = [row for row in rows if not any(map(is_blank, row))]
            if len(named) < len(rows):
                query = _with_blank_nodes(node, site, seed.variables, run)
                requests.append(_request(node, site, query, None, run))
            rows = named
        query, size = (
            query_for(node, site, run, seed.variables),
            run.federation.sites[site].dialect.block_size,
        )
        requests += [
            _request(node, site, query, rows[start : start + size], run)
            for start in range(0, len(rows), size)
        ]
    return merged(requests, len(node.parts) * _BLOCKS_AT_ONCE, run.is_paged)


def query_for(
    node: plan.Remote, site: str, run: ExecutionContext, seeded: tuple[str, ...] = ()
) -> SiteQuery:
    if (site, seeded) not in node.queries:
        node.queries[site, seeded] = site_query(
            node.parts[site], site, node.variables, run.federation.statistics, seeded, run.constants
        )
    return node.queries[site, seeded]


def _with_blank_nodes(
    node: plan.Remote, site: str, seeded: tuple[str, ...], run: ExecutionContext
) -> SiteQuery:
    tests = tuple(a.Call("ISBLANK", (variable,)) for variable in seeded)
    pattern = a.Filter(node.parts[site], a.Call("||", tests) if len(tests) > 1 else tests[0])
    return site_query(pattern, site, node.variables, run.federation.statistics, (), run.constants)


def _without_literal_subjects(seed: Seed, node: plan.Remote) -> Seed:
    rows = seed.rows
    for column, variable in enumerate(seed.variables):
        if variable in node.never_literal:
            rows = [row for row in rows if row[column][0] != '"']
    return Seed(seed.variables, rows)


def _sendable(seed: Seed, run: ExecutionContext) -> Seed | None:
    """The seed's distinct rows, without the columns whose values a site might fail to match."""
    statistics = run.federation.statistics
    adopted, kinds = statistics.dictionary.adopted, statistics.store_kinds

    def is_safe(term: str) -> bool:
        if adopted and not _WRITABLE.fullmatch(term):
            return False
        if term[0] == "<":
            return not (run.federation.like_jena and has_dot_segment(term))
        if statistics.adopted_virtuosos and term[-1] in '">':
            return False  # it matches literals in ways of its own
        if "virtuoso" in kinds and len(seed.variables) > 1:
            return False  # it can miss a literal in a VALUES block of several columns
        if not is_stored_by_value(term) or kinds == {"oxigraph"}:
            return True
        if kinds == {"fuseki"}:  # Fuseki 5 can print a decimal that it then fails to match
            return not term.endswith(_DECIMAL) and run.federation.term_key(term) == term
        return False

    safe = frozenset(
        variable
        for index, variable in enumerate(seed.variables)
        if all(map(is_safe, {row[index] for row in seed.rows}))
    )
    if not (kept := seed.restricted(safe)):
        return None
    distinct = dict.fromkeys(run.keys(kept.rows, range(len(kept.variables))))
    return Seed(kept.variables, list(distinct))


def _routed(node: plan.Remote, seed: Seed | None, run: ExecutionContext) -> dict[str, list[Row]]:
    if seed is None or node.locality not in seed.variables:
        return dict.fromkeys(node.parts, seed.rows if seed else [])
    column, site_of = (
        seed.variables.index(node.locality),
        run.federation.statistics.dictionary.subject_site,
    )
    by_site: dict[str, list[Row]] = {}
    for row in seed.rows:
        by_site.setdefault(site_of(row[column]), []).append(row)
    return by_site


async def _request(
    node: plan.Remote,
    site: str,
    query: SiteQuery,
    bindings: list[Row] | None,
    run: ExecutionContext,
) -> AsyncGenerator[bytes, None]:
    client, adopted = run.federation.sites[site], run.federation.statistics.dictionary.adopted
    select = Select(query.variables, query.body(bindings, run.constants), query.graphs)
    run.requests[site] += 1
    if run.actuals is not None:
        run.actuals.setdefault(node, Actual()).requests += 1
    has_blank_nodes = False
    # Left raised on a failure, so that a timeout can name the site it was waiting for.
    run.waiting_for[site] += 1
    async with aclosing(client.select(select, run.deadline)) as chunks:
        async for chunk in chunks:
            if adopted and (stored := store_blank_nodes(chunk, "s" + site.encode().hex())) != chunk:
                if not has_blank_nodes and not client.dialect.stable_blank_nodes:
                    _admit_unstable_blank_nodes(site, run)
                chunk, has_blank_nodes = stored, True
            run.check()
            run.waiting_for[site] -= 1
            yield chunk
            run.waiting_for[site] += 1
    run.check()
    run.waiting_for[site] -= 1


def _admit_unstable_blank_nodes(site: str, run: ExecutionContext) -> None:
    if site in run.unstable_blank_nodes:
        raise QueryRefused(
            f"the query needs blank nodes of site {site} from two requests, and that store may "
            "label them anew each time, so they cannot be matched. Load its data instead of "
            "adopting it or, if it is a Fuseki, Oxigraph or Virtuoso, set its `kind` and list no "
            "replicas"
        )
    run.unstable_blank_nodes.add(site)


async def foreign_rows(node: plan.Foreign, seed: Seed | None, run: ExecutionContext) -> Batches:
    pattern, patterns = node.service.pattern, []
    if seed:
        # Our blank nodes match nothing elsewhere.
        rows = [row for row in dict.fromkeys(seed.rows) if not any(map(is_blank, row))]
        for start in range(0, len(rows), _SERVICE_BLOCK):
            block = a.Values(seed.variables, tuple(rows[start : start + _SERVICE_BLOCK]))
            patterns.append(with_values(pattern, block))
    for each in patterns if seed else [pattern]:
        try:
            answer = await _call_service(node, each, run)
        except SiteError:
            if not node.service.silent:
                raise
            answer = selector((), node.variables)([()])
        async for batch in in_batches(answer):
            yield batch


async def _call_service(node: plan.Foreign, pattern: a.Pattern, run: ExecutionContext) -> list[Row]:
    endpoint, text = node.service.endpoint, write_select(a.Project(pattern, node.variables))
    run.waiting_for[endpoint] += 1
    body, _ = await run.federation.services.fetch(
        endpoint[1:-1], "application/sparql-results+json", {"query": text}
    )
    run.waiting_for[endpoint] -= 1
    rows = json_rows(endpoint, body, node.variables)
    if not rows or not node.variables:
        return rows
    return parse_rows(store_blank_nodes(write_rows(rows), "x" + secrets.token_hex(8)))
