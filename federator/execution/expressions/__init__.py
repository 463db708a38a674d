"""Evaluation of expressions, aggregates and the order of terms. Start at `batches.py`."""
