"""SPARQL text to algebra, and back. It knows nothing of sites or data.

Start at `algebra`, the tree that the rest of the federator works on. `parser` and `update_parser`
build it from text (through `lexer` and `grammar`), `writer` turns it into text for a site, and
`scope` walks it and says which variables it binds.
"""
