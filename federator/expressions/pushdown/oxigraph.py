"""What Oxigraph's engine is trusted with.

Its integers have 64 bits and its decimals 18 places; it spells numbers its own way, keeps language
tags in lower case, knows no derived strings, and has Rust's regular expressions.
"""

import re
from functools import cache
from typing import NoReturn

from federator.expressions.pushdown import facts as f
from federator.expressions.pushdown import kinds as k
from federator.expressions.pushdown.base import (
    EQUALITIES,
    ORDERINGS,
    STRING_CAST,
    Pushed,
    SiteEvaluator,
    Untrusted,
    call,
    constant_regex,
    require,
)
from federator.expressions.pushdown.facts import Facts
from federator.expressions.values.convert import respelled, value_of
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.parser import parse_query
from federator.terms import FALSE, LANG_STRING, TRUE, XSD, format_language, integer, literal

_FOR_ANY_TERM = frozenset(
    {"&&", "||", "!", "IF", "COALESCE", "BOUND", "ISIRI", "ISBLANK", "ISLITERAL", "SAMETERM"}
    | {"RAND", "UUID", "STRUUID"}
)
_FOR_ORDINARY_TERMS = frozenset(
    {"ISNUMERIC", "STRLEN", "UCASE", "LCASE", "CONTAINS", "STRSTARTS", "STRENDS", "STRBEFORE"}
    | {"STRAFTER", "CONCAT", "MD5", "SHA1", "SHA256", "SHA384", "SHA512"}
    | {"YEAR", "MONTH", "DAY", "HOURS", "MINUTES", "SECONDS"}
)
_ARITHMETIC = frozenset({"+", "-", "*", "/", "ABS", "CEIL", "FLOOR", "ROUND"})
_NUMERIC_CASTS = frozenset(f"<{XSD}{name}>" for name in ("integer", "decimal", "float", "double"))
_EXACT = k.INTEGERS | k.DECIMALS
_ODD = frozenset({k.OTHER, "huge"})
_MOST_DIGITS = 18.9
# Its parser tries the longer form of these first, so its time doubles with each level of them.
_PARSED_TWICE, _MOST_REPARSED = ("SUBSTR", "REGEX"), 6
_RANGE = re.compile(r"\*|[A-Za-z0-9]+(-[A-Za-z0-9]+)*")
# Constants that it gives back as they were written.
_SAME_SPELLING = re.compile(
    rf'"(0|-?[1-9]\d*)"\^\^<{XSD}integer>|"-?(0|[1-9]\d*)\.\d*[1-9]"\^\^<{XSD}decimal>'
    rf'|"(true|false)"\^\^<{XSD}boolean>|"[-\d]+(T(?!24)[:\d]+Z?)?"\^\^<{XSD}date(Time)?>'
    "|.*[^>]|<.*",
    re.S,
)
# Tests of ?x that it can make at run time, and the kinds of term that pass each.
_GUARDS = {
    f"DATATYPE(?x) IN (xsd:string, <{LANG_STRING}>)": k.STRINGS | k.TAGGED,
    "DATATYPE(?x) = xsd:integer && ABS(?x) < 1000000000": frozenset({"integer"}),
    "DATATYPE(?x) = xsd:dateTime && YEAR(?x) >= 1000 && YEAR(?x) <= 9999": k.DATE_TIMES,
    'DATATYPE(?x) = xsd:date && YEAR(?x) >= 1000 && YEAR(?x) <= 9999 && TZ(?x) = ""': frozenset(
        {"date"}
    ),
    "DATATYPE(?x) = xsd:decimal && ABS(?x) < 1000000000": k.DECIMALS,
    "DATATYPE(?x) = xsd:double && ABS(?x) > 0 && ABS(?x) < 1e30": frozenset({"double"}),
}


