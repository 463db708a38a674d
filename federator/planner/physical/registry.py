"""Which function plans each operator of the algebra."""

from collections.abc import Callable
from typing import Any

from federator.planner.physical.conjunction import plan_join
from federator.planner.physical.distinct import plan_distinct
from federator.planner.physical.extend import plan_extend
from federator.planner.physical.graph_name import plan_graph
from federator.planner.physical.group import plan_group
from federator.planner.physical.join import plan_one_sided
from federator.planner.physical.lateral import plan_lateral
from federator.planner.physical.limit import plan_limit
from federator.planner.physical.local_patterns import preferring_one_home
from federator.planner.physical.node import Node
from federator.planner.physical.path import plan_path
from federator.planner.physical.planner import Hints, PhysicalPlanner
from federator.planner.physical.project import plan_project
from federator.planner.physical.property_function import plan_property_function
from federator.planner.physical.service_scan import plan_service
from federator.planner.physical.sort import plan_sort
from federator.planner.physical.union import plan_union
from federator.planner.physical.values import plan_values
from federator.sparql import algebra as a

PLANNERS: dict[type[a.Pattern], Callable[[Any, PhysicalPlanner, Hints], Node]] = {
    a.Bgp: plan_join,
    a.Join: preferring_one_home(plan_join),
    a.Filter: preferring_one_home(plan_join),  # its conditions are placed among the joins below it
    a.LeftJoin: preferring_one_home(plan_one_sided),
    a.Minus: preferring_one_home(plan_one_sided),
    a.Values: plan_values,
    a.Union: preferring_one_home(plan_union),
    a.Extend: preferring_one_home(plan_extend),
    a.PathPattern: plan_path,
    a.Lateral: plan_lateral,
    a.PropertyFunction: plan_property_function,
    a.Graph: plan_graph,
    a.Service: plan_service,
    a.Group: plan_group,
    a.OrderBy: plan_sort,
    a.Project: plan_project,
    a.Distinct: plan_distinct,
    a.Slice: plan_limit,
}
