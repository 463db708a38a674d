"""The walk over an expression, which each kind of store refines with what it is trusted with."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from federator.errors import LimitExceeded
from federator.expressions.pushdown import facts as f
from federator.expressions.pushdown.facts import Facts
from federator.expressions.regexes.matching import JavaRegex, java_regex
from federator.expressions.regexes.syntax import InvalidRegex
from federator.expressions.values.convert import value_of
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import BLANK_PREFIX, FALSE, RESERVED_PREFIX, XSD, integer, is_variable, literal

AN_ERROR = a.Call("/", (integer(1), integer(0)))
ORDERINGS = frozenset({"<", "<=", ">", ">="})
EQUALITIES = frozenset({"=", "!=", "IN", "NOT IN"})
STRING_CAST = f"<{XSD}string>"
# A site knows nothing of the query's limits, so it gets no expression whose value may outgrow this.
LARGEST_SIZE = 64
_UNESCAPES = [(literal(f"%{ord(each):02X}"), literal(each)) for each in "/?#[]%"]
_MOST_REPEATED = 24  # calls and terms in an operand that a guard writes twice


class Untrusted(Exception):
    """The store might give another result than the evaluator."""


class Pushed(NamedTuple):
    """An expression as the store is sent it, and what is known of its values."""

    expression: a.Expression
    facts: Facts

    @property
    def text(self) -> str | None:
        """Its value, if it is a constant string."""
        constant = self.expression
        return value_of(constant) if isinstance(constant, str) and constant[-1] == '"' else None

    @property
    def again(self) -> a.Expression:
        """The expression, for a guard that repeats it. Nested guards would grow exponentially."""
        for count, part in enumerate(scope.subexpressions(self.expression)):
            require(count < _MOST_REPEATED and not isinstance(part, a.Exists))
        require(not scope.is_volatile(self.expression))
        return self.expression


def require(condition: object) -> None:
    """Raise Untrusted unless the condition holds."""
    if not condition:
        raise Untrusted


def call(name: str, *arguments: a.Expression) -> a.Call:
    """Shorthand for the algebra's Call."""
    return a.Call(name, arguments)


def constant_regex(pattern: Pushed, flags: Sequence[Pushed]) -> JavaRegex:
    """The pattern of a REGEX or REPLACE, which must be constant and valid."""
    text, letters = pattern.text, flags[0].text if flags else ""
    if text is None or letters is None:
        raise Untrusted
    try:
        return java_regex(text, letters)
    except (InvalidRegex, LimitExceeded):
        raise Untrusted from None


