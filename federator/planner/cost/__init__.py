"""Cardinality estimates, decomposition and join order."""
