"""What is known about the values of an expression before it is evaluated."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from federator.expressions.pushdown import kinds as k
from federator.expressions.pushdown.kinds import OTHER, SPECIAL, Kinds
from federator.terms import XSD

# How a store that keeps values, not text, would spell a result.
EXACT = 0
CANONICAL = 1  # in its own way, but ours follows from the value
LOST = 2  # ours does not follow from the value, as the `05` of MONTH

_DIGITS = {"small": 4, "integer": 9, "decimal": 9, "fineDecimal": 9, "long": 18}
_DIGITS |= {
    "numeral": 9,
    "customNumeral": 9,
    "float": 36,
    "double": 36,
}
_DIGITS |= dict.fromkeys(("huge", SPECIAL, OTHER), 309)
_ROW_DIGITS = 9  # a site is taken to aggregate less than a billion rows
_TESTS = frozenset(
    {"&&", "||", "!", "=", "!=", "<", "<=", ">", ">=", "IN", "NOT IN", "BOUND", "SAMETERM"}
    | {"ISIRI", "ISBLANK", "ISLITERAL", "ISNUMERIC", "REGEX", "LANGMATCHES", "CONTAINS"}
    | {"STRSTARTS", "STRENDS", "HASLANG", "SAMEVALUE"}
)
_PLAIN_TEXT = frozenset({"LANG", "TZ", "STRUUID", "MD5", "SHA1", "SHA256", "SHA384", "SHA512"})
_EDITS = frozenset({"SUBSTR", "UCASE", "LCASE", "STRBEFORE", "STRAFTER", "CONCAT", "REPLACE"})
_ROUNDINGS = frozenset({"ABS", "CEIL", "FLOOR", "ROUND"})


class Facts(NamedTuple):
    """Bounds on the values that an expression may have. It may also have none."""

    kinds: Kinds
    digits: float = 0  # before the point, in a number
    size: float = 1  # in multiples of the longest stored term that goes into it
    spelling: int = EXACT

    def may_be(self, kinds: Iterable[str]) -> bool:
        """Whether it may be of one of these kinds."""
        return not self.kinds.isdisjoint(kinds)

    @property
    def has_total_order(self) -> bool:
        """Whether Jena can compare any two of its values, so that a sort key gives their order."""
        is_mixed = self.may_be(k.FLOATING) and self.may_be(k.EXACT_NUMBERS)
        return not (OTHER in self.kinds or self.kinds >= k.DATE_TIMES or is_mixed)


@lru_cache(maxsize=1024)
def of_kinds(kinds: Kinds) -> Facts:
    """The facts of a stored term of one of these kinds."""
    return Facts(kinds, max([_DIGITS.get(kind, 0) for kind in kinds], default=0))


def _only(*kinds: str) -> Facts:
    return of_kinds(frozenset(kinds))


ANYTHING = of_kinds(k.UNKNOWN | {"blank"})
BOOLEAN, IRI = _only("boolean"), _only("iri")


def of_constant(term: str) -> Facts:
    """The facts of one term: coarse, so that queries with other constants can share a plan."""
    kind = k.kind_of(term)
    digits: float = _DIGITS.get(kind, 0)
    if kind in k.NUMBERS:
        number = abs(float(term[1 : term.index('"', 1)]))
        digits = next((each for each in (1, 3, 6, 9) if number < 10**each), digits)
    return Facts(frozenset({kind}), digits, (len(term) // 128 + 1) / 4)


def either(options: Sequence[Facts]) -> Facts:
    """The facts of a value that is any one of these."""
    if len(options) <= 1:
        return options[0] if options else Facts(frozenset())
    kinds, digits, sizes, spellings = zip(*options, strict=True)
    return Facts(frozenset().union(*kinds), max(digits), max(sizes), max(spellings))


def of_call(name: str, operands: Sequence[Facts]) -> Facts:
    """The facts of a function's result. How much REPLACE adds is for the caller to find."""
    if name in _TESTS:
        return BOOLEAN
    if name in ("IF", "COALESCE"):
        return either(operands[name == "IF" :])
    if name in _PLAIN_TEXT:
        return _only("string")
    if name in ("DATATYPE", "UUID"):
        return _only("iri", *[OTHER for each in operands if OTHER in each.kinds])
    if name in ("STRLEN", "RAND"):
        return _only("integer" if name == "STRLEN" else "double")
    both, size = either(operands), sum(each.size for each in operands)
    if name in ("+", "-", "*", "/") or name in _ROUNDINGS:
        return _of_arithmetic(name, operands, both)
    if name in ("YEAR", "MONTH", "DAY", "HOURS", "MINUTES", "SECONDS"):
        kind = OTHER if OTHER in both.kinds else "fineDecimal" if name == "SECONDS" else "small"
        return _only(kind)._replace(spelling=EXACT if name == "YEAR" else LOST)
    text = frozenset({"string", "wide"} if both.may_be(k.WIDE) else {"string"})
    if name in ("STR", f"<{XSD}string>"):
        is_numeral = both.kinds <= {"numeral", "customNumeral", "small", "integer", "decimal"}
        return of_kinds(frozenset({"numeral"}) if is_numeral else text)._replace(size=size)
    if name in _EDITS:
        kept = both.kinds & (k.TAGGED | {OTHER})
        kept |= {"wideTagged"} if kept and "wide" in text else set()
        return Facts(text | kept, size=size if name == "CONCAT" else operands[0].size)
    if name == "ENCODE_FOR_URI":
        return Facts(frozenset({"string"}), size=9 * size)
    return _of_cast(name[len(XSD) + 1 : -1], both)._replace(size=size)


