"""What Jena's engine is trusted with: nearly all, guarded where it departs from the standard."""

import re
from collections.abc import Iterator

from federator.expressions.functions.casts import CASTS
from federator.expressions.functions.table import FUNCTIONS, SPECIAL_FORMS, name_of
from federator.expressions.pushdown import kinds as k
from federator.expressions.pushdown.base import (
    EQUALITIES,
    LARGEST_SIZE,
    ORDERINGS,
    Pushed,
    SiteEvaluator,
    call,
    constant_regex,
    require,
)
from federator.expressions.values.convert import value_of
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import FALSE, TRUE, XSD, integer, is_variable

# They depend on the query, or come in other versions of Jena than a site may run.
_LOCAL = frozenset(
    {"NOW", "BNODE", "VERSION", "IRI", "MOD", "IDIV", "ADJUST", "HASLANG", "SAMEVALUE"}
)
_CASTS = frozenset(f"<{XSD}{name}>" for name in CASTS.keys() - {"anyURI", "unsignedByte"})
_TRUSTED = (
    ({name for name in FUNCTIONS if name[-1] != ">"} - _LOCAL) | _CASTS | SPECIAL_FORMS | {">"}
)
_ODD_NUMBERS = frozenset({k.SPECIAL, k.OTHER})
_TEXT = k.STRINGS | {k.OTHER}
_LANGUAGE = re.compile("[a-z]+")
_ZERO = integer(0)


class JenaEvaluator(SiteEvaluator):
    """Writes expressions for a Fuseki."""

    def condition(self, expression: a.Expression) -> a.Expression:
        """Also hides from Jena's optimiser the tests that it would turn into wrong lookups."""
        tests = scope.conjuncts(super().condition(expression))
        return scope.all_of([call("COALESCE", t) if self._misleads(t) else t for t in tests])

    def _misleads(self, test: a.Expression) -> bool:
        """It runs a pattern once for each `?x = constant` of a disjunction, and adds up the rows.

        So a row that passes two comes twice, and the constant is matched as a term of the data.
        """
        lookups = list(_lookups(test))
        found = [each for each in lookups if each]
        for variable, constant in found:
            kinds = self.facts_of(variable).kinds
            # An xsd:token equals a string. Where nothing is known, the lookup is worth that risk.
            may_be_token = k.OTHER in kinds and not kinds >= k.UNKNOWN
            if constant[0] == '"' and (constant[-1] == ">" or may_be_token):
                return True
        is_exclusive = len(set(found)) == len(lookups) and len(dict(found)) == 1
        return bool(found) and not is_exclusive

    def _require_truth(self, operand: Pushed, as_filter: bool) -> None:
        require(self.jena or as_filter or k.OTHER not in operand.facts.kinds)

    def _call(self, written: a.Call, operands: list[Pushed], as_filter: bool) -> a.Call:
        name = name_of(written.name, len(operands))
        require(name in _TRUSTED)
        if name in ("REGEX", "REPLACE"):
            require(operands[0].facts.size <= LARGEST_SIZE)
        match name:
            case "REGEX":
                require(constant_regex(operands[1], operands[2:]).translation.is_tame)
            case "REPLACE":
                pattern, text = constant_regex(operands[1], operands[3:]), operands[2].text
                require(pattern.translation.is_tame and text is not None and pattern.accepts(text))
                # A group inside a look-ahead can be copied once for each character.
                require("$" not in (text or "") or "(?" not in (operands[1].text or ""))
            case "STRLANG":
                require(_LANGUAGE.fullmatch(operands[1].text or ""))
            case "+" | "-":
                require(not _may_add_a_risky_duration(*operands))
            case "*":
                require(not _may_scale_a_duration_far(*operands))
            case "/":
                return call("/", operands[0].expression, _safe_divisor(operands[1]))
        if self.jena or name in ("STR", "!"):
            return written
        if name in ORDERINGS | EQUALITIES:
            return _standard_comparison(written, operands)
        if name == "+":
            require(not all(each.facts.may_be(_TEXT) for each in operands))
        elif name in ("ROUND", f"<{XSD}boolean>"):
            require(not operands[0].facts.may_be(k.FLOATING | {k.OTHER}))
        else:
            require(name in SPECIAL_FORMS or not FUNCTIONS[name].in_jena)
        return written

    def _ordered_by(self, operand: Pushed) -> list[a.Expression]:
        require(self.jena_order)
        return [operand.expression]

    def _aggregated(self, aggregate: a.Aggregate, operand: Pushed) -> a.Expression:
        require(aggregate.name in ("SUM", "AVG", "MIN", "MAX", "SAMPLE", "GROUP_CONCAT"))
        return operand.expression


