"""Group graph patterns, translated as in section 18.2.2 of SPARQL 1.1 Query."""

from abc import abstractmethod

from federator.sparql.algebra import (
    Bgp,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    Graph,
    Join,
    Lateral,
    LeftJoin,
    Minus,
    Pattern,
    PropertyFunction,
    Service,
    Union,
    Values,
)
from federator.sparql.grammar.expressions import combined
from federator.sparql.grammar.extensions import has_compatible, reassigned
from federator.sparql.grammar.limits import check_depth
from federator.sparql.grammar.property_functions import (
    FunctionCall,
    calls_a_function,
    in_written_order,
)
from federator.sparql.grammar.terms import is_variable_token
from federator.sparql.grammar.tokens import TOKENS_BETWEEN_CHECKS
from federator.sparql.grammar.triples import TripleBlock, TripleGrammar
from federator.sparql.scope import in_scope
from federator.terms import UNBOUND

_AFTER_TRIPLES = frozenset(
    {"{", "}", "OPTIONAL", "MINUS", "GRAPH", "SERVICE", "FILTER", "BIND", "VALUES"}
    | {"LATERAL", "LET", "EXISTS", "NOT", "SEMIJOIN", "ANTIJOIN"}  # Jena's
)
_IDENTITY = Bgp()


def joined(parts: list[Pattern]) -> Pattern:
    """The join of the parts, with nested joins flattened and empty patterns left out."""
    if len(parts) == 1:
        return parts[0]
    flat: list[Pattern] = []
    for part in parts:
        if isinstance(part, Join):
            flat += part.parts
        elif part != _IDENTITY:
            flat.append(part)
    return Join(tuple(flat)) if len(flat) > 1 else flat[0] if flat else _IDENTITY


class _Elements:
    """The translation of a group so far."""

    __slots__ = ("bound", "chained", "parts", "unscanned")

    def __init__(self) -> None:
        self.parts: list[Pattern] = []
        self.chained = 0
        self.bound: set[str] = set()
        self.unscanned: list[Pattern] = []  # their variables are looked for only if a BIND comes

    def join(self, part: Pattern) -> None:
        self.parts.append(part)
        self.unscanned.append(part)

    def replace(self, pattern: Pattern) -> None:
        self.parts = [pattern]
        self.chained += 1
        check_depth(self.chained)