def _of_cast(datatype: str, operand: Facts) -> Facts:
    if not operand.kinds <= {"numeral", "small", "integer", "decimal"} or operand.digits > 9:
        floating = datatype in ("float", "double")
        return _only(datatype, SPECIAL) if floating else of_kinds(k.UNKNOWN)
    if datatype not in ("integer", "decimal", "float", "double"):
        return of_kinds(k.UNKNOWN)
    keeps_text = datatype != "integer" or operand.may_be({"numeral", "decimal"})
    return Facts(frozenset({datatype}), operand.digits, 1, LOST if keeps_text else operand.spelling)


def _of_arithmetic(name: str, operands: Sequence[Facts], both: Facts) -> Facts:
    size = sum(each.size for each in operands) * (4 if name == "/" else 1)
    is_text = name == "+" and all(each.may_be(k.STRINGS | {OTHER}) for each in operands)
    size = size if is_text or name in ("*", "/") else both.size
    if is_text or both.may_be({OTHER, "date", *k.DATE_TIMES}):
        return of_kinds(k.UNKNOWN)._replace(size=size)
    if name == "*":
        digits = sum(each.digits for each in operands)
    else:
        digits = math.log10(sum(10 ** min(each.digits, 300) for each in operands) + 1)
    kinds = set(both.kinds & k.FLOATING)
    keeps_zero_positive = len(operands) == 2 and name in ("+", "-")
    if kinds and (digits > 37 or not keeps_zero_positive):
        kinds.add(SPECIAL)
    if all(each.may_be(k.EXACT_NUMBERS) for each in operands):
        if name == "/" or "huge" in both.kinds or digits > 18.9:
            kinds.add("huge")
        if all(each.may_be(k.INTEGERS) for each in operands):
            kinds.add("integer" if digits <= 9 else "long")
        if both.may_be(k.DECIMALS):
            is_fine = "fineDecimal" in both.kinds or digits > 9 or name == "*"
            kinds.add("fineDecimal" if is_fine else "decimal")
    # These give an integer back as it came.
    passes_on = len(operands) == 1 and name != "-" and name != "ABS"
    spelling = max(both.spelling * passes_on, EXACT if kinds <= k.INTEGERS else CANONICAL)
    return Facts(frozenset(kinds), 309 if name == "/" else digits, size, spelling)


def of_aggregate(name: str, operand: Facts) -> Facts:
    """The facts of an aggregate's result."""
    if name == "COUNT":
        return _only("integer")
    if name in ("MIN", "MAX", "SAMPLE"):
        return operand
    if name == "GROUP_CONCAT":
        return Facts(frozenset({"string", "wide"}), size=16 * operand.size)
    kinds = operand.kinds & (k.NUMBERS | {OTHER}) | {"small"}  # that of no rows is 0
    if name == "SUM":
        kinds |= {"long"} | ({"fineDecimal"} if operand.may_be(k.DECIMALS) else set())
    elif operand.may_be(k.EXACT_NUMBERS):
        kinds |= {"huge", "fineDecimal"}
    digits = operand.digits + _ROW_DIGITS * (name == "SUM")
    kinds |= {SPECIAL} if operand.digits > 29 and operand.may_be(k.FLOATING) else set()
    return Facts(kinds, digits, operand.size, EXACT if kinds <= k.INTEGERS else CANONICAL)
