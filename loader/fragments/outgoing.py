"""Which quads go to which site and graph, and the counts that the sites must then report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from federator.catalog.dictionary import Dictionary
from loader.fragments import sql
from loader.fragments.engine import SqlEngine
from loader.fragments.ids import TermIds
from loader.fragments.matcher import Matcher, fragment_numbers
from loader.fragments.values import TypedLiterals


class GraphCount(NamedTuple):
    """The range of sizes that a store may report for a graph."""

    exact: int
    lowest: int  # what is left if the store merges all literals of equal value


class SiteGraph(NamedTuple):
    """A graph that has rows in the table `outgoing`."""

    site: int
    g: int
    name: str
    size: GraphCount


class Staged(NamedTuple):
    """The staged tables, and what is known of them."""

    engine: SqlEngine
    ids: TermIds
    typed: TypedLiterals
    matcher: Matcher
    named_graphs: Mapping[str, int]


class Outgoing:
    """The SQL for some sites' quads. A site's number is its place among those."""

    def __init__(self, staged: Staged, dictionary: Dictionary, sites: Sequence[str]) -> None:
        self._staged = staged
        self._dictionary = dictionary
        self._sites = {site: number for number, site in enumerate(sites)}
        self._names = {0: dictionary.base_graph}
        for name, g in staged.ids.of(staged.named_graphs).items():
            self._names[g] = dictionary.site_graph(name)

    def fragments(self) -> Iterator[str]:
        """For each pattern, the rows for `site_fragments`. Valid until the next is taken."""
        for pattern in self._dictionary.patterns.values():
            here = []
            for number, each in zip(fragment_numbers(pattern), pattern.fragments, strict=True):
                if each.site in self._sites:
                    g = -len(self._names)
                    self._names[g] = each.graph
                    here.append((number, self._sites[each.site], g))
            if here:
                graphs = self._staged.engine.numbers(here, "fragment", "site", "g")
                rows = self._staged.matcher.triples(pattern)
                yield sql.SITE_FRAGMENTS.format(rows=rows, graphs=graphs)

    def quads(self) -> str:
        """The rows for `outgoing`: what `Dictionary.home` puts on the sites, and the fragments."""
        dictionary, sites, numbers = self._dictionary, self._sites, self._staged.engine.numbers
        placed = {p: entry.sites[0] for p, entry in dictionary.predicates.items() if entry.sites}
        ids = self._staged.ids.of(placed)
        whole = [(ids[p], sites[home]) for p, home in placed.items() if home in sites]
        buckets = [(n, sites[home]) for n, home in enumerate(dictionary.buckets) if home in sites]
        base = sql.SITE_BASE.format(
            whole=numbers(whole, "p", "site"),
            placed=numbers([(p,) for p in ids.values()], "p"),
            buckets=numbers(buckets, "bucket", "site"),
        )
        return sql.SITE_QUADS.format(base=base)

    def graphs(self) -> list[SiteGraph]:
        """The graphs in `outgoing`, once that is made."""
        engine = self._staged.engine
        merges = engine.rows(sql.GRAPH_MERGES) if self._staged.typed.mergeable else []
        merged = {(site, g): count for site, g, count in merges}
        return [
            SiteGraph(site, g, self._names[g], GraphCount(size, size - merged.get((site, g), 0)))
            for site, g, size in sorted(engine.rows(sql.GRAPH_SIZES))
        ]

    def name_graphs(self, graphs: Sequence[SiteGraph], per_graph: bool) -> None:
        """Make `graph_names`, which has what follows a triple on its line.

        That is its graph's name; or `per_graph`, a control character and its place in `graphs`.
        """
        sites = self._dictionary.sites
        defaults = [site in sites and sites[site].config.default_graph for site in self._sites]

        def ending(place: int, graph: SiteGraph) -> str:
            if per_graph:
                return f".\x1f{place}"
            return "." if graph.name == defaults[graph.site] else f"<{graph.name}> ."

        rows = ((str(each.site), str(each.g), ending(n, each)) for n, each in enumerate(graphs))
        engine = self._staged.engine
        engine.execute(sql.NAME_GRAPHS.format(rows=engine.texts(rows, "site", "g", "ending")))
