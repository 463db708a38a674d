"""Sections that send one query at a time."""

import time
from collections.abc import Sequence
from statistics import median

from benchmarks.queries import relay, stores
from benchmarks.queries.client import Client
from benchmarks.queries.lab import LINKED, SINGLE, Contender, Lab, layout_name, plain_name
from benchmarks.queries.outside import outside_suite
from benchmarks.queries.race import Entry, attempt, check, prepare, race
from federator.catalog.folder import Folder
from federator.errors import FederationError
from federator.planner.cost.estimates import Statistics
from federator.planner.physical.project import Project
from federator.planner.physical.values import Values
from federator.planner.planner import PlanOptions, plan_query
from federator.sparql.parser import parse_query

_PASS_THROUGH_SAMPLES = 25
_PASS_THROUGH_SECONDS = 1.5


def templates(lab: Lab, names: Sequence[str]) -> dict[str, Entry]:
    triples = stores.size(lab.dataset)
    return {
        name: entry | {"triples": triples, "redundancy": _stored(lab, name) / triples}
        for name, entry in race(lab, names, lab.suite).items()
    }


def _stored(lab: Lab, name: str) -> int:
    return stores.layout(lab.dataset, SINGLE if name == "base" else layout_name(name)).triples


def favoured(lab: Lab, names: Sequence[str]) -> dict[str, Entry]:
    suite = lab.dataset.favoured()
    entries = race(lab, names, suite)
    if "horizontal" in entries:
        dictionary = Folder(stores.layout(lab.dataset, "horizontal").folder).read()
        patterns, statistics = dictionary.patterns.values(), Statistics(dictionary)
        minterms = [f.equals for pattern in patterns for f in pattern.fragments if f.equals]
        texts = [text for group in suite.measured.values() for text in group]
        entries["horizontal"] |= {
            "minterms": len(minterms),
            "queries": len(texts),
            "with_empty_minterms": [
                template
                for template, group in suite.measured.items()
                if any(_needs_no_site(text, statistics) for text in group)
            ],
            "with_minterm_constants": sum(
                any(all(term in text for term in equals.values()) for equals in minterms)
                for text in texts
            ),
        }
    return entries


def _needs_no_site(text: str, statistics: Statistics) -> bool:
    root = plan_query(parse_query(text), statistics, PlanOptions()).root
    while isinstance(root, Project):
        root = root.child
    return isinstance(root, Values)


def outside(lab: Lab, names: Sequence[str]) -> dict[str, Entry]:
    return race(lab, names, outside_suite())


def delayed(lab: Lab, names: Sequence[str]) -> dict[str, Entry]:
    """The single store has no site link, so it is asked directly."""
    linked = [name if name == SINGLE else name + LINKED for name in names]
    contenders = prepare(lab, linked)
    _counts(contenders, lab.options.delay)
    entries = race(lab, linked, lab.suite)
    _counts(contenders, 0)
    return {plain_name(n): entry | {"delay": lab.options.delay} for n, entry in entries.items()}


def traffic(lab: Lab, names: Sequence[str]) -> dict[str, Entry]:
    """Requests and bytes on the site links, for the first query of each template."""
    entries: dict[str, Entry] = {}
    for name in names:
        contender, counted = lab[name + LINKED], {}
        for template, queries in lab.suite.measured.items():
            # FedX remembers which sites answer a pattern, so it gets to see the template first.
            if name == "fedx" and template not in contender.screened:
                attempt(lab, contender, template, lab.suite.practice[template][0])
            if counts := _counted(lab, contender, template, queries[0]):
                counted[template] = {"requests": counts.requests, "bytes": counts.bytes}
        lost = {t: cause for t, cause in contender.lost.items() if t in lab.suite.measured}
        entries[name] = {"counts": counted, "lost": lost}
    return entries


def pass_through(lab: Lab, _: Sequence[str]) -> dict[str, Entry]:
    """For each template that takes one request: that very request, sent to its site directly and
    through a bare proxy, beside the query sent to the federator."""
    (ours,), linked = prepare(lab, ["vertical"]), lab["vertical" + LINKED]
    sites = list(ours.sites.values())
    proxy = lab.proxy("sites-proxy", [site.url for site in sites])
    direct = [Client(site.url) for site in sites]
    proxied = [Client(f"{proxy.url}/{number}") for number in range(len(sites))]
    for client in proxied * 100:
        client.ask("ASK {}", lab.options.timeout)
    measured = {}
    for template, (query, *_others) in lab.suite.measured.items():
        counts = _counted(lab, linked, template, query)
        if counts and counts.requests == 1 and template not in ours.lost:
            head, _blank, sent = counts.last_request.partition("\r\n\r\n")
            if "application/sparql-query" not in head:
                raise FederationError("the federator no longer posts its queries as plain text")
            number = [site.port for site in sites].index(counts.last_port)
            routes = {
                "direct": (direct[number], sent),
                "proxy": (proxied[number], sent),
                "federator": (ours.client, query),
            }
            measured[template] = _in_turn(lab, routes, _PASS_THROUGH_SAMPLES, _PASS_THROUGH_SECONDS)
    return {"vertical": {"templates": measured}}


def _in_turn(
    lab: Lab, routes: dict[str, tuple[Client, str]], samples: int, seconds: float
) -> dict[str, float]:
    order, started = list(routes), time.monotonic()
    times: dict[str, list[float]] = {name: [] for name in routes}
    while len(times[order[0]]) < samples and time.monotonic() - started < seconds:
        for name in order:
            client, query = routes[name]
            times[name].append(client.ask(query, 10 * lab.options.timeout).seconds)
        order.append(order.pop(0))
    return {name: median(found) for name, found in times.items()}


def _counted(lab: Lab, contender: Contender, template: str, query: str) -> relay.Counts | None:
    _counts([contender], 0)
    reply = attempt(lab, contender, template, query)
    (counts,) = _counts([contender], 0)
    return counts if reply and check(lab, contender, template, query, reply.body) else None


def _counts(contenders: Sequence[Contender], delay: float) -> list[relay.Counts]:
    return [relay.control(each.relay.port, delay) for each in contenders if each.relay]
