"""Evaluation of expressions, aggregates and the order of terms."""
