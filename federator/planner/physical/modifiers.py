"""Projection, DISTINCT and LIMIT, done on the sites as far as is safe."""

from dataclasses import replace

from federator.planner import plan
from federator.planner.context import Context
from federator.planner.physical.joins import is_too_deep
from federator.sparql import algebra as a
from federator.sparql import scope


def project(node: plan.Node, variables: tuple[str, ...], context: Context) -> plan.Node:
    if node.variables == variables:
        return node
    if isinstance(node, plan.Remote) and context.can_push(node.parts, "Project"):
        return node.wrapped(
            lambda part: _projected(part, variables), plan.narrowed(node.estimate, variables)
        )
    return plan.Projected(node, variables)


def _projected(part: a.Pattern, variables: tuple[str, ...]) -> a.Pattern:
    if isinstance(part, a.Slice):
        return a.Slice(_projected(part.pattern, variables), part.offset, part.limit)
    if isinstance(part, a.Project) and set(variables) <= set(part.variables):
        return a.Project(part.pattern, variables)
    return a.Project(part, variables)


def distinct_on_sites(node: plan.Node, context: Context) -> plan.Node:
    """Fewer duplicates, where their number does not matter."""
    if not isinstance(node, plan.Remote) or not context.can_push(node.parts, "Distinct"):
        return node

    def wrap(part: a.Pattern) -> a.Pattern:
        if isinstance(part, a.Distinct):
            return part
        explicit = isinstance(part, a.Project)
        return a.Distinct(part if explicit else a.Project(part, scope.in_scope(part)))

    return node.wrapped(wrap, node.estimate.capped(node.estimate.combinations(node.variables)))


def distinct(node: plan.Node, context: Context) -> plan.Node:
    pushed = distinct_on_sites(node, context)
    if pushed is not node and isinstance(pushed, plan.Remote):
        if len(pushed.parts) == 1 or pushed.locality:
            return pushed
    return plan.Deduplicated(pushed)


def sort(
    node: plan.Node, keys: tuple[a.SortKey, ...], top: int | None, context: Context
) -> tuple[plan.Node, bool]:
    """What the sites can do of an ORDER BY, and whether that is all of it."""
    used = [key.expression for key in keys]
    if any(scope.has_exists(each) or scope.is_volatile(each) for each in used):
        return node, False
    if (
        isinstance(node, plan.Remote)
        and context.can_push(node.parts, "OrderBy", *used)
        and context.order_alike(node.parts)
        and not is_too_deep(node.wrapped(lambda part: a.OrderBy(part, keys)))
    ):
        if len(node.parts) == 1 and context.dialect(*node.parts).streams:
            ordered = node.wrapped(lambda part: a.OrderBy(part, keys))
            ordered.ordered = True
            return ordered, True
        if top is not None and context.can_push(node.parts, "Slice"):
            estimate = node.estimate.capped(top * len(node.parts))
            return node.wrapped(lambda p: a.Slice(a.OrderBy(p, keys), 0, top), estimate), False
    if top is None:
        return node, False

    def best(child: plan.Node) -> plan.Node:
        child, whole = sort(child, keys, top, context)
        return first_rows(child, top, context) if whole else child

    variables = set().union(*map(scope.expression_variables, used))
    match node:
        case plan.Concatenated(parts):
            return plan.Concatenated(tuple(best(part) for part in parts)), False
        case plan.Computed(child, variable) if variable not in variables:
            return replace(node, child=best(child)), False
        case plan.Joined("optional", left, right):
            if variables.intersection(right.variables) <= left.certain:
                return replace(node, left=best(left), bind=True), False
    return node, False


def slice_(node: plan.Node, offset: int, limit: int | None, context: Context) -> plan.Node:
    if limit == 0:
        return plan.Table(node.variables)
    if isinstance(node, plan.Remote) and len(node.parts) == 1:
        if context.can_push(node.parts, "Offset" if offset else "Slice"):
            estimate = node.estimate if limit is None else node.estimate.capped(limit)
            return node.wrapped(lambda part: a.Slice(part, offset, limit), estimate)
    if limit is not None and context.optimise:
        node = first_rows(node, offset + limit, context)
    return plan.Sliced(node, offset, limit)


def first_rows(node: plan.Node, count: int, context: Context) -> plan.Node:
    """A node that yields at least its first `count` rows, and tries to spare the rest."""
    match node:
        case plan.Remote(parts) if context.can_push(parts, "Slice"):
            estimate = node.estimate.capped(count * len(parts))
            return node.wrapped(lambda part: a.Slice(part, 0, count), estimate)
        case plan.Projected(child) | plan.Computed(child):
            return replace(node, child=first_rows(child, count, context))
        case plan.Concatenated(branches):
            return plan.Concatenated(tuple(first_rows(each, count, context) for each in branches))
        case plan.Joined("optional", left):
            return replace(node, left=first_rows(left, count, context), bind=True)
        case plan.Joined("inner", left, right) if set(left.variables).isdisjoint(right.variables):
            left, right = first_rows(left, count, context), first_rows(right, count, context)
            return replace(node, left=left, right=right)
        case plan.Deduplicated(plan.Remote(parts) as remote):
            if all(isinstance(part, a.Distinct) for part in parts.values()):
                return plan.Deduplicated(first_rows(remote, count, context))
    return _lazy(node)


def _lazy(node: plan.Node) -> plan.Node:
    match node:
        case plan.Joined(_, left):
            return replace(node, left=_lazy(left), bind=True, lazy=True)
        case plan.Filtered() | plan.Computed() | plan.Projected() | plan.Deduplicated():
            return replace(node, child=_lazy(node.child))
    return node
