"""GROUP BY on the sites: whole where a group is on one site, and in parts where it is not."""

from federator.planner import plan
from federator.planner.context import Context
from federator.planner.physical.joins import is_too_deep
from federator.planner.rules.blank_nodes import may_be_blank
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import integer

# How the sites' partial results are put together.
_COMBINED_BY = {"COUNT": "SUM", "SUM": "SUM", "MIN": "MIN", "MAX": "MAX", "SAMPLE": "SAMPLE"}
# A site would take a stored blank node for an IRI here.
_TELL_BLANK_NODES = frozenset({"MIN", "MAX", "GROUP_CONCAT"})
IGNORE_DUPLICATES = frozenset({"MIN", "MAX", "SAMPLE"})
# Oxigraph recurses on each, and its server aborts when the stack runs out.
_MOST_PUSHED_AGGREGATES = 64


def group_on_sites(node: plan.Node, group: a.Group, context: Context) -> plan.Node | None:
    if not isinstance(node, plan.Remote) or not _sites_can_aggregate(node, group, context):
        return None
    estimate = plan.grouped(node.estimate, group.keys)
    if len(node.parts) == 1 or node.locality in group.keys:
        return node.wrapped(lambda part: a.Group(part, group.keys, group.aggregates), estimate)
    if not all(_splits(aggregate, node) for _, aggregate in group.aggregates):
        return None

    partial: list[tuple[str, a.Aggregate]] = []
    final: list[tuple[str, a.Aggregate]] = []
    averages = []

    def in_two_steps(name: str, aggregate: a.Aggregate) -> str:
        partial.append((part := context.names.fresh(), aggregate))
        final.append((name, a.Aggregate(_COMBINED_BY[aggregate.name], part)))
        return name

    for name, aggregate in group.aggregates:
        if aggregate.name == "AVG":
            total = in_two_steps(context.names.fresh(), a.Aggregate("SUM", aggregate.argument))
            count = in_two_steps(context.names.fresh(), a.Aggregate("COUNT", None))
            none = a.Call("=", (count, integer(0)))
            averages.append((name, a.Call("IF", (none, count, a.Call("/", (total, count))))))
        else:
            in_two_steps(name, aggregate)

    # A site with no rows still answers with one group, whose MIN would read as an error.
    partial.append((size := context.names.fresh(), a.Aggregate("COUNT", None)))
    has_rows = a.Call(">", (size, integer(0)))
    parts = node.wrapped(lambda part: a.Group(part, group.keys, tuple(partial)), estimate)
    if context.can_push(node.parts, "Filter", has_rows):  # a store that cannot is only sent COUNT
        parts = parts.wrapped(lambda part: a.Filter(part, has_rows), estimate)
    result: plan.Node = plan.Grouped(parts, group.keys, tuple(final))
    for name, expression in averages:
        result = plan.Computed(result, name, plan.Formula(expression))
    return result


def _sites_can_aggregate(node: plan.Remote, group: a.Group, context: Context) -> bool:
    arguments = scope.expressions(group)
    return (
        context.can_push(node.parts, "Group", *arguments)
        and len(group.aggregates) <= _MOST_PUSHED_AGGREGATES
        and not is_too_deep(node)
        and (node.certain.issuperset(group.keys) or context.can_push(node.parts, "Unbound"))
        and not any(scope.has_exists(argument) for argument in arguments)
        and all(
            context.can_push(node.parts, each.name)
            and not (
                each.name in _TELL_BLANK_NODES
                and may_be_blank(each.argument or "", context.blank_variables)
            )
            for _, each in group.aggregates
        )
    )


def _splits(aggregate: a.Aggregate, node: plan.Remote) -> bool:
    if aggregate.name == "GROUP_CONCAT":
        return False
    if not aggregate.distinct or aggregate.name in IGNORE_DUPLICATES:
        return True
    # No value of the hashed variable is on two sites.
    return aggregate.name == "COUNT" and bool(node.locality) and aggregate.argument == node.locality
