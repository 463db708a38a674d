"""How many rows a plan will fetch from the sites. What is in doubt does not count."""

from federator.planner.physical.broadcast import Broadcast
from federator.planner.physical.dictionary_scan import DictionaryScan
from federator.planner.physical.distinct_counts import DistinctCounts
from federator.planner.physical.group import Group
from federator.planner.physical.join import Join
from federator.planner.physical.limit import Limit
from federator.planner.physical.node import Node, Unary
from federator.planner.physical.remote_scan import RemoteScan
from federator.planner.physical.sort import Sort
from federator.planner.physical.union import Union


def rows_fetched(root: Node) -> float:
    """The estimated rows of the scans that will be read to their end, or joined by bindings."""
    total, pending = 0.0, [(root, True)]
    while pending:
        node, to_the_end = pending.pop()
        match node:
            case RemoteScan():
                total += node.estimate.rows * to_the_end
            case DictionaryScan() | DistinctCounts():
                pass
            case Limit():
                pending.append((node.child, to_the_end and node.limit is None))
            case Sort() | Group():
                pending.append((node.child, True))
            case Join(bind=True):
                total += min(node.estimate.rows, node.right.estimate.rows) * to_the_end
                pending.append((node.left, to_the_end))
            case Unary():
                pending.append((node.child, to_the_end))
            case Join() | Union() | Broadcast():
                pending += [(each, to_the_end) for each in node.inputs()]
    return total
