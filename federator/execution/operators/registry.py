"""Which function runs each operator of a plan."""

from collections.abc import Callable
from typing import Any

from federator.execution.context import ChunkOperator, ExecutionContext
from federator.execution.operators.broadcast import broadcast_rows
from federator.execution.operators.counted_path import counted_path_rows
from federator.execution.operators.dictionary_scan import dictionary_scan_rows, distinct_counts_rows
from federator.execution.operators.distinct import distinct_chunks
from federator.execution.operators.extend import extend_rows
from federator.execution.operators.filter import filter_rows
from federator.execution.operators.graph_name import graph_name_rows
from federator.execution.operators.group import group_rows
from federator.execution.operators.join import join_chunks
from federator.execution.operators.lateral import lateral_rows
from federator.execution.operators.limit import limit_rows
from federator.execution.operators.merge import merge_rows
from federator.execution.operators.path import path_rows
from federator.execution.operators.project import project_chunks, project_rows
from federator.execution.operators.property_function import property_function_rows
from federator.execution.operators.remote_scan import remote_scan_chunks, remote_scan_rows
from federator.execution.operators.service_scan import service_scan_rows
from federator.execution.operators.sort import sort_chunks
from federator.execution.operators.union import union_chunks, union_rows
from federator.execution.operators.values import values_rows
from federator.execution.streams import Batches, Bindings
from federator.planner.physical.broadcast import Broadcast
from federator.planner.physical.dictionary_scan import DictionaryScan
from federator.planner.physical.distinct import Distinct
from federator.planner.physical.distinct_counts import DistinctCounts
from federator.planner.physical.extend import Extend
from federator.planner.physical.filter import Filter
from federator.planner.physical.graph_name import GraphName
from federator.planner.physical.group import Group
from federator.planner.physical.join import Join
from federator.planner.physical.lateral import Lateral
from federator.planner.physical.limit import Limit
from federator.planner.physical.merge import Merge
from federator.planner.physical.node import Node
from federator.planner.physical.path import CountedPath, PathClosure
from federator.planner.physical.project import Project
from federator.planner.physical.property_function import PropertyFunction
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.service_scan import ServiceScan
from federator.planner.physical.sort import Sort
from federator.planner.physical.union import Union
from federator.planner.physical.values import Values

OPERATORS: dict[type[Node], Callable[[Any, Bindings | None, ExecutionContext], Batches]] = {
    Values: values_rows,
    DictionaryScan: dictionary_scan_rows,
    DistinctCounts: distinct_counts_rows,
    RemoteScan: ChunkOperator(remote_scan_chunks, remote_scan_rows),
    ServiceScan: service_scan_rows,
    Join: ChunkOperator(join_chunks),
    Broadcast: broadcast_rows,
    Union: ChunkOperator(union_chunks, union_rows),
    PathClosure: path_rows,
    CountedPath: counted_path_rows,
    Lateral: lateral_rows,
    PropertyFunction: property_function_rows,
    Filter: filter_rows,
    Extend: extend_rows,
    GraphName: graph_name_rows,
    Group: group_rows,
    Sort: ChunkOperator(sort_chunks),
    Merge: merge_rows,
    Project: ChunkOperator(project_chunks, project_rows),
    Distinct: ChunkOperator(distinct_chunks),
    Limit: limit_rows,
}
