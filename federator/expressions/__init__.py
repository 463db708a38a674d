"""What SPARQL expressions, aggregates and ORDER BY mean: as in Jena, where the standard allows.

Start at `compiler`, which turns an expression into closures over `functions.table`. They compute
with the Python objects of `values`. `pushdown` tells when a store would compute the same.
Nothing here does I/O or knows a plan.
"""
