"""Expressions. An aggregate is replaced by a hidden variable and noted for the enclosing query."""

from abc import ABC, abstractmethod

from federator.errors import Unsupported
from federator.sparql.algebra import Aggregate, Call, Exists, Expression, Pattern
from federator.sparql.grammar.limits import check_depth
from federator.sparql.grammar.terms import TermGrammar, is_iri_token, is_variable_token

_STATISTICS = ("STDEV", "STDEV_SAMP", "STDEV_POP", "VARIANCE", "VAR_SAMP", "VAR_POP")
AGGREGATES = frozenset(
    {"COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT", "MEDIAN", "MODE", *_STATISTICS}
)
_AGGREGATE_IRIS = {
    f"<http://jena.apache.org/ARQ/function{namespace}#{name.lower()}>": name
    for namespace in ("", "/aggregate")
    for name in _STATISTICS
}
_BUILT_INS_BY_ARITY = {
    (0, 0): "RAND NOW UUID STRUUID VERSION",
    (0, 1): "BNODE",
    (0, None): "CONCAT COALESCE",
    (1, 1): "STR LANG DATATYPE BOUND ABS CEIL FLOOR ROUND STRLEN UCASE LCASE "
    "ENCODE_FOR_URI YEAR MONTH DAY HOURS MINUTES SECONDS TIMEZONE TZ MD5 SHA1 SHA256 SHA384 "
    "SHA512 ISIRI ISURI ISBLANK ISLITERAL ISNUMERIC EBV HASLANG",
    (1, 2): "IRI URI ADJUST",
    (2, 2): "LANGMATCHES CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER STRLANG STRDT SAMETERM "
    "SAMEVALUE MOD IDIV",
    (2, 3): "REGEX SUBSTR",
    (3, 3): "IF",
    (3, 4): "REPLACE",
}
_ARITY = {name: arity for arity, names in _BUILT_INS_BY_ARITY.items() for name in names.split()}
_SYNONYMS = {"URI": "IRI", "ISURI": "ISIRI", "STDEV": "STDEV_SAMP", "VARIANCE": "VAR_SAMP"}
_CALL_KEYWORDS = frozenset({*_ARITY, *AGGREGATES, "AGG", "EXISTS", "NOT"})
_COMPARISONS = frozenset({"=", "!=", "<", "<=", ">", ">="})


def combined(operator: str, operands: list[Expression]) -> Expression:
    """The operands joined by `&&` or `||`, or the only operand itself."""
    return operands[0] if len(operands) == 1 else Call(operator, tuple(operands))


