"""Property paths with `*`, `+`, `?` or Jena's `{n,m}`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from federator.planner.context import PlanningContext
from federator.planner.cost.estimates import REQUEST_COST, Estimate
from federator.planner.physical.node import NOTHING, Node
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.project import projected
from federator.planner.rules.paths import expand_path, may_be_empty
from federator.sparql import algebra as a
from federator.sparql import scope


@dataclass(eq=False)
class PathClosure(Node):
    """The pairs of terms that a repeated step connects, found frontier by frontier."""

    subject: str
    object: str
    modifier: str
    ends: tuple[str, str]  # the variables of `forward` and `backward`
    forward: Node  # one step, planned for a known start
    backward: Node  # the same step, planned for a known end
    nodes: Node  # every subject and object, in `ends[0]`, for paths of length zero
    known_nodes: frozenset[str] = NOTHING  # variables whose values are certainly among `nodes`

    def __post_init__(self) -> None:
        self.variables = scope.variables_in((self.subject, self.object))
        self.certain = self.bindable = frozenset(self.variables)
        self.repeatable = True
        step = self.forward.estimate.rows
        if self.subject in self.certain and self.object in self.certain:
            starts = step + (0.0 if self.modifier == "+" else self.nodes.estimate.rows)
            rows = starts + 3 * step
        else:
            starts = rows = step**0.5 + 1 if self.variables else 1.0
        self.estimate = Estimate(rows, dict.fromkeys(self.variables, starts))
        self.cost = rows + 3 * REQUEST_COST

    def label(self) -> tuple[str, str]:
        return "path", f"{self.subject} (step){self.modifier} {self.object}"

    def inputs(self) -> Iterator[Node]:
        yield self.forward
        yield self.backward

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        steps = {step: step.pruned(set(self.ends), True, context) for step in set(self.inputs())}
        nodes = self.nodes.pruned({self.ends[0]}, True, context)
        return replace(
            self, forward=steps[self.forward], backward=steps[self.backward], nodes=nodes
        )


@dataclass(eq=False)
class CountedPath(PathClosure):
    """The same with `{least,most}`: a pair comes once for each way, unless `as_set`.

    `modifier` says only whether the path may be empty.
    """

    least: int = 0
    most: int | None = None
    as_set: bool = False

    def label(self) -> tuple[str, str]:
        most = "" if self.most is None else self.most
        return "path", f"{self.subject} (step){{{self.least},{most}}} {self.object}"

    def pruned(self, needed: set[str], as_set: bool, context: PlanningContext) -> Node:
        return replace(self, as_set=as_set)


def plan_path(pattern: a.PathPattern, planner: PhysicalPlanner, hints: Hints) -> PathClosure:
    """Plan a repeated path. All other paths have been expanded by now."""
    repeated = pattern.path
    assert isinstance(repeated, a.Repeat | a.Counted)
    context, path = planner.context, repeated.path
    start, end, predicate = (context.names.fresh() for _ in range(3))

    def planned(part: a.Pattern, known: str, columns: tuple[str, ...]) -> Node:
        return projected(planner.plan(part, Estimate(1.0, {known: 1.0})), columns, context)

    step = expand_path(start, path, end, context.names)
    forward = planned(step, start, (start, end))
    backward = forward if isinstance(path, str) else planned(step, end, (start, end))
    either_end = (a.Bgp(((start, predicate, end),)), a.Bgp(((end, predicate, start),)))
    nodes = planned(a.Union(either_end), start, (start,))
    subject, object_ = pattern.subject, pattern.object
    steps = ((start, end), forward, backward, nodes)
    if isinstance(repeated, a.Counted):
        least, most = repeated.least, repeated.most
        return CountedPath(subject, object_, "+" if least else "*", *steps, least=least, most=most)
    modifier = "*" if repeated.modifier == "+" and may_be_empty(path) else repeated.modifier
    return PathClosure(subject, object_, modifier, *steps)
