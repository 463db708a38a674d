"""The data dictionary: what is stored where, and how much of it.

Terms and predicates are in N-Triples syntax; the names of graphs on the sites are bare IRIs.
Counts only steer plans. Answers depend on: which predicates and named graphs are listed, where
they live, the blank-node flags, the kinds of object, and which site graphs are not empty.
"""

import hashlib
from collections.abc import Collection
from typing import Literal, TypeAlias
from urllib.parse import unquote

from msgspec import Struct, field

from federator.catalog.site_config import SiteConfig
from federator.terms import RESERVED_PREFIX

FORMAT_VERSION = 2
BUCKETS = 256

# What a store rejects or normalises inside our URN. Few enough that a site can undo it in a query.
GRAPH_NAME_ESCAPES = {"/": "%2F", "?": "%3F", "#": "%23", "[": "%5B", "]": "%5D", "%": "%25"}
_ESCAPE_NAME = str.maketrans(GRAPH_NAME_ESCAPES)

# Subject vertex, predicate, object vertex. Vertices are numbered from 0.
Edge: TypeAlias = tuple[int, str, int]

# The graphs in whose merge a pattern is matched, sorted: "" is the default graph.
Scope: TypeAlias = tuple[str, ...]
ALL_NAMED = "*"
DEFAULT_SCOPE: Scope = ("",)
UNION_SCOPE: Scope = ("", ALL_NAMED)


