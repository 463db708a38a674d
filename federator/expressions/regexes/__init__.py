"""Java's regular expressions, which Jena uses, on the `regex` package.

`syntax` translates a pattern, with `characters` for its classes; `matching` runs it within limits.
"""
