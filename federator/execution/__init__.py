"""Runs a plan: requests to the sites, and whatever must be done in the federator.

Start at `context.ExecutionContext.rows`, which runs one operator. `operators/` has a module for
each, `hash_join/` and `expressions/` have what several share, and `results/` writes the answer.
`memory.py` counts what they hold, and `spill/` takes over when that is too much.
"""
