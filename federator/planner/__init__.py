"""The query planner: algebra and dictionary in, physical plan out. It does no I/O.

Start at `planner.plan_query`, which lists the stages. `rules/` rewrites the algebra, `physical/`
turns it into operators, `cost/` holds the estimates and the searches that use them, and
`pushdown/` writes the text that a site is sent.
"""
