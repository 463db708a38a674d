"""Counts from the dictionary, as of the last write."""

from federator.execution.context import ExecutionContext
from federator.execution.streams import Batches, Bindings, in_batches
from federator.planner.physical.dictionary_scan import DictionaryScan
from federator.planner.physical.distinct_counts import DistinctCounts
from federator.terms import integer


def dictionary_scan_rows(
    node: DictionaryScan, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """One row for each value of the key that has a match."""
    counts = node.counts(context.exact_dictionary())
    if counts is None:
        return context.rows(node.child)
    return in_batches(
        [
            tuple([integer(count) if name == node.count else key for name in node.variables])
            for key, count in counts.items()
        ]
    )


def distinct_counts_rows(
    node: DistinctCounts, bindings: Bindings | None, context: ExecutionContext
) -> Batches:
    """One row, or one for each predicate."""
    counts = node.counts(context.exact_dictionary())
    if counts is None:
        return context.rows(node.child)
    rows = []
    for predicate, by_column in counts.items():
        terms = {node.triple[1]: predicate} | {c: integer(n) for c, n in by_column.items()}
        rows.append(tuple([terms.get(name, "") for name in node.variables]))
    return in_batches(rows)
