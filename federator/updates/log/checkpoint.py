"""What stays of the write log: each site's last write id, and exact counts.

The dictionary is published again only when answers or plans depend on what has changed.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from federator.catalog.base import Catalog
from federator.catalog.dictionary import AccessPattern, Dictionary, Predicate
from federator.errors import InputError
from federator.expressions.pushdown.kinds import kind_of
from federator.sparql.algebra import Triple
from federator.terms import is_blank
from federator.updates.changes.change_set import Changes, user_graph_of

# Plans are made afresh once a count has doubled or halved, unless it is this small.
_NEGLIGIBLE_TRIPLES = 1000


class Checkpoint(Struct, frozen=True, omit_defaults=True):
    """The last write ids, and the counts that differ from one revision of the dictionary."""

    revision: int = 0
    write_ids: dict[str, str] = field(default_factory=dict, name="stamps")  # each site's last write
    graphs: dict[str, dict[str, int]] = field(default_factory=dict)
    predicates: dict[str, Predicate] = field(default_factory=dict)
    named_graphs: dict[str, int] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)  # see versions.py

    def applied_to(self, published: Dictionary) -> Dictionary:
        """The dictionary with these counts, if they belong to its revision."""
        if self.revision != published.revision:
            return published
        return replace(
            with_graph_sizes(published, self.graphs),
            predicates=published.predicates | self.predicates,
            named_graphs=published.named_graphs | self.named_graphs,
        )


def write_id_graph(dictionary: Dictionary) -> str:
    """The name of the graph on a site whose one triple holds the id of its last write."""
    return dictionary.base_graph + ":stamp"


def checkpoint_path(folder: Catalog, generation: int) -> Path:
    """The file of a generation's checkpoint."""
    return folder.generation_path(generation) / "ledger.json"


def read_checkpoint(folder: Catalog, generation: int) -> Checkpoint:
    """A generation's checkpoint, which is empty before its first write."""
    path = checkpoint_path(folder, generation)
    try:
        return msgspec.json.decode(path.read_bytes(), type=Checkpoint)
    except FileNotFoundError:
        return Checkpoint()
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


def with_exact_counts(folder: Catalog, dictionary: Dictionary) -> Dictionary:
    """A published dictionary, with the counts that writes have changed since."""
    return read_checkpoint(folder, dictionary.generation).applied_to(dictionary)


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
    published: Dictionary, exact: Dictionary, write_ids: dict[str, str]
) -> tuple[Checkpoint, Dictionary | None]:
    """The checkpoint after a write, and a new dictionary if the published one is outdated."""
    predicates = {
        label: entry
        for label, entry in exact.predicates.items()
        if entry is not published.predicates.get(label)
    }
    if _same_shape(published, exact) and all(
        _plans_alike(published.predicates.get(label), entry) for label, entry in predicates.items()
    ):
        graphs = {
            name: dict(site.graphs.items() - published.sites[name].graphs.items())
            for name, site in exact.sites.items()
        }
        named = dict(exact.named_graphs.items() - published.named_graphs.items())
        return Checkpoint(published.revision, write_ids, graphs, predicates, named), None
    revision = published.revision + 1
    patterns = {code: _resized(pattern, exact) for code, pattern in exact.patterns.items()}
    return Checkpoint(revision, write_ids), replace(exact, revision=revision, patterns=patterns)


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
