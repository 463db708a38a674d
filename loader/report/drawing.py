"""Coordinates for the report's pictures. The page's template turns them into SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from federator.catalog.dictionary import Edge
from loader.report.model import Summary
from loader.report.wording import short_name

_ROW = 25
_MARGIN = 14
_CHARACTER = 6.7  # of the 11px monospace labels
_AROUND_LABEL = 62
_MAX_LABEL = 26

# The plot area of the coverage chart.
LEFT, RIGHT, TOP, BOTTOM = 46, 500, 16, 216


class DrawnVertex(NamedTuple):
    """Where a pattern's vertex is drawn."""

    x: float
    y: float
    vertex: int
    is_repeat: bool  # a vertex drawn again, to close a cycle without crossing lines


class DrawnEdge(NamedTuple):
    """A labelled arrow between two drawn vertices."""

    parent: DrawnVertex
    child: DrawnVertex
    predicate: str
    label: str
    points_to_child: bool


class PatternDrawing(NamedTuple):
    """A pattern laid out as a tree."""

    width: float
    height: float
    nodes: list[DrawnVertex]
    links: list[DrawnEdge]


class CoverageChart(NamedTuple):
    """The coverage curve and its axis, in the page's coordinates."""

    steps: str  # an SVG path
    ticks: list[tuple[float, str]]
    plan: tuple[float, float]
    ceiling: float
    budget: float | None  # None if it is far beyond the curve


def draw_pattern(edges: Sequence[Edge]) -> PatternDrawing:
    """A tree from the busiest vertex, growing to the right, with one row for each leaf."""
    ends = [vertex for source, _, target in edges for vertex in (source, target)]
    root = max(sorted(set(ends)), key=lambda v: (ends.count(v), ends[::2].count(v)))
    left, reached, nodes, links = list(edges), {root}, [], []
    rows = 0

    def grow(vertex: int, x: float, is_repeat: bool) -> DrawnVertex:
        nonlocal rows
        branches = []
        for edge in [] if is_repeat else [edge for edge in left if vertex in edge[::2]]:
            left.remove(edge)
            far = edge[2] if edge[0] == vertex else edge[0]
            branches.append((edge, far, far in reached))
            reached.add(far)
        longest = max((len(_label(edge[1])) for edge, _, _ in branches), default=0)
        next_x = round(x + longest * _CHARACTER + _AROUND_LABEL)
        children = [grow(far, next_x, repeat) for _, far, repeat in branches]
        y = (children[0].y + children[-1].y) / 2 if children else _MARGIN + 4 + rows * _ROW
        rows += not children
        node = DrawnVertex(x, y, vertex, is_repeat)
        nodes.append(node)
        for ((source, predicate, _), _, _), child in zip(branches, children, strict=True):
            links.append(DrawnEdge(node, child, predicate, _label(predicate), source == vertex))
        return node

    grow(root, _MARGIN, is_repeat=False)
    width, height = max(node.x for node in nodes), max(node.y for node in nodes)
    return PatternDrawing(width + _MARGIN, height + _MARGIN, nodes, links)


def draw_coverage(summary: Summary) -> CoverageChart:
    """Lay out the chart of coverage against storage."""
    needed = max(summary.coverage[-1].storage, summary.redundancy, 1.005) - 1
    shows_budget = summary.storage - 1 <= 3 * needed
    reach = 1.1 * max(needed, summary.storage - 1 if shows_budget else 0)
    magnitude = 10.0 ** math.floor(math.log10(reach / 6))
    step = next(m * magnitude for m in (1, 2, 5, 10) if m * magnitude >= reach / 6)
    count = math.ceil(reach / step)

    def x(storage: float) -> float:
        return round(LEFT + (storage - 1) / (count * step) * (RIGHT - LEFT), 1)

    def y(share: float) -> float:
        return round(BOTTOM - share * (BOTTOM - TOP), 1)

    steps = " ".join(f"H{x(p.storage)} V{y(p.fragment_share)}" for p in summary.coverage)
    return CoverageChart(
        steps=f"M{LEFT} {BOTTOM} {steps} H{RIGHT}",
        ticks=[(x(1 + n * step), f"{1 + n * step:g}") for n in range(count + 1)],
        plan=(x(summary.redundancy), y(summary.fragment_share)),
        ceiling=y(summary.join_share),
        budget=x(summary.storage) if shows_budget else None,
    )


def _label(predicate: str) -> str:
    name = short_name(predicate)
    return name if len(name) <= _MAX_LABEL else name[: _MAX_LABEL - 1] + "…"