class ExpressionGrammar(TermGrammar, ABC):
    """Reads expressions, with one method for each level of precedence."""

    aggregates: dict[Aggregate, str] | None = None  # None where no aggregate may stand

    @abstractmethod
    def group(self) -> Pattern:
        """Read a group graph pattern, as EXISTS has one."""

    def expression(self) -> Expression:
        """Read an expression."""
        alternatives = []
        while True:
            conditions = [self._comparison()]
            while self.accept("&&"):
                conditions.append(self._comparison())
            alternatives.append(combined("&&", conditions))
            if not self.accept("||"):
                return combined("||", alternatives)

    def at_constraint(self) -> bool:
        """Whether the next token can begin a `constraint`."""
        token = self.tokens[self.at]
        return token == "(" or token.upper() in _CALL_KEYWORDS or is_iri_token(token)

    def constraint(self) -> Expression:
        """Read an expression in brackets or a call, as after FILTER."""
        if not self.at_constraint():
            self.unexpected("'(' or a function call")
        if is_iri_token(self.tokens[self.at]) and self.tokens[self.at + 1] != "(":
            self.at += 1
            self.unexpected("'('")
        return self._primary()

    def _comparison(self) -> Expression:
        left = self._sum()
        operator = self.peek()
        if operator in _COMPARISONS:
            self.at += 1
            return Call(operator, (left, self._sum()))
        if operator == "IN":
            self.at += 1
            return Call("IN", (left, *self._arguments()))
        if operator == "NOT":
            self.at += 1
            self.expect("IN")
            return Call("NOT IN", (left, *self._arguments()))
        return left

    def _sum(self) -> Expression:
        result = self._product()
        length = 0
        while (token := self.tokens[self.at])[0] in "+-":
            if len(token) == 1:
                self.at += 1
            else:  # `?a -1` was read as a signed number
                self.tokens[self.at] = token[1:]
            result = Call(token[0], (result, self._product()))
            check_depth(length := length + 1)
        return result

    def _product(self) -> Expression:
        result = self._unary()
        length = 0
        while (operator := self.peek()) in ("*", "/", "MOD", "IDIV"):
            self.at += 1
            result = Call(operator, (result, self._unary()))
            check_depth(length := length + 1)
        return result

    def _unary(self) -> Expression:
        operator = self.tokens[self.at]
        if operator not in ("!", "+", "-"):
            return self._primary()
        start = self.at
        while self.accept("!"):
            pass
        negations = self.at - start
        if not negations:
            self.at += 1
            return Call(operator, (self._primary(),))
        negated = Call("!", (self._unary(),))
        return negated if negations % 2 else Call("!", (negated,))

    def _primary(self) -> Expression:
        token = self.tokens[self.at]
        if is_variable_token(token):
            self.at += 1
            return token
        if token == "(":
            self.at += 1
            inner = self.expression()
            self.expect(")")
            return inner
        keyword = token.upper()
        if keyword in _ARITY:
            return self._built_in(keyword)
        if keyword in AGGREGATES:
            return self._aggregate(keyword, self.at + 1)
        if keyword == "EXISTS":
            return self._exists()
        if keyword == "NOT":
            self.at += 1
            return Call("!", (self._exists(),))
        start = self.at
        is_aggregate = self.accept("AGG")
        term = self.iri() if is_aggregate else self.constant("an expression")
        if not is_aggregate and (term[0] != "<" or self.tokens[self.at] != "("):
            return term
        if term in _AGGREGATE_IRIS:
            bracket, self.at = self.at, start
            return self._aggregate(_AGGREGATE_IRIS[term], bracket)
        if is_aggregate or self.tokens[self.at + 1].upper() == "DISTINCT":
            raise Unsupported(f"the custom aggregate {term}")
        return Call(term, self._arguments())

    def _arguments(self) -> tuple[Expression, ...]:
        self.expect("(")
        if self.accept(")"):
            return ()
        arguments = [self.expression()]
        while self.accept(","):
            arguments.append(self.expression())
        self.expect(")")
        return tuple(arguments)

    def _built_in(self, name: str) -> Call:
        start = self.at
        self.at += 1
        if name == "BOUND":
            self.expect("(")
            variable = self.variable()
            self.expect(")")
            return Call(name, (variable,))
        arguments = self._arguments()
        fewest, most = _ARITY[name]
        if most is not None and not fewest <= len(arguments) <= most:
            wanted = f"{fewest}" if fewest == most else f"{fewest} or {most}"
            self.forbid(f"{name} takes {wanted} argument(s), not {len(arguments)}", start)
        if name == "EBV":
            return Call("!", (Call("!", arguments),))
        return Call(_SYNONYMS.get(name, name), arguments)

    def _exists(self) -> Exists:
        self.expect("EXISTS")
        outer, self.aggregates = self.aggregates, None
        pattern = self.group()
        self.aggregates = outer
        return Exists(pattern)

    def _aggregate(self, name: str, bracket: int) -> str:
        found, self.aggregates = self.aggregates, None
        if found is None:
            self.forbid(f"{name} may stand only in SELECT, HAVING or ORDER BY, and not nested")
        self.at = bracket
        self.expect("(")
        distinct = self.accept("DISTINCT")
        argument = None if name == "COUNT" and self.accept("*") else self.expression()
        separator = " "
        if name == "GROUP_CONCAT" and self.accept(";"):
            if self.peek() != "ORDER":
                self.expect("SEPARATOR")
                self.expect("=")
                separator = self.string()
            if "ORDER" in (self.peek(), self.tokens[self.at + 1].upper()) and self.peek() != ")":
                self.fail("ORDER BY in GROUP_CONCAT is not supported")
        self.expect(")")
        self.aggregates = found
        aggregate = Aggregate(_SYNONYMS.get(name, name), argument, distinct, separator)
        if found is None:
            return self.hidden_variable()
        if isinstance(argument, Call | Exists):
            self.check_depth_of(aggregate)  # hashing recurses
        if aggregate not in found:
            found[aggregate] = self.hidden_variable()
        return found[aggregate]
