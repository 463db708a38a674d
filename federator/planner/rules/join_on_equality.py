"""Turn a test that two variables are equal into a join on them.

    ?a :p ?x . ?b :q ?y FILTER(?x = ?y)    becomes    ?a :p ?x . ?b :q ?x BIND(?x AS ?y)

`=` compares literals by value, where a join compares terms. So one side must never be a literal.
"""

from federator.expressions.pushdown.kinds import NODES
from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope


def join_on_equality(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Merge the variables that a filter directly above a basic graph pattern equates."""
    if isinstance(pattern, a.Service):
        return pattern
    pattern = scope.map_children(pattern, lambda child: join_on_equality(child, context))
    if not isinstance(pattern, a.Filter) or not isinstance(pattern.pattern, a.Bgp):
        return pattern
    triples, remaining, merged = pattern.pattern.triples, [], []
    for condition in scope.conjuncts(pattern.condition):
        if pair := _equated(condition, triples, context):
            merged.append(pair)
            rename = {pair[1]: pair[0]}.get
            triples = tuple((rename(s, s), rename(p, p), rename(o, o)) for s, p, o in triples)
        else:
            remaining.append(condition)
    if not merged:
        return pattern
    # A condition on variables that are still matched stays below, where it can reach the sites.
    gone = {dropped for _, dropped in merged}
    above = [each for each in remaining if not gone.isdisjoint(scope.expression_variables(each))]
    result = scope.filtered(a.Bgp(triples), [each for each in remaining if each not in above])
    for kept, dropped in reversed(merged):
        result = a.Extend(result, dropped, kept)
    return scope.filtered(result, above)


def _equated(
    condition: a.Expression, triples: tuple[a.Triple, ...], context: PlanningContext
) -> tuple[str, str] | None:
    match condition:
        case a.Call("=" | "SAMETERM", (str(left), str(right))) if left != right:
            is_matched = {left, right} <= set(scope.in_scope(a.Bgp(triples)))
            if is_matched and any(_is_node(each, triples, context) for each in (left, right)):
                return left, right
    return None


def _is_node(variable: str, triples: tuple[a.Triple, ...], context: PlanningContext) -> bool:
    for subject, predicate, object_ in triples:
        entry = context.statistics.entry(predicate)
        has_nodes = entry and entry.object_kinds and NODES.issuperset(entry.object_kinds)
        if variable in (subject, predicate) or (variable == object_ and has_nodes):
            return True
    return False
