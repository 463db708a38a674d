"""Keeps the replicas of each site equal.

Start at `applying.py`, which sends a step of the log to the in-sync replicas. `replica.py` words
the requests. `watching.py` finds the replicas that are behind, and `catching_up.py` and
`rebuilding.py` bring them back.
"""
