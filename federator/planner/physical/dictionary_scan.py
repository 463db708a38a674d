"""Counts of triples by predicate or by class, which the dictionary has without asking a site."""

from dataclasses import dataclass

from federator.catalog.dictionary import Dictionary
from federator.planner.context import PlanningContext
from federator.planner.physical.node import NOTHING, Node, Unary
from federator.planner.physical.remote_scan import RemoteScan
from federator.sparql import algebra as a
from federator.terms import is_variable


@dataclass(eq=False)
class DictionaryScan(Unary):
    """The matches of one triple pattern, counted by its predicate, its object, or neither.

    The child asks the sites for the same. It runs if a write has left the dictionary short of it.
    """

    triple: a.Triple
    keys: tuple[str, ...]
    count: str | None  # the column for the number of matches, if that is wanted

    def derive(self) -> None:
        self.bindable, self.cost = NOTHING, self.estimate.rows

    def label(self) -> tuple[str, str]:
        return "dictionary scan", f"of {' '.join(self.triple)}"

    def counts(self, exact: Dictionary) -> dict[str, int] | None:
        """The count for each value of the key ("" if none), or None if they are not known."""
        _, predicate, object_ = self.triple
        sizes = {name: entry.triples for name, entry in exact.predicates.items()}
        if not holds_what_was_counted(exact):
            return None
        if is_variable(predicate):
            counts = sizes
        elif is_variable(object_) and not self.keys:
            counts = {"": sizes.get(predicate, 0)}
        elif (objects := _objects(exact, predicate)) is None:
            return None
        else:
            counts = objects if self.keys else {"": objects.get(object_, 0)}
        counts = counts if self.keys else {"": sum(counts.values())}
        return {key: count for key, count in counts.items() if count}


def holds_what_was_counted(exact: Dictionary) -> bool:
    """False if the sites have taken some triples of the default graph for one."""
    stored = sum(site.graphs.get(exact.base_graph, 0) for site in exact.sites.values())
    return stored == sum(entry.triples for entry in exact.predicates.values())


def base_triple(scan: Node, context: PlanningContext) -> a.Triple | None:
    """The scan's one triple pattern, if it reads every subject of the loaded default graph."""
    dictionary = context.dictionary
    if not isinstance(scan, RemoteScan) or dictionary.adopted or not context.optimise:
        return None
    match next(iter(scan.parts.values())):
        case a.Graph(a.Bgp((triple,)), name) if name[1:-1] == dictionary.base_graph:
            is_open = is_variable(triple[0]) and len(set(triple)) == 3
            return triple if is_open and scan.triples == (triple,) else None
    return None


def counted_triple(scan: Node, keys: tuple[str, ...], context: PlanningContext) -> a.Triple | None:
    """The scan's one triple pattern, if the dictionary counts its matches by these variables."""
    if not (triple := base_triple(scan, context)):
        return None
    (_, predicate, object_), dictionary = triple, context.dictionary
    if is_variable(predicate):
        return triple if is_variable(object_) and keys in ((), (predicate,)) else None
    if is_variable(object_) and not keys:
        return triple
    by_object = keys == (object_,) or (not keys and object_[0] == "<")
    return triple if by_object and _objects(dictionary, predicate) is not None else None


def _objects(dictionary: Dictionary, predicate: str) -> dict[str, int] | None:
    entry = dictionary.predicates.get(predicate)
    if not entry or not entry.exact_objects or entry.named_triples:
        return None
    is_complete = sum(entry.frequent_objects.values()) == entry.triples
    return entry.frequent_objects if is_complete else None
