"""The physical operators, one a module, and the planner that builds a tree of them.

Start at `node.py` for what every operator declares, and `registry.py` for which module plans which
part of the algebra. Planning is bottom up: an operator whose inputs are on the sites together is
folded into their `RemoteScan`, and any other becomes a node that the federator runs.
"""
