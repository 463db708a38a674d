"""Reads query logs, and reduces them to weighted query shapes.

Start at `shapes.summarise`, which gives a `model.Workload`.
"""
