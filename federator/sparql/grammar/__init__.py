"""The SPARQL grammar, as a recursive-descent parser that builds the algebra.

Start at `queries.QueryGrammar.query`. Each module has one class, which extends the one before it:
`tokens`, `terms`, `expressions`, `triples`, `patterns`, `queries`. `lenient` adds what query logs
hold beyond that, and `limits` bounds the nesting.
"""
