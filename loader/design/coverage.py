"""How much of the workload would have fragments under other storage budgets."""

from collections import Counter

from loader.design.layout import Layout
from loader.design.reads import workload_reads
from loader.design.routing import share_of
from loader.workload.model import Workload

_MAX_POINTS = 80


def coverage_curve(workload: Workload, layout: Layout) -> list[tuple[float, float]]:
    """Redundancy, and the share of queries whose joins each have their own fragment.

    Vertical fragments are added by queries per triple, past the budget too. Only the patterns that
    the design measured take part, so that this costs no pass over the data.
    """
    workload = workload.on_data(layout.predicates, layout.named_graphs, layout.union_default_graph)
    reads = workload_reads(workload, {}, layout.predicates)
    needs = [(read, {part.code for part in read.joins()}) for read in reads]
    needs = [(read, need) for read, need in needs if need and need <= layout.measured.keys()]
    queries: Counter[str] = Counter()
    for read, need in needs:
        queries.update(dict.fromkeys(need, round(read.queries)))
    order = sorted(queries, key=lambda code: (layout.measured[code] / queries[code], code))

    points = [(1.0, 0.0)]
    step = len(order) // _MAX_POINTS + 1
    for end in range(len(order), 0, -step)[::-1]:
        stored = set(order[:end])
        triples = sum(layout.measured[code] for code in stored)
        share = share_of((read for read, need in needs if need <= stored), reads)
        points.append((1 + triples / layout.triples, share))
    return points