class Predicate(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One predicate's place in the base, for the default graph and named graphs alike."""

    # None listed: spread by subject. One: whole there. Several (adopted only): may overlap.
    sites: tuple[str, ...] = ()
    triples: int = 0  # in the default graph
    named_triples: int = 0
    subjects: int = 0
    objects: int = 0
    exact_distinct: bool = False  # those two are as the loader counted them, with no write since
    frequent_objects: dict[str, int] = field(default_factory=dict)
    exact_objects: bool = False  # those are IRIs, and writes keep their counts exact
    blank_subjects: bool = False
    blank_objects: bool = False
    # Every kind of term among its objects (`expressions.pushdown.kinds`). None listed: unknown.
    object_kinds: tuple[str, ...] = ()
    frequency: int = 0  # workload queries that use it

    def triples_in(self, scope: Scope) -> int:
        """At least the number of its triples in these graphs."""
        return self.triples * ("" in scope) + self.named_triples * any(scope)


class Fragment(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One graph on one site, holding at least the edges of its matches.

    A minterm's matches have each vertex in `equals` equal to that term, and each other vertex in
    the pattern's `constants` equal to none of them. With `equals` None, the fragment has all
    matches that no minterm has: the remainder or, with no minterms, the vertical fragment.
    """

    graph: str
    site: str
    equals: dict[int, str] | None = None
    triples: int = 0
    matches: int = 0
    frequency: int = 0


class AccessPattern(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A pattern whose matches are stored, in one of two ways.

    - On single sites: a vertical fragment, or minterms and a remainder. Fragments with one graph
      name are copies of each other; a replicated predicate is one edge with a copy on every site.
    - Partitioned, if it has a `centre`: each site holds the matches whose centre hashes to it.
      One edge at the centre has a predicate that the pattern uses nowhere else, so reading that
      edge gives a site its own matches only.
    """

    edges: tuple[Edge, ...]  # in canonical order
    fragments: tuple[Fragment, ...]
    # Each leads to a new vertex, its higher one. A fragment has all such triples of its matches.
    optional: tuple[Edge, ...] = ()
    scope: Scope = DEFAULT_SCOPE
    centre: int | None = None
    buckets: tuple[str, ...] = ()  # the site for each bucket of the centre
    # Per vertex, the terms of its simple predicates: IRIs and strings, which no store respells.
    constants: dict[int, tuple[str, ...]] = field(default_factory=dict)
    matches: int = 0
    distinct: tuple[int, ...] = ()  # per vertex of `edges`
    frequency: int = 0

    @property
    def originals(self) -> tuple[Fragment, ...]:
        """The fragments, without their copies."""
        if self.centre is not None:
            return self.fragments
        first: dict[object, Fragment] = {}
        for fragment in self.fragments:
            minterm = None if fragment.equals is None else frozenset(fragment.equals.items())
            first.setdefault(minterm, fragment)
        return tuple(first.values())

    def copies_of(self, original: Fragment) -> list[Fragment]:
        """The fragment itself, and every other with the same content."""
        if self.centre is not None:
            return [original]
        return [fragment for fragment in self.fragments if fragment.equals == original.equals]

    def branches(self) -> list[tuple[Edge, ...]]:
        """The plain patterns whose matches make up the fragments: `edges` alone, and with the
        path to each optional edge."""
        paths: dict[int, tuple[Edge, ...]] = {}
        for edge in self.optional:
            near, far = sorted(edge[::2])
            paths[far] = (*paths.get(near, ()), edge)
        return [self.edges + path for path in ((), *paths.values())]


class CharacteristicSet(Struct, frozen=True):
    """The subjects that have exactly these predicates, in any graph, as of the last design."""

    subjects: int
    triples: dict[str, int]  # of those subjects, by predicate


class Site(Struct, frozen=True, kw_only=True):
    """One site: how to reach it, and what it holds."""

    config: SiteConfig
    # Triples per graph of ours on this site. On an adopted site, "" is its default graph.
    graphs: dict[str, int] = field(default_factory=dict)


class Dictionary(Struct, frozen=True, kw_only=True):
    """One generation of a federation: its sites, its layout and its statistics."""

    format: int = FORMAT_VERSION
    federation: str  # random, so that federations can share a site
    generation: int
    revision: int = 0  # raised when a write changes this generation's dictionary
    switches: int = 0  # of generations so far, counted from the first in a shared catalog
    created: str = ""
    adopted: bool = False
    strategy: Literal["vertical", "horizontal"] = "vertical"
    storage: float = 1.5
    min_support: float = 0.001
    union_default_graph: bool = False  # the design is for a federator that runs with this
    workload_queries: int = 0
    base_graph: str = ""  # the same name on every site; "" when adopted
    named_prefix: str = ""  # "" when adopted: named graphs keep their own names
    buckets: tuple[str, ...] = ()  # the site for each subject bucket; none when adopted
    sites: dict[str, Site]
    predicates: dict[str, Predicate]
    patterns: dict[str, AccessPattern] = field(default_factory=dict)  # by canonical code
    named_graphs: dict[str, int] = field(default_factory=dict)  # the user's, with their sizes
    characteristic_sets: tuple[CharacteristicSet, ...] = ()  # the largest, so not every subject

    def subject_site(self, subject: str) -> str:
        """The site that the term's hash names."""
        return self.buckets[subject_bucket(subject)]

    def home(self, subject: str, predicate: str) -> str:
        """The one site whose base holds such a triple. A new predicate is spread by subject."""
        entry = self.predicates.get(predicate)
        return entry.sites[0] if entry and entry.sites else self.subject_site(subject)

    def site_graph(self, user_graph: str) -> str:
        """The name on the sites of one of the user's named graphs."""
        name = user_graph[1:-1]
        return name if self.adopted else self.named_prefix + name.translate(_ESCAPE_NAME)

    def user_graph(self, site_graph: str) -> str:
        """The user's name for a named graph on the sites: the reverse of `site_graph`."""
        name = site_graph.removeprefix(self.named_prefix)
        return f"<{name if self.adopted else unquote(name)}>"


def subject_bucket(subject: str) -> int:
    """The first byte of the term's MD5, which any SQL engine can compute too.

    Literals, which only a partitioned fragment hashes, share a bucket: stores respell them.
    """
    if subject[0] == '"':
        return 0
    return hashlib.md5(subject.encode(), usedforsecurity=False).digest()[0]


def graphs_in(scope: Scope, named_graphs: Collection[str]) -> frozenset[str]:
    """Those of the scope's graphs that exist, given the named graphs that do."""
    named = named_graphs if ALL_NAMED in scope else ()
    return frozenset(graph for graph in (*scope, *named) if not graph or graph in named_graphs)


def graph_prefix(federation: str, generation: int | None = None) -> str:
    """What the names of a federation's graphs, or of one generation's, start with."""
    prefix = f"{RESERVED_PREFIX}graph:{federation}:"
    return prefix if generation is None else f"{prefix}{generation}:"
