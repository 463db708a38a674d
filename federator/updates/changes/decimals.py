"""Fuseki 5 keeps a decimal's trailing zeros but prints it without them.

What it prints then neither matches nor deletes what it holds, so the spelling has to be tried out.
"""

import re

from federator.terms import XSD

_SUFFIX = f'"^^<{XSD}decimal>'
_PRINTED = re.compile(r'"(-?\d+)\.(\d+)' + re.escape(_SUFFIX))
# Most data needs only the first. The store counts the digits after the point in one signed byte.
ZEROS_TO_TRY = (range(1), range(3), range(15), range(128))


def may_be_misprinted(term: str) -> bool:
    """Whether the term is a decimal that the store may hold with more trailing zeros."""
    return term.endswith(_SUFFIX) and _PRINTED.fullmatch(term) is not None


def spellings(term: str, zeros: range) -> list[str]:
    """The term first, and then its value with each number of trailing zeros."""
    whole, _, fraction = term[1 : -len(_SUFFIX)].partition(".")
    forms = (f"{whole}.{fraction.rstrip('0')}{'0' * count}".removesuffix(".") for count in zeros)
    return list(dict.fromkeys([term, *(f'"{form}{_SUFFIX}' for form in forms)]))