class OxigraphEvaluator(SiteEvaluator):
    """Writes expressions for an Oxigraph."""

    spells_numbers_its_own_way = True

    def prefilter(self, expression: a.Expression) -> a.Expression:
        """Tests the rows whose terms turn out to be ordinary, and keeps all others."""
        require(not scope.has_exists(expression) and not scope.is_volatile(expression))
        variables = sorted(scope.expression_variables(expression))
        doubtful = [each for each in variables if self.facts_of(each).may_be(_ODD)]
        require(0 < len(doubtful) <= 3 and len(list(scope.subexpressions(expression))) < 200)
        result: a.Expression = TRUE
        for guard, kinds in reversed(_GUARDS.items()):
            assumed = dict.fromkeys(doubtful, f.of_kinds(kinds))
            known = {each: assumed.get(each) or self.facts_of(each) for each in variables}
            try:
                test = OxigraphEvaluator(known.__getitem__, self.jena, False).condition(expression)
            except Untrusted:
                continue
            applies = scope.all_of([_guard(guard, each) for each in doubtful])
            result = call("IF", call("COALESCE", applies, FALSE), test, result)
        require(result != TRUE)
        return result

    def operand(self, expression: a.Expression, as_filter: bool = False) -> Pushed:
        """Also makes the tests of a language tag that can be made on it in lower case."""
        match expression:
            case a.Call("LANGMATCHES", (a.Call("LANG", (term,)), str(wanted))):
                require(_RANGE.fullmatch(wanted[1:-1]) and wanted[0] == '"')
                return Pushed(call("LANGMATCHES", self._language(term), wanted), f.BOOLEAN)
            case a.Call("LCASE", (a.Call("LANG", (term,)),)):
                return Pushed(self._language(term), f.of_call("LANG", ()))
            case a.Call("=" | "!=" as name, (str(tag), a.Call("LANG") as language)):
                return self.operand(call(name, language, tag)) if tag[0] == '"' else _untrusted()
            case a.Call(name, (a.Call("LANG", (term,)), *tags)) if name in EQUALITIES and tags:
                lowered = [_stored_tag(self.operand(each)) for each in tags]
                return Pushed(call(name, self._language(term), *lowered), f.BOOLEAN)
        return super().operand(expression, as_filter)

    def _language(self, term: a.Expression) -> a.Call:
        return call("LANG", self.operand(term).expression)

    def _constant(self, term: str) -> Facts:
        facts = f.of_constant(term)
        if facts.kinds <= k.CUSTOM or _SAME_SPELLING.fullmatch(term):
            return facts
        is_ours = facts.may_be({"decimal", *k.FLOATING}) and respelled(term) == term
        return facts._replace(spelling=f.CANONICAL if is_ours else f.LOST)

    def _require_truth(self, operand: Pushed, as_filter: bool) -> None:
        require(not operand.facts.may_be(k.TAGGED | _ODD))

    def _call(self, written: a.Call, operands: list[Pushed], as_filter: bool) -> a.Call:
        name, facts = written.name, [each.facts for each in operands]
        both = f.either(facts)
        if name in _FOR_ANY_TERM:
            return written
        if name in ORDERINGS | EQUALITIES:
            require(len(facts) > 1)
            for other in facts[1:]:
                self._require_comparable(name, facts[0], other, as_filter)
            return written
        if name in ("STR", "DATATYPE"):
            require(both.spelling <= (f.EXACT if name == "STR" else f.CANONICAL))
            return written
        require(not both.may_be(_ODD))
        if name in _ARITHMETIC:
            return self._arithmetic(written, operands, both)
        if name in _PARSED_TWICE:
            require(_reparsing_depth(written) <= _MOST_REPARSED)
        if name == "REGEX":
            rust = constant_regex(operands[1], operands[2:]).translation.rust
            return call(
                name, operands[0].expression, literal(_untrusted() if rust is None else rust)
            )
        if name == "LANG":
            require(not both.may_be({"regional", "wideTagged"}))
        elif name == "SUBSTR":
            places = [each.expression for each in operands[1:]]
            require(all(each.kinds == {"small"} for each in facts[1:]))
            require(all(isinstance(p, str) and p[0] == '"' and value_of(p) > 0 for p in places))
        elif name == STRING_CAST:
            require(not both.may_be(k.FLOATING | k.DATE_TIMES) and both.spelling == f.EXACT)
        elif name in _NUMERIC_CASTS:
            require(both.kinds <= {"numeral", "small", "integer", "decimal"} and both.digits <= 9)
        else:
            require(name in _FOR_ORDINARY_TERMS)
        return written

    def _require_comparable(self, name: str, left: Facts, right: Facts, as_filter: bool) -> None:
        if name in EQUALITIES and (left.kinds <= k.NODES or right.kinds <= k.NODES):
            return
        both = left.kinds | right.kinds
        require(both.isdisjoint(_ODD) and not (self.jena and k.SPECIAL in both))
        for one, other in ((left, right), (right, left)):
            require(not (one.may_be({"long", "fineDecimal"}) and other.may_be(k.FLOATING)))
            if name in EQUALITIES and not (as_filter and name in ("=", "IN")):
                require(not ("dateTime" in one.kinds and "zonedDateTime" in other.kinds))
        if name in ORDERINGS:
            unordered = [k.NODES, k.CUSTOM, k.TAGGED, {"boolean"}, {"wide"} if self.jena else ()]
            require(not any(left.may_be(each) and right.may_be(each) for each in unordered))
            require(k.SPECIAL not in left.kinds & right.kinds or name in ("<", ">"))

    def _arithmetic(self, written: a.Call, operands: list[Pushed], both: Facts) -> a.Call:
        name, facts = written.name, [each.facts for each in operands]
        result = f.of_call(name, facts)
        require(not result.may_be(_ODD))
        if both.may_be(k.FLOATING):
            require(name != "ROUND" and not both.may_be({"long", "fineDecimal"}))
        if name != "*" or not result.may_be(k.DECIMALS):
            return written
        fine = [each for each in facts if "fineDecimal" in each.kinds]
        require(not fine or not all(each.may_be(k.DECIMALS) for each in facts))
        require(not both.may_be(k.FLOATING) and both.kinds <= _EXACT)
        # It has no value for a product of decimals that is zero.
        left, right = (each.again for each in operands)
        is_zero = call("||", call("=", left, integer(0)), call("=", right, integer(0)))
        return call(
            "IF", is_zero, call("+", call("-", left, left), call("-", right, right)), written
        )

    def _ordered_by(self, operand: Pushed) -> list[a.Expression]:
        """It compares by value where it can and by text elsewhere, which is no order on a mix.

        Its server aborts when a sort notices that.
        """
        kinds = operand.facts.kinds - k.NODES
        if self.jena_order:  # which tells apart equal values of different types or zones
            families = [k.STRINGS - {"wide"}, k.INTEGERS, k.DECIMALS, {"float"}, {"double"}]
        else:
            floating = k.FLOATING - {"float"} | {"small", "integer"}
            families = [k.STRINGS | k.TAGGED | k.CUSTOM, _EXACT, floating, {"zonedDateTime"}]
            families += [{"float", k.SPECIAL, "small"}]
        require(any(kinds <= each for each in (*families, {"date"}, {"dateTime"})))
        if k.SPECIAL in kinds:  # NaN comes last
            require(not operand.facts.may_be(k.NODES))
            return [call("!=", operand.again, operand.again), operand.expression]
        return [operand.expression]

    def _aggregated(self, aggregate: a.Aggregate, operand: Pushed) -> a.Expression:
        name, facts = aggregate.name, operand.facts
        if name == "GROUP_CONCAT":
            require(facts.spelling == f.EXACT)
            if facts.kinds <= k.STRINGS:
                return operand.expression
            require(not aggregate.distinct or facts.kinds <= {"iri"} or facts.kinds <= k.INTEGERS)
            return call("STR", operand.expression)
        if name in ("SUM", "AVG"):
            require(not facts.may_be(_ODD))
            if facts.may_be(_EXACT):
                require(name == "SUM" and f.of_aggregate(name, facts).digits <= _MOST_DIGITS)
                require(not facts.may_be(k.FLOATING))
        else:
            require(name in ("MIN", "MAX", "SAMPLE"))
        return operand.expression


def _untrusted() -> NoReturn:
    raise Untrusted


def _reparsing_depth(expression: a.Expression) -> int:
    if not isinstance(expression, a.Call):
        return 0
    inner = max(map(_reparsing_depth, expression.arguments), default=0)
    return inner + (expression.name in _PARSED_TWICE)


def _stored_tag(tag: Pushed) -> str:
    """What LANG must give on the site for ours to be this constant."""
    text = tag.text
    if text is None:
        raise Untrusted
    return literal(text.lower() if format_language(text.lower()) == text else "?")


@cache
def _parsed_guard(text: str) -> a.Expression:
    pattern = parse_query(f"PREFIX xsd: <{XSD}> ASK {{ FILTER({text}) }}").pattern
    return scope.expressions(pattern)[0]


def _guard(text: str, variable: str) -> a.Expression:
    return scope.rewrite_expression(_parsed_guard(text), lambda e: variable if e == "?x" else e)
