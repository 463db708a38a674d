"""Keeps the fragments complete under writes.

Start at `placing.WritePlacement`; `matches` finds the matches that an insert completes.
"""
