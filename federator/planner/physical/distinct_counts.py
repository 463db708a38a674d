"""Counts of distinct subjects and objects, which the dictionary has until a write changes them."""

from collections import Counter
from dataclasses import dataclass

from federator.catalog.dictionary import Dictionary, Predicate
from federator.expressions.pushdown import kinds
from federator.planner.context import PlanningContext
from federator.planner.physical.dictionary_scan import base_triple, holds_what_was_counted
from federator.planner.physical.node import NOTHING, Node, Unary
from federator.sparql import algebra as a
from federator.terms import is_variable

# The loader counts spellings, and a store may take two spellings of a value for one term.
_KEPT_AS_SPELLED = kinds.NODES | kinds.STRINGS | kinds.TAGGED | kinds.CUSTOM


@dataclass(eq=False)
class DistinctCounts(Unary):
    """COUNTs over one triple pattern, in all or by its predicate.

    The child computes the same from the sites. It runs if the dictionary is no longer exact.
    """

    triple: a.Triple
    by_predicate: bool
    counted: dict[str, str | None]  # by column: the variable whose values count; None for rows

    def derive(self) -> None:
        self.bindable, self.cost = NOTHING, self.estimate.rows

    def label(self) -> tuple[str, str]:
        return "dictionary scan", f"of {' '.join(self.triple)}"

    def counts(self, exact: Dictionary) -> dict[str, dict[str, int]] | None:
        """For each predicate ("" for all), the count in each column. None if they are not known."""
        subject, predicate, object_ = self.triple
        entries = exact.predicates
        if not is_variable(predicate):
            entries = {predicate: entries.get(predicate, Predicate())}
        if not holds_what_was_counted(exact) or not all(map(_is_exact, entries.values())):
            return None
        known: dict[str, dict[str | None, int]] = {
            name: {None: entry.triples, subject: entry.subjects}
            | ({object_: entry.objects} if _has_exact_objects(entry) else {})
            for name, entry in entries.items()
        }
        if is_variable(predicate) and not self.by_predicate:
            triples = sum(entry.triples for entry in entries.values())
            known = {"": {None: triples, predicate: len(entries)}}
            if subjects := _all_subjects(exact):
                known[""][subject] = subjects
        if not all(each.keys() >= set(self.counted.values()) for each in known.values()):
            return None
        return {
            name: {column: each[variable] for column, variable in self.counted.items()}
            for name, each in known.items()
        }


def with_distinct_counts(
    grouped: Node, rows: Node, group: a.Group, context: PlanningContext
) -> Node:
    """`grouped`, which is this grouping of the `rows`, from the dictionary if that has it."""
    if not (triple := base_triple(rows, context)) or not is_variable(triple[2]):
        return grouped
    if group.keys and group.keys != (triple[1],):
        return grouped
    counted: dict[str, str | None] = {}
    for column, each in group.aggregates:
        if each.name != "COUNT" or not (each.argument is None or each.argument in rows.variables):
            return grouped
        counted[column] = str(each.argument) if each.distinct and each.argument else None
    if not any(counted.values()):
        return grouped
    node = DistinctCounts(grouped, triple, bool(group.keys), counted)
    return grouped if node.counts(context.dictionary) is None else node


def _is_exact(entry: Predicate) -> bool:
    return entry.exact_distinct and not entry.named_triples


def _has_exact_objects(entry: Predicate) -> bool:
    return bool(entry.object_kinds) and _KEPT_AS_SPELLED.issuperset(entry.object_kinds)


def _all_subjects(dictionary: Dictionary) -> int | None:
    """Each subject is in one characteristic set, but only the largest sets may be listed."""
    listed: Counter[str] = Counter()
    for each in dictionary.characteristic_sets:
        listed.update(dict.fromkeys(each.triples, each.subjects))
    if listed != {name: entry.subjects for name, entry in dictionary.predicates.items()}:
        return None
    return sum(each.subjects for each in dictionary.characteristic_sets)
