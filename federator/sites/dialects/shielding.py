"""For stores that change the values of literals, and leave unknown datatypes alone.

The literals that we load there are shielded: their datatype goes under a prefix of ours.
"""

from federator.sites.dialects.text import canonical_literals
from federator.terms import RESERVED_PREFIX

SHIELD = RESERVED_PREFIX + "datatype:"
_SHIELDED = f'"^^<{SHIELD}'


def shield(text: str) -> str:
    """N-Triples, or SPARQL with its literals in that syntax, with every datatype shielded.

    Each value gets one spelling, so that 01 matches 1 as it does on TDB2.
    """
    return canonical_literals(text, SHIELD)


def unshield(term: str) -> str:
    """The term with its real datatype."""
    if term[:1] != '"' or term[-1] != ">":
        return term
    end = term.rindex('"')
    if not term.startswith(_SHIELDED, end):
        return term
    return f'{term[:end]}"^^<{term[end + len(_SHIELDED) :]}'
