"""The data steps, as SQL over integer-coded terms.

Start at `staging.stage`: it ingests the data, and the result measures patterns for the design
(`matching`) and cuts out each site's quads (`outgoing`). The steps' SQL is in `sql`, and runs on
any `engine.SqlEngine`: DuckDB (`database`), or that of `loader.spark`.
"""