class SiteEvaluator:
    """Writes expressions for a store; by itself, only variables and constants.

    Each method raises Untrusted where the store might not give our result.

    `jena` and `jena_order` are the semantics and the order of terms that the query asks for.
    """

    spells_numbers_its_own_way = False

    def __init__(self, facts_of: Callable[[str], Facts], jena: bool, jena_order: bool) -> None:
        self.facts_of, self.jena, self.jena_order = facts_of, jena, jena_order

    def condition(self, expression: a.Expression) -> a.Expression:
        """For a FILTER, where an error is as good as false."""
        operand = self.operand(expression, as_filter=True)
        self._require_truth(operand, as_filter=True)
        return operand.expression

    def value(self, expression: a.Expression) -> a.Expression:
        """For a BIND."""
        operand = self.operand(expression)
        require(operand.facts.spelling != f.LOST)
        return operand.expression

    def prefilter(self, expression: a.Expression) -> a.Expression:
        """For a FILTER that it is not trusted with: one that keeps at least the same rows."""
        raise Untrusted

    def sort_keys(self, key: a.Expression) -> list[a.Expression]:
        """Keys that put rows in the order of this one."""
        operand = self.operand(key)
        keys = self._ordered_by(operand)
        if "blank" in operand.facts.kinds:
            keys.insert(0, call("IF", _is_blank(operand.again), integer(0), integer(1)))
        return keys

    def aggregate(self, aggregate: a.Aggregate) -> a.Aggregate:
        """The aggregate, with the argument that gives our result."""
        if aggregate.argument is None:
            return aggregate
        name, operand = aggregate.name, self.operand(aggregate.argument)
        argument = operand.expression
        if name in ("MIN", "MAX", "GROUP_CONCAT"):
            require("blank" not in operand.facts.kinds and len(aggregate.separator) <= 64)
        if name in ("MIN", "MAX"):
            require(self._ordered_by(operand) == [argument])
        if name != "COUNT":
            argument = self._aggregated(aggregate, operand)
        result = f.of_aggregate(name, operand.facts)
        require(result.size <= LARGEST_SIZE and result.spelling != f.LOST)
        return a.Aggregate(name, argument, aggregate.distinct, aggregate.separator)

    def operand(self, expression: a.Expression, as_filter: bool = False) -> Pushed:
        """The expression for the store. With `as_filter` it only has to be true when ours is."""
        if isinstance(expression, a.Exists):
            return Pushed(expression, f.BOOLEAN)
        if isinstance(expression, str):
            is_known = not is_variable(expression)
            facts = self._constant(expression) if is_known else self.facts_of(expression)
            return Pushed(expression, facts)
        if _is_graph_name(expression):
            return Pushed(expression, f.IRI)
        name, operands = expression.name, []
        for argument in expression.arguments:
            operands.append(self.operand(argument, as_filter and name in ("&&", "||")))
        if name in ("&&", "||", "!", "IF"):
            for tested in operands[: 1 if name == "IF" else None]:
                self._require_truth(tested, as_filter and name in ("&&", "||"))
        result = self._result(name, operands)
        require(result.size <= max(LARGEST_SIZE, *[each.facts.size for each in operands], 0))
        written = a.Call(name, tuple([each.expression for each in operands]))
        written = self._call(written, operands, as_filter)
        return Pushed(self._hiding_blank_nodes(name, written, operands), result)

    def facts(self, expression: a.Expression) -> Facts:
        """Those of an expression that the store already evaluates."""
        if not isinstance(expression, a.Call):
            return self.operand(expression).facts
        if expression == AN_ERROR:
            return f.either([])
        if _is_graph_name(expression):
            return f.IRI
        operands = [Pushed(each, self.facts(each)) for each in expression.arguments]
        return self._result(expression.name, operands)

    def _result(self, name: str, operands: list[Pushed]) -> Facts:
        result = f.of_call(name, [each.facts for each in operands])
        if name == "REPLACE":
            result = result._replace(size=result.size * (1 + len(operands[2].text or "")))
        return result if self.spells_numbers_its_own_way else result._replace(spelling=f.EXACT)

    def _constant(self, term: str) -> Facts:
        return f.of_constant(term)

    def _hiding_blank_nodes(self, name: str, written: a.Call, operands: list[Pushed]) -> a.Call:
        """A site holds a blank node as an IRI, which these functions would give away."""
        if not any("blank" in each.facts.kinds for each in operands):
            return written
        if name == "ISBLANK":
            return _is_blank(operands[0].again)
        if name == "ISIRI":
            return call("&&", written, call("!", _is_blank(operands[0].again)))
        if name == "STR" and self.jena:
            label = call("CONCAT", '"_:"', call("STRAFTER", written, literal(BLANK_PREFIX)))
            return call("IF", _is_stored_blank(operands[0].again), label, written)
        if name in ("STR", STRING_CAST, "IRI", "STRDT"):
            return call("IF", _is_blank(operands[-1].again), AN_ERROR, written)
        return written

    def _require_truth(self, operand: Pushed, as_filter: bool) -> None:
        """That the store finds our effective boolean value."""
        raise Untrusted

    def _call(self, written: a.Call, operands: list[Pushed], as_filter: bool) -> a.Call:
        """The call as the store must be sent it, given operands that it computes rightly."""
        raise Untrusted

    def _ordered_by(self, operand: Pushed) -> list[a.Expression]:
        """Sort keys for an operand, leaving blank nodes aside."""
        raise Untrusted

    def _aggregated(self, aggregate: a.Aggregate, operand: Pushed) -> a.Expression:
        """The argument for an aggregate other than COUNT."""
        raise Untrusted


def _is_graph_name(expression: a.Call) -> bool:
    """Whether the planner wrote this, to get a named graph's own name from the one on the sites."""
    if expression.name != "IRI":
        return False
    text = expression.arguments[0]
    while isinstance(text, a.Call) and text.name == "REPLACE" and text.arguments[1:] in _UNESCAPES:
        text = text.arguments[0]
    match text:
        case a.Call("STRAFTER", (a.Call("STR", (str(),)), str(prefix))):
            return prefix.startswith(f'"{RESERVED_PREFIX}graph:')
    return False


def _is_stored_blank(term: a.Expression, otherwise: a.Expression = FALSE) -> a.Call:
    has_prefix = call("STRSTARTS", call("STR", term), literal(BLANK_PREFIX))
    return call("IF", call("ISIRI", term), has_prefix, otherwise)


def _is_blank(term: a.Expression) -> a.Call:
    """Adopted stores have real blank nodes, so both forms count."""
    return _is_stored_blank(term, call("ISBLANK", term))