def _lookups(test: a.Expression) -> Iterator[tuple[str, str] | None]:
    """For each alternative of a test: its variable and constant, if it only compares those."""
    match test:
        case a.Call("||", alternatives):
            for each in alternatives:
                yield from _lookups(each)
        case a.Call("IN", (tested, *options)):
            for each in options:
                yield from _lookups(call("=", tested, each))
        case a.Call("=" | "SAMETERM", (str(x), str(y))) if is_variable(x) != is_variable(y):
            yield (x, y) if is_variable(x) else (y, x)
        case _:
            yield None


def _may_add_a_risky_duration(left: Pushed, right: Pushed) -> bool:
    """Jena can miscount a sum of durations, and adds one to a date month by month, unstoppably."""
    if k.OTHER not in right.facts.kinds or k.OTHER in left.facts.kinds:
        return k.OTHER in right.facts.kinds
    term = right.expression
    is_short = isinstance(term, str) and term[0] == '"' and not re.search(r"\d{6}", term)
    return left.facts.may_be({"date", *k.DATE_TIMES}) and not is_short


def _may_scale_a_duration_far(left: Pushed, right: Pushed) -> bool:
    """Jena gives a product that is too long for the evaluator, and then miscounts with it."""
    term = right.expression
    is_short = isinstance(term, str) and re.match(r'"-?[\d.]{1,5}"', term)
    return isinstance(left.expression, str) and k.OTHER in left.facts.kinds and not is_short


def _nonzero_constant(operand: Pushed) -> bool:
    term = operand.expression
    return isinstance(term, str) and not is_variable(term) and value_of(term) != 0


def _safe_divisor(divisor: Pushed) -> a.Expression:
    """A division by the decimal 0.0 fails Jena's whole query, and one by the integer 0 does not."""
    if _nonzero_constant(divisor) or not divisor.facts.may_be(k.DECIMALS | {"huge", k.OTHER}):
        return divisor.expression
    is_decimal = call("=", call("DATATYPE", divisor.again), f"<{XSD}decimal>")
    return call("IF", call("&&", call("=", divisor.again, _ZERO), is_decimal), _ZERO, divisor.again)


def _standard_comparison(written: a.Call, operands: list[Pushed]) -> a.Call:
    """Jena takes NaN for the greatest number and -0.0 for less than 0, and sorts by UTF-16."""
    name, (left, *others) = written.name, operands
    if name in ORDERINGS:
        require(not all(each.facts.may_be({"wide", k.OTHER}) for each in operands))
    numeric = [each for each in others if each.facts.may_be(k.NUMBERS | {k.OTHER})]
    if not numeric or not left.facts.may_be(k.NUMBERS | {k.OTHER}):
        return written
    if not any(each.facts.may_be(_ODD_NUMBERS) for each in (left, *numeric)):
        return written
    if name in ("IN", "NOT IN"):
        require(all(_nonzero_constant(e) and not e.facts.may_be(_ODD_NUMBERS) for e in numeric))
        return written
    if not any(map(_nonzero_constant, operands)):
        written = call(name, *map(_with_positive_zero, operands))
    # The operand that, as a NaN, would make the test true.
    greater = left if name in (">", ">=") else others[0]
    lesser_may_be_nan = left.facts.may_be(_ODD_NUMBERS) or name in ORDERINGS
    if not (greater.facts.may_be(_ODD_NUMBERS) and lesser_may_be_nan):
        return written
    if name == "!=":
        return call("IF", written, TRUE, call("!=", greater.again, greater.again))
    return call("IF", written, call("=", greater.again, greater.again), FALSE)


def _with_positive_zero(operand: Pushed) -> a.Expression:
    if not operand.facts.may_be(_ODD_NUMBERS):
        return operand.expression
    if operand.facts.kinds <= k.NUMBERS:
        return call("+", operand.expression, _ZERO)
    term = operand.again
    return call("IF", call("ISNUMERIC", term), call("+", term, _ZERO), term)
