"""Exact counts under writes.

The dictionary is published again only when answers or plans depend on what has changed.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from msgspec import Struct
from msgspec.structs import replace

from federator.catalog.dictionary import AccessPattern, Dictionary, Predicate
from federator.expressions.pushdown.kinds import kind_of
from federator.sparql.algebra import Triple
from federator.terms import is_blank
from federator.updates.changes.change_set import Changes, user_graph_of
from federator.updates.log.marks import mark_graph

# Plans are made afresh once a count has doubled or halved, unless it is this small.
_NEGLIGIBLE_TRIPLES = 1000


class Counts(Struct, frozen=True, omit_defaults=True):
    """The counts that differ from one revision of a generation's dictionary."""

    generation: int = 0
    revision: int = 0
    graphs: dict[str, dict[str, int]] = {}
    predicates: dict[str, Predicate] = {}
    named_graphs: dict[str, int] = {}

    def applied_to(self, published: Dictionary) -> Dictionary:
        """The dictionary with these counts, if they belong to it."""
        graph = mark_graph(published)  # which format 1 counted
        marked = {name: {graph: 0} for name, s in published.sites.items() if graph in s.graphs}
        if marked:
            published = with_graph_sizes(published, marked)
        if (self.generation, self.revision) != (published.generation, published.revision):
            return published
        return replace(
            with_graph_sizes(published, self.graphs),
            predicates=published.predicates | self.predicates,
            named_graphs=published.named_graphs | self.named_graphs,
        )

    def merged(self, later: "Counts") -> "Counts":
        """These counts, with those that a later write has changed."""
        if (self.generation, self.revision) != (later.generation, later.revision):
            return later
        graphs = {site: self.graphs.get(site, {}) | each for site, each in later.graphs.items()}
        return replace(
            self,
            graphs=self.graphs | graphs,
            predicates=self.predicates | later.predicates,
            named_graphs=self.named_graphs | later.named_graphs,
        )


def with_graph_sizes(dictionary: Dictionary, sizes: Mapping[str, Mapping[str, int]]) -> Dictionary:
    """The dictionary with new sizes, given by site and graph. Empty graphs are left out."""
    sites = dict(dictionary.sites)
    for name, changed in sizes.items():
        graphs = {graph: n for graph, n in {**sites[name].graphs, **changed}.items() if n}
        sites[name] = replace(sites[name], graphs=graphs)
    return replace(dictionary, sites=sites)


def after(dictionary: Dictionary, changes: Changes) -> Dictionary:
    """The dictionary once the changes are made."""
    sizes: dict[str, dict[str, int]] = {site: {} for site in changes.sites}
    named = dict(dictionary.named_graphs)
    by_predicate: dict[tuple[str, bool, int], list[Triple]] = {}
    for sign, (site, graph), triples in changes.signed():
        before = sizes[site].get(graph, dictionary.sites[site].graphs.get(graph, 0))
        sizes[site][graph] = before + sign * len(triples)
        if (user_graph := user_graph_of(graph, dictionary)) is None:
            continue
        if user_graph:
            named[user_graph] = named.get(user_graph, 0) + sign * len(triples)
        for triple in triples:
            by_predicate.setdefault((triple[1], bool(user_graph), sign), []).append(triple)
    predicates = dict(dictionary.predicates)
    for (label, is_named, sign), triples in by_predicate.items():
        predicates[label] = _counted(predicates.get(label, Predicate()), triples, is_named, sign)
    return replace(with_graph_sizes(dictionary, sizes), predicates=predicates, named_graphs=named)


def settle(
    published: Dictionary, before: Dictionary, exact: Dictionary
) -> tuple[Counts, Dictionary | None]:
    """The counts that a write changes, and a new dictionary if it outdates the published one."""
    predicates = {
        label: entry
        for label, entry in exact.predicates.items()
        if entry is not before.predicates.get(label)
    }
    if _same_shape(published, exact) and all(
        _plans_alike(published.predicates.get(label), entry) for label, entry in predicates.items()
    ):
        graphs = {
            name: dict(site.graphs.items() - before.sites[name].graphs.items())
            for name, site in exact.sites.items()
            if site is not before.sites[name]
        }
        named = dict(exact.named_graphs.items() - before.named_graphs.items())
        return Counts(published.generation, published.revision, graphs, predicates, named), None
    return Counts(published.generation, published.revision + 1), revised(exact)


def revised(exact: Dictionary) -> Dictionary:
    """The next revision of a dictionary that has exact counts."""
    patterns = {code: _resized(pattern, exact) for code, pattern in exact.patterns.items()}
    return replace(exact, revision=exact.revision + 1, patterns=patterns)


def _same_shape(published: Dictionary, exact: Dictionary) -> bool:
    return (
        published.buckets == exact.buckets
        and published.named_graphs.keys() == exact.named_graphs.keys()
        and all(
            {graph for graph, size in published.sites[name].graphs.items() if size}
            == {graph for graph, size in site.graphs.items() if size}
            for name, site in exact.sites.items()
        )
    )


def _plans_alike(old: Predicate | None, new: Predicate) -> bool:
    if old is None:
        return False
    fewer, more = sorted(each.triples + each.named_triples for each in (old, new))
    return (
        old.sites == new.sites
        and (old.blank_subjects, old.blank_objects) == (new.blank_subjects, new.blank_objects)
        and old.object_kinds == new.object_kinds
        and more <= max(2 * fewer, _NEGLIGIBLE_TRIPLES)
    )


def _counted(entry: Predicate, triples: list[Triple], is_named: bool, sign: int) -> Predicate:
    """Distinct terms are estimated: in the proportion that they had, or that these triples have."""
    change, before = sign * len(triples), entry.triples + entry.named_triples

    def distinct(known: int, terms: Iterable[str]) -> int:
        if before > len(triples):
            return max(1, round(known * (before + change) / before))
        return max(0, min(known + sign * len(set(terms)), before + change))

    subjects, _, objects = zip(*triples, strict=True)
    if entry.exact_objects:
        uses = Counter(objects)
        listed = {term: n + sign * uses[term] for term, n in entry.frequent_objects.items()}
        entry = replace(entry, frequent_objects={term: n for term, n in listed.items() if n})
    kinds = set(entry.object_kinds)
    if sign > 0 and (kinds or not before):  # those of older triples may be unknown
        kinds.update(map(kind_of, set(objects)))
    return replace(
        entry,
        triples=entry.triples + (0 if is_named else change),
        named_triples=entry.named_triples + (change if is_named else 0),
        subjects=distinct(entry.subjects, subjects),
        objects=distinct(entry.objects, objects),
        exact_distinct=False,
        blank_subjects=entry.blank_subjects or any(map(is_blank, subjects)),
        blank_objects=entry.blank_objects or any(map(is_blank, objects)),
        object_kinds=tuple(sorted(kinds)),
    )


def _resized(pattern: AccessPattern, dictionary: Dictionary) -> AccessPattern:
    fragments = []
    for part in pattern.fragments:
        size = dictionary.sites[part.site].graphs.get(part.graph, 0)
        matches_each = part.matches / part.triples if part.triples else 1 / len(pattern.edges)
        fragments.append(replace(part, triples=size, matches=round(size * matches_each)))
    resized = replace(pattern, fragments=tuple(fragments))
    return replace(resized, matches=sum(part.matches for part in resized.originals))
