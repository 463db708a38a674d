"""The data steps, as SQL over integer-coded terms.

Start at `staging.stage`: it ingests the data, and the result measures patterns for the design
(`matching`) and writes each site's files (`site_files`). All SQL is in `sql`.
"""