class PatternGrammar(TripleGrammar):
    """Reads what stands between the braces of a WHERE clause."""

    is_reordered = False  # the algebra has variables in another order than the text
    calls_functions = True  # off inside SERVICE, where the other endpoint knows its own

    @abstractmethod
    def subquery(self) -> Pattern:
        """Read a nested SELECT."""

    def scope_of(self, pattern: Pattern) -> tuple[str, ...]:
        """The pattern's in-scope variables, after a check of its depth."""
        if self.at > TOKENS_BETWEEN_CHECKS:
            self.deadline.check()
        self.check_depth_of(pattern)  # in_scope recurses
        return in_scope(pattern)

    def group(self) -> Pattern:
        """Read `{ ... }`. Its FILTERs apply to the whole group."""
        pattern, condition = self._group_and_condition()
        return pattern if condition is None else Filter(pattern, condition)

    def _group_and_condition(self) -> tuple[Pattern, Expression | None]:
        self.expect("{")
        if self.peek() == "SELECT":
            pattern = self.subquery()
            self.expect("}")
            return pattern, None
        tokens = self.tokens
        elements = _Elements()
        conditions = []
        block = TripleBlock()
        while True:
            keyword = tokens[self.at].upper()
            if keyword not in _AFTER_TRIPLES:
                self.same_subject(block)
                if tokens[self.at] != "." and self.peek() not in _AFTER_TRIPLES:
                    self.unexpected("'.' or '}'")
            elif keyword == "FILTER":
                self.at += 1
                conditions.append(self.constraint())
            else:
                self._join_block(block, elements)
                if keyword == "}":
                    break
                block = TripleBlock()
                self._element(keyword, elements)
            if tokens[self.at] == ".":
                self.at += 1
        self.at += 1
        return joined(elements.parts), combined("&&", conditions) if conditions else None

    def pattern_of(self, block: TripleBlock) -> Pattern:
        """The block alone, as a pattern."""
        self._join_block(block, elements := _Elements())
        return joined(elements.parts)

    def _join_block(self, block: TripleBlock, elements: _Elements) -> None:
        if self.jena and self.calls_functions and calls_a_function(block):
            self.is_reordered = True
            for part in in_written_order(block, self.hidden_variable):
                self.deadline.check()
                if isinstance(part, FunctionCall):
                    elements.replace(PropertyFunction(joined(elements.parts), *part))
                    elements.bound.update((part.subject, *part.objects))
                else:
                    elements.join(part)
            return
        if block.triples:
            elements.join(Bgp(tuple(block.triples)))
        for path in block.paths:
            elements.join(path)
            self.is_reordered = True

    def _element(self, keyword: str, elements: _Elements) -> None:
        if keyword == "{":
            branches = [self.group()]
            while self.accept("UNION"):
                branches.append(self.group())
            elements.join(branches[0] if len(branches) == 1 else Union(tuple(branches)))
            return
        self.at += 1
        if keyword == "OPTIONAL":
            right, condition = self._group_and_condition()
            elements.replace(LeftJoin(joined(elements.parts), right, condition))
            elements.unscanned.append(right)
        elif keyword == "MINUS":
            elements.replace(Minus(joined(elements.parts), self.group()))
        elif keyword == "BIND":
            self._bind(elements)
        elif keyword == "VALUES":
            elements.join(self.values())
        elif keyword == "GRAPH":
            name = self.variable_or_iri()
            elements.join(Graph(self.group(), name))
        elif keyword == "SERVICE":
            silent = self.accept("SILENT")
            endpoint = self.variable_or_iri()
            outside, self.calls_functions = self.calls_functions, False
            elements.join(Service(self.group(), endpoint, silent))
            self.calls_functions = outside
        elif keyword == "LATERAL":
            right = self.group()
            elements.replace(Lateral(joined(elements.parts), right))
            elements.unscanned.append(right)
        elif keyword == "LET":
            self._let(elements)
        else:
            elements.replace(Filter(joined(elements.parts), self._existence(keyword)))

    def _existence(self, keyword: str) -> Expression:
        """Unlike a FILTER, these test only what is written before them."""
        if keyword == "NOT":
            self.expect("EXISTS")
        pattern = self.group()
        if keyword in ("EXISTS", "NOT"):
            test = Exists(pattern)
        else:
            self.check_depth_of(pattern)
            test = has_compatible(pattern, self.hidden_variable)
        return Call("!", (test,)) if keyword in ("NOT", "ANTIJOIN") else test

    def _let(self, elements: _Elements) -> None:
        self.expect("(")
        variable = self.variable()
        if self.tokens[self.at : self.at + 2] != [":", "="]:
            self.unexpected("':='")
        self.at += 2
        expression = self.expression()
        self.expect(")")
        before = joined(elements.parts)
        if variable in self._bound(elements):
            self.is_reordered = True
            self.deadline.check()
            self.check_depth_of(before)
            elements.replace(reassigned(before, variable, expression, self.hidden_variable))
        else:
            elements.bound.add(variable)
            elements.replace(Extend(before, variable, expression))

    def _bound(self, elements: _Elements) -> set[str]:
        while elements.unscanned:
            elements.bound.update(self.scope_of(elements.unscanned.pop()))
        return elements.bound

    def _bind(self, elements: _Elements) -> None:
        self.expect("(")
        expression = self.expression()
        self.expect("AS")
        variable = self.variable()
        if variable in self._bound(elements):
            self.forbid(f"BIND assigns {variable}, which is already in use", self.at - 1)
        self.expect(")")
        elements.bound.add(variable)
        elements.replace(Extend(joined(elements.parts), variable, expression))

    def values(self) -> Values:
        """Read what follows the keyword VALUES."""
        if is_variable_token(self.tokens[self.at]):
            variable = self.variable()
            self.expect("{")
            return Values((variable,), tuple(zip(self._cells("}"))))
        self.expect("(")
        variables: dict[str, None] = {}
        while not self.accept(")"):
            if self.tokens[self.at] in variables:
                self.fail(f"VALUES names {self.tokens[self.at]} twice")
            variables[self.variable()] = None
        self.expect("{")
        rows = []
        while not self.accept("}"):
            start = self.at
            self.expect("(")
            rows.append(tuple(self._cells(")")))
            if len(rows[-1]) != len(variables):
                self.fail(f"a row has {len(rows[-1])} values for {len(variables)} variables", start)
        return Values(tuple(variables), tuple(rows))

    def _cells(self, closer: str) -> list[str]:
        cells = []
        wanted = f"an IRI, a literal, UNDEF or '{closer}'"
        while self.tokens[self.at] != closer:
            cells.append(UNBOUND if self.accept("UNDEF") else self.constant(wanted))
        self.at += 1
        return cells
