"""When a store computes what the evaluator would, and how to write the expression so that it does.

Stores agree on ordinary terms and differ on odd ones. The dictionary knows which `kinds` of term
each predicate has; `facts` follows them through patterns and expressions; and one class for each
store (`jena` and `oxigraph`, on `base`) says for which of them it can be trusted.
"""
