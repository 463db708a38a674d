"""Cardinality estimates, and the searches that use them: decomposition and join order.

Start at `estimates.py`.
"""
