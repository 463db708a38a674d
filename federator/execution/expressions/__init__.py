"""Expressions on batches of rows: `batches` resolves EXISTS, and `evaluation` keeps to the limits.

What they mean is in `federator.expressions`.
"""
