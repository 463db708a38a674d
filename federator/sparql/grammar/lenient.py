"""The dialect found in query logs, which is Jena's or Virtuoso's. Only the patterns are exact."""

from federator.sparql.algebra import Call, Exists, Expression
from federator.sparql.grammar.queries import QueryGrammar, SelectItem
from federator.sparql.grammar.terms import is_variable_token
from federator.sparql.grammar.triples import TripleBlock
from federator.sparql.lexer import END

_AFTER_COLUMNS = frozenset({"WHERE", "FROM", "{"})


class LenientGrammar(QueryGrammar):
    """Reads a logged query for its patterns, passing over what is not standard."""

    alias: str | None = None  # the last `AS ?name` met inside brackets
    calls_functions = False

    def forbid(self, reason: str, at: int | None = None) -> None:
        """Let it pass."""

    def between_keys(self) -> None:
        """Allow a comma."""
        self.accept(",")

    def expect_end(self) -> None:
        """Allow `;` and `.` after the query."""
        while self.accept(";") or self.accept("."):
            pass
        super().expect_end()

    def prologue(self) -> None:
        """Also skip Virtuoso's SPARQL keyword and DEFINE pragmas."""
        self.accept("SPARQL")
        super().prologue()
        while self.accept("DEFINE"):
            self._skip()
            self.constant("the value of a DEFINE")
            super().prologue()

    def constraint(self) -> Expression:
        """Allow a FILTER with no brackets."""
        if self.tokens[self.at - 1].upper() == "FILTER":
            return self.expression()
        return super().constraint()

    def same_subject(self, block: TripleBlock) -> None:
        """Also skip Virtuoso's OPTION and QUAD MAP, and stray dots."""
        keyword = self.peek()
        if keyword == "OPTION":
            self._skip_options()
        elif keyword == "QUAD":
            self.at += 1
            self.expect("MAP")
            self._skip()
        elif keyword != "." or block.is_template:
            super().same_subject(block)

    def _node(self, block: TripleBlock, wanted: str) -> str:
        node = super()._node(block, wanted)
        if self.tokens[self.at] in ("OPTION", "option", "Option"):
            self._skip_options()
        return node

    def _skip(self) -> None:
        if self.tokens[self.at] == END:
            self.unexpected("more")
        self.at += 1

    def _skip_options(self) -> None:
        self.at += 1
        self.expect("(")
        depth = 1
        while depth:
            depth += {"(": 1, ")": -1}.get(self.tokens[self.at], 0)
            self._skip()

    def _columns(self) -> list[SelectItem]:
        if self.tokens[self.at : self.at + 3] == ["(", "*", ")"]:
            self.at += 3
            return []
        columns: list[SelectItem] = []
        while not columns or self.peek() not in _AFTER_COLUMNS:
            token, following = self.tokens[self.at : self.at + 2]
            if is_variable_token(token) and is_variable_token(following):
                columns.append(SelectItem(self.variable(), None, self.at))
                continue
            self.alias = None
            value = self.expression()
            name = self.variable() if self.accept("AS") else self.alias
            if name is None and isinstance(value, str) and value[0] == "?":
                columns.append(SelectItem(value, None, self.at))
            else:
                columns.append(SelectItem(name or self.hidden_variable(), value, self.at))
            self.accept(",")
        return columns

    def _comparison(self) -> Expression:
        left = super()._comparison()
        return Call("REGEX", (left, self._sum())) if self.accept("LIKE") else left

    def _primary(self) -> Expression:
        if not self.accept("("):
            return super()._primary()
        inner: Expression
        if self.peek() == "SELECT":
            outer = self.aggregates
            inner = Exists(self.subquery())
            self.aggregates, self.alias = outer, None
        else:
            inner = self.expression()
        if self.accept("AS"):
            self.alias = self.variable()
        self.expect(")")
        return inner
