"""What an adopted store holds: the queries that ask, and how it differs from the dictionary."""

import re
from collections.abc import Awaitable, Callable, Iterator
from typing import NamedTuple, TypeAlias

from federator.catalog.dictionary import Dictionary, Predicate
from federator.catalog.site_config import SiteConfig
from federator.errors import SiteError
from federator.sites import virtuoso
from federator.terms import RESERVED_PREFIX, literal_parts

# From a query and its columns' names (no "?") to its rows, as N-Triples terms by name.
Select: TypeAlias = Callable[[str, tuple[str, ...]], Awaitable[list[dict[str, str]]]]
ADOPT_AGAIN = "run `sparql-loader adopt` again"
_UNWRITABLE = re.compile(r'[\x00-\x20<>"{}|^`\\]')


class Usage(NamedTuple):
    triples: int
    blank_subjects: bool
    blank_objects: bool


class Holdings(NamedTuple):
    graphs: dict[str, int]  # by bare IRI; "" is the default graph
    default: dict[str, Usage]  # by predicate
    named: dict[str, Usage]
    default_pattern: str  # matches ?s ?p ?o in what counts as the default graph
    named_pattern: str


def number(term: str) -> int:
    return int(literal_parts(term).lexical)


async def read_holdings(site: SiteConfig, select: Select) -> Holdings:
    """Graphs of loaded federations, and Virtuoso's own, are left out."""
    named_pattern = f'GRAPH ?g {{ ?s ?p ?o }} FILTER(!STRSTARTS(STR(?g), "{RESERVED_PREFIX}"))'
    graphs = {}
    sizes = f"SELECT ?g (COUNT(*) AS ?n) {{ {named_pattern} }} GROUP BY ?g"
    for row in await select(sizes, ("g", "n")):
        if "g" not in row:
            continue  # some stores make one group of no rows
        name = row["g"][1:-1]
        if row["g"][0] != "<" or name.startswith(RESERVED_PREFIX) or _UNWRITABLE.search(name):
            raise SiteError(site.name, f"has a graph that no query can name: {row['g']}")
        if site.kind == "virtuoso" and virtuoso.is_system_graph(name):
            named_pattern += f" FILTER(?g != <{name}>)"
        else:
            graphs[name] = number(row["n"])
    named = await _usage(select, named_pattern) if graphs else {}
    if site.kind == "virtuoso":  # it has no default graph but the union of the others
        default, default_pattern = named, named_pattern
    else:
        default, default_pattern = await _usage(select, "?s ?p ?o"), "?s ?p ?o"
    if default:
        graphs[""] = sum(usage.triples for usage in default.values())
    return Holdings(graphs, default, named, default_pattern, named_pattern)


def stale_because(dictionary: Dictionary, site: str, holdings: Holdings) -> str | None:
    change = next(_uncovered(dictionary, site, holdings), None)
    return change and f"the dictionary is stale, as {change}: {ADOPT_AGAIN}"


def _uncovered(dictionary: Dictionary, site: str, holdings: Holdings) -> Iterator[str]:
    """The changes that could make an answer short. Other changes only make estimates worse."""
    known = dictionary.sites[site].graphs
    for graph in sorted(holdings.graphs.keys() - known.keys()):
        yield f"the store now has data in {graph_title(graph)}"
    for graph in sorted(known.keys() - holdings.graphs.keys()):
        yield f"the store has lost {graph_title(graph)}"
    for usages, named in ((holdings.default, False), (holdings.named, True)):
        for predicate, usage in usages.items():
            entry = dictionary.predicates.get(predicate, Predicate())
            if site not in entry.sites or not (entry.named_triples if named else entry.triples):
                yield f"the store now has the predicate {predicate}"
            elif (usage.blank_subjects and not entry.blank_subjects) or (
                usage.blank_objects and not entry.blank_objects
            ):
                yield f"the store now has blank nodes with {predicate}"


def graph_title(graph: str) -> str:
    return f"the graph <{graph}>" if graph else "the default graph"


async def _usage(select: Select, pattern: str) -> dict[str, Usage]:
    rows = await select(
        "SELECT ?p (COUNT(*) AS ?n) (SUM(IF(isBlank(?s), 1, 0)) AS ?subjects) "
        f"(SUM(IF(isBlank(?o), 1, 0)) AS ?objects) {{ {pattern} }} GROUP BY ?p",
        ("p", "n", "subjects", "objects"),
    )
    return {
        row["p"]: Usage(number(row["n"]), number(row["subjects"]) > 0, number(row["objects"]) > 0)
        for row in rows
        if "p" in row
    }
