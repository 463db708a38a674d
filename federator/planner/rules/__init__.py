"""Rewrites of the algebra, one a module. Each module's docstring has a query before and after.

Start at `NORMALISATIONS` and `OPTIMISATIONS` below, which list the rules in the order they run.
"""

from collections.abc import Callable
from functools import partial

from federator.planner.context import PlanningContext
from federator.planner.rules.bind_constants import bind_constants
from federator.planner.rules.blank_nodes import identify_solutions
from federator.planner.rules.containers import resolve_members
from federator.planner.rules.count_scope import fix_count_scope
from federator.planner.rules.functions import standardise_functions
from federator.planner.rules.join_on_equality import join_on_equality
from federator.planner.rules.lateral import place_laterals
from federator.planner.rules.merge_patterns import merge_patterns
from federator.planner.rules.paths import expand_paths
from federator.planner.rules.push_filters import push_filters
from federator.planner.rules.services import check_services
from federator.planner.rules.spatial import refuse_spatial_relations
from federator.sparql import algebra as a
from federator.sparql import scope

Rule = Callable[[a.Pattern, PlanningContext], a.Pattern]

# What every query needs in order to be right and safe.
NORMALISATIONS: tuple[Rule, ...] = (
    check_services,
    fix_count_scope,
    refuse_spatial_relations,
    resolve_members,
    place_laterals,
    expand_paths,
    standardise_functions,
    identify_solutions,
)
# These keep a pattern's solutions, and make it cheaper. None looks inside EXISTS or SERVICE.
OPTIMISATIONS: tuple[Rule, ...] = (
    merge_patterns,
    push_filters,
    bind_constants,
    join_on_equality,
)


def normalise(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Apply the `NORMALISATIONS`."""
    for rule in NORMALISATIONS:
        pattern = rule(pattern, context)
    return pattern


def optimise(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Apply the `OPTIMISATIONS` to the pattern of each EXISTS, and then to the whole."""

    optimise_exists = partial(_optimise_exists, context=context)

    def inside_exists(part: a.Pattern) -> a.Pattern:
        return scope.map_expressions(part, lambda e: scope.rewrite_expression(e, optimise_exists))

    if any(scope.has_exists(e) for part in scope.walk(pattern) for e in scope.expressions(part)):
        pattern = scope.rewrite_everywhere(pattern, inside_exists)
    return _optimised(pattern, context)


def _optimised(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    for rule in OPTIMISATIONS:
        pattern = rule(pattern, context)
    return pattern


def _optimise_exists(expression: a.Expression, context: PlanningContext) -> a.Expression:
    """Conditions that may read the outer row stay on top, where a join can test them."""
    if not isinstance(expression, a.Exists):
        return expression
    body, conditions = expression.pattern, []
    if isinstance(top := expression.pattern, a.Filter):
        body, conditions = top.pattern, scope.conjuncts(top.condition)
    bound = scope.certain(body)
    own = [each for each in conditions if scope.expression_variables(each) <= bound]
    correlated = [each for each in conditions if each not in own]
    return a.Exists(scope.filtered(_optimised(scope.filtered(body, own), context), correlated))
