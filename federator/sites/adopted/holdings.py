"""What an adopted store holds, and how that differs from the dictionary."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary, Predicate, Site
from federator.catalog.site_config import SiteConfig
from federator.sites.adopted.graphs import UserGraphs, check_names, number, read_graphs
from federator.sites.replica import ReplicaClient

ADOPT_AGAIN = "run `sparql-loader adopt` again"


class Usage(NamedTuple):
    """How one store uses one predicate."""

    triples: int
    blank_subjects: bool
    blank_objects: bool


class Holdings(NamedTuple):
    """All that answers depend on in one store."""

    layout: UserGraphs
    default: dict[str, Usage]  # by predicate
    named: dict[str, Usage]

    @property
    def graphs(self) -> dict[str, int]:
        """The sizes by bare IRI, with "" for the default graph."""
        size = sum(usage.triples for usage in self.default.values())
        return self.layout.named | ({"": size} if size else {})


async def read_holdings(client: ReplicaClient, site: SiteConfig) -> Holdings:
    """Scan the store, whose client must see all of its graphs."""
    layout = await read_graphs(client, site)
    check_names(client, layout)
    named = await _usage(client, layout.named_pattern) if layout.named else {}
    if client.dialect.limits_dataset:
        return Holdings(layout, named, named)
    return Holdings(layout, await _usage(client, layout.default_pattern), named)


def change(dictionary: Dictionary, site: str, holdings: Holdings) -> str | None:
    """A change that could make an answer wrong. Other changes only make estimates worse."""
    return next(_changes(dictionary, site, holdings), None)


def refreshed(dictionary: Dictionary, site: str, holdings: Holdings) -> Dictionary:
    """The dictionary with what one store holds now. Statistics that it had are kept."""
    sites = dictionary.sites | {site: Site(config=holdings.layout.site, graphs=holdings.graphs)}
    predicates = {}
    for name in sorted({*dictionary.predicates, *holdings.default, *holdings.named}):
        entry = dictionary.predicates.get(name, Predicate())
        usages = holdings.default.get(name), holdings.named.get(name)
        if holders := tuple(s for s in sites if (any(usages) if s == site else s in entry.sites)):
            predicates[name] = _with_usage(replace(entry, sites=holders), site, *usages)
    named_graphs: dict[str, int] = {}
    for held in sites.values():
        for graph in filter(None, held.graphs):
            named_graphs[f"<{graph}>"] = named_graphs.get(f"<{graph}>", 0) + held.graphs[graph]
    return replace(
        dictionary,
        revision=dictionary.revision + 1,
        sites=sites,
        predicates=predicates,
        named_graphs=named_graphs,
    )


def graph_title(graph: str) -> str:
    """A graph's name for a message."""
    return f"the graph <{graph}>" if graph else "the default graph"


def _with_usage(
    entry: Predicate, site: str, default: Usage | None, named: Usage | None
) -> Predicate:
    """The other holders' shares of the counts are not known, so those can only grow."""
    usages = [usage for usage in (default, named) if usage]
    is_shared = entry.sites != (site,)
    triples = max(default.triples if default else 0, entry.triples * is_shared)
    named_triples = max(named.triples if named else 0, entry.named_triples * is_shared)
    return replace(
        entry,
        triples=triples,
        named_triples=named_triples,
        subjects=entry.subjects or triples + named_triples,
        objects=entry.objects or triples + named_triples,
        blank_subjects=entry.blank_subjects or any(usage.blank_subjects for usage in usages),
        blank_objects=entry.blank_objects or any(usage.blank_objects for usage in usages),
    )


def _changes(dictionary: Dictionary, site: str, holdings: Holdings) -> Iterator[str]:
    known, graphs = dictionary.sites[site], holdings.graphs
    for graph in sorted(graphs.keys() - known.graphs.keys()):
        yield f"the store now has data in {graph_title(graph)}"
    for graph in sorted(known.graphs.keys() - graphs.keys()):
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
    if holdings.layout.site.traits.default_view != known.config.traits.default_view:
        yield "the store's default graph is now made of other graphs"


async def _usage(client: ReplicaClient, pattern: str) -> dict[str, Usage]:
    rows = await client.table(
        "SELECT ?p (COUNT(*) AS ?n) (SUM(IF(isBlank(?s), 1, 0)) AS ?subjects) "
        f"(SUM(IF(isBlank(?o), 1, 0)) AS ?objects) {{ {pattern} }} GROUP BY ?p",
        *("p", "n", "subjects", "objects"),
    )
    return {
        row["p"]: Usage(number(row["n"]), number(row["subjects"]) > 0, number(row["objects"]) > 0)
        for row in rows
        if "p" in row
    }
