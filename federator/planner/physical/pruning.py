"""Fetch only the columns that something above uses, and no duplicates where they do not count."""

from dataclasses import replace

from federator.planner import plan
from federator.planner.context import Context
from federator.planner.physical.aggregation import IGNORE_DUPLICATES
from federator.planner.physical.modifiers import distinct_on_sites, project
from federator.sparql import scope


def prune(node: plan.Node, needed: set[str], as_set: bool, context: Context) -> plan.Node:
    """A node with at least the needed columns. With `as_set`, only which rows occur matters."""
    if not context.optimise:
        return node

    def below(child: plan.Node, more: set[str], child_as_set: bool = as_set) -> plan.Node:
        return prune(child, needed | more, child_as_set, context)

    match node:
        case plan.Remote():
            kept = project(node, tuple(v for v in node.variables if v in needed), context)
            narrower = len(kept.variables) < len(node.variables)
            worthwhile = as_set and narrower and node.repeatable and not node.ordered
            return distinct_on_sites(kept, context) if worthwhile else kept
        case plan.Joined(kind, left, right, condition):
            used = set(left.variables).intersection(right.variables)
            used |= condition.variables if condition else set()
            if kind == "minus":
                right = prune(right, used, True, context)
            else:
                right = below(right, used)
            return replace(node, left=below(left, used), right=right)
        case plan.Concatenated(parts):
            return plan.Concatenated(tuple([below(part, set()) for part in parts]))
        case plan.Computed(child, variable) if variable not in needed:
            return below(child, set())
        case plan.Computed(child, _, formula) | plan.Filtered(child, formula):
            repeats = as_set and not scope.is_volatile(formula.expression)
            return replace(node, child=below(child, formula.variables, repeats))
        case plan.GraphNamed(child, _, on_site):
            return replace(node, child=below(child, {on_site}))
        case plan.Sorted(child, keys, top):
            return replace(node, child=below(child, {key for key, _ in keys}, as_set and not top))
        case plan.Projected(child, columns):
            kept_columns = tuple(column for column in columns if column in needed)
            return project(prune(child, set(kept_columns), as_set, context), kept_columns, context)
        case plan.Deduplicated(child):
            return plan.Deduplicated(prune(child, set(child.variables), True, context))
        case plan.Sliced(child):
            return replace(node, child=below(child, set(), False))
        case plan.Grouped(child, group_keys, aggregates):
            used = {*group_keys, *[str(each.argument) for _, each in aggregates]}
            if any(each.distinct and each.argument is None for _, each in aggregates):
                used.update(child.variables)
            counted = any(not (x.distinct or x.name in IGNORE_DUPLICATES) for _, x in aggregates)
            return replace(node, child=prune(child, used, not counted, context))
    return node
