"""Bounds on nesting and size, so that whatever walks a parsed query may simply recurse."""

import sys

from msgspec import Struct
from msgspec.structs import astuple

from federator.errors import LimitExceeded
from federator.sparql.algebra import Bgp, Values
from federator.sparql.deadline import Deadline

MAX_BRACKET_DEPTH = 200
MAX_ALGEBRA_DEPTH = 1000
_EXPANSION_OF_ANY_TEXT = 16 << 20
_EXPANSION_PER_CHARACTER = 32
_FRAMES_PER_LEVEL = 10
_LEVELS_WITHOUT_A_TOKEN = 100
_DEPTH_CHANGE = dict.fromkeys("{([", 1) | dict.fromkeys("})]", -1)

sys.setrecursionlimit(max(sys.getrecursionlimit(), MAX_ALGEBRA_DEPTH * _FRAMES_PER_LEVEL))


def allowed_expansion(text: str) -> int:
    """How many characters the text's prefixes and base may add to its IRIs."""
    return _EXPANSION_OF_ANY_TEXT + _EXPANSION_PER_CHARACTER * len(text)


def too_expanded() -> LimitExceeded:
    """The error for a text that is past `allowed_expansion`."""
    return LimitExceeded(
        f"the prefixes and the base make the text more than {_EXPANSION_PER_CHARACTER} times longer"
    )


def check_brackets(tokens: list[str]) -> None:
    """Raise LimitExceeded if brackets nest deeper than MAX_BRACKET_DEPTH."""
    if len(tokens) <= MAX_BRACKET_DEPTH:
        return
    depth = 0
    for change in filter(None, map(_DEPTH_CHANGE.get, tokens)):
        depth += change
        if depth > MAX_BRACKET_DEPTH:
            raise LimitExceeded(f"brackets are nested more than {MAX_BRACKET_DEPTH} deep")


def check_depth(depth: int) -> None:
    """Raise LimitExceeded if this depth of operators is past MAX_ALGEBRA_DEPTH."""
    if depth > MAX_ALGEBRA_DEPTH:
        raise LimitExceeded(
            f"operators (such as OPTIONAL, BIND or +) are nested or chained "
            f"more than {MAX_ALGEBRA_DEPTH} deep"
        )


def check_algebra(root: Struct, token_count: int, deadline: Deadline) -> None:
    """Apply `check_depth` to a tree, unless its text has too few tokens to make it that deep."""
    if token_count + _LEVELS_WITHOUT_A_TOKEN <= MAX_ALGEBRA_DEPTH:
        return
    pending: list[tuple[object, int]] = [(root, 0)]
    while pending:
        node, depth = pending.pop()
        deadline.check()
        if isinstance(node, tuple):
            pending += ((part, depth) for part in node if not isinstance(part, str))
        elif isinstance(node, Struct) and not isinstance(node, Bgp | Values):
            check_depth(depth)
            pending.append((astuple(node), depth + 1))
