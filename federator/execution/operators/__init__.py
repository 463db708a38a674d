"""One module for each operator of `federator.planner.physical`. Start at `registry.py`.

Each has a function from a node, its bindings and the execution context to batches of rows.
Some can give lines of TSV in their place (`context.ChunkOperator`).
"""
