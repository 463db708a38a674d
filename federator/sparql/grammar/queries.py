"""Query forms and solution modifiers, translated as in sections 18.2.4 and 18.2.5."""

from collections.abc import Iterator
from typing import NamedTuple

from federator.sparql.algebra import (
    Aggregate,
    Bgp,
    Call,
    Dataset,
    Distinct,
    Expression,
    Extend,
    Filter,
    Group,
    OrderBy,
    Pattern,
    Project,
    Query,
    Slice,
    SortKey,
    Triple,
)
from federator.sparql.grammar.expressions import combined
from federator.sparql.grammar.limits import check_depth
from federator.sparql.grammar.patterns import PatternGrammar, joined
from federator.sparql.grammar.terms import is_iri_token, is_variable_token
from federator.sparql.grammar.triples import TripleBlock
from federator.sparql.lexer import END

_LARGEST_COUNT = 10**18  # beyond any answer, and still within a store's 64 bits
_DISTINCT_ROWS = Aggregate("COUNT", None, distinct=True)


class SelectItem(NamedTuple):
    """A variable in a SELECT clause, the expression that it is given, and its token's index."""

    variable: str
    expression: Expression | None
    at: int


class _Modified(NamedTuple):
    """A pattern with its grouping and trailing VALUES applied, and the modifiers still to apply."""

    pattern: Pattern
    grouped: bool = False
    order: tuple[SortKey, ...] = ()
    offset: int = 0
    limit: int | None = None

    def ordered(self, pattern: Pattern) -> Pattern:
        return OrderBy(pattern, self.order) if self.order else pattern

    def sliced(self, pattern: Pattern) -> Pattern:
        if self.offset or self.limit is not None:
            return Slice(pattern, self.offset, self.limit)
        return pattern

    def finished(self) -> Pattern:
        return self.sliced(self.ordered(self.pattern))


class QueryGrammar(PatternGrammar):
    """Reads a whole query."""

    dataset: Dataset | None = None

    def query(self) -> Query:
        """Read the prologue and one of the four query forms."""
        self.prologue()
        form = self.peek()
        if form == "SELECT":
            pattern, variables = self._select(outermost=True)
            return Query("SELECT", pattern, variables, dataset=self.dataset, base=self.base)
        if self.accept("ASK"):
            self.dataset = self.dataset_clauses("FROM")
            pattern = self._modifiers(self._where(), {}).finished()
            return Query("ASK", pattern, dataset=self.dataset, base=self.base)
        if self.accept("CONSTRUCT"):
            return self._construct()
        if not self.accept("DESCRIBE"):
            self.unexpected("SELECT, ASK, CONSTRUCT or DESCRIBE")
        return self._describe()

    def subquery(self) -> Pattern:
        """Read a nested SELECT."""
        return self._select(outermost=False)[0]

    def dataset_clauses(self, keyword: str) -> Dataset | None:
        """Read any FROM clauses, or an update's USING clauses: `keyword` says which."""
        if self.peek() != keyword:
            return None
        default: dict[str, None] = {}
        named: dict[str, None] = {}
        while self.accept(keyword):
            graphs = named if self.accept("NAMED") else default
            graphs[self.iri()] = None
        return Dataset(tuple(default), tuple(named))

    def _where(self) -> Pattern:
        self.accept("WHERE")
        return self.group()

    def _construct(self) -> Query:
        template: tuple[Triple, ...] | None = self.template() if self.peek() == "{" else None
        self.dataset = self.dataset_clauses("FROM")
        if template is None:
            self.expect("WHERE")
            start = self.at
            template = self.template()
            self.at = start
            self.braced_triples(block := TripleBlock())
            pattern: Pattern = Bgp(tuple(block.triples))
        else:
            pattern = self._where()
        pattern = self._modifiers(pattern, {}).finished()
        return Query("CONSTRUCT", pattern, template=template, dataset=self.dataset, base=self.base)

    def _describe(self) -> Query:
        start = self.at
        named = []
        if not self.accept("*"):
            named.append(self.variable_or_iri("'*', a variable or an IRI"))
            while is_variable_token(token := self.tokens[self.at]) or is_iri_token(token):
                named.append(self.variable_or_iri())
        self.dataset = self.dataset_clauses("FROM")
        modified = self._modifiers(self._where() if self.peek() in ("WHERE", "{") else Bgp(), {})
        described = tuple(dict.fromkeys(named)) or self._visible(modified.pattern, start)
        pattern = modified.finished()
        return Query("DESCRIBE", pattern, described=described, dataset=self.dataset, base=self.base)

    def _select(self, outermost: bool) -> tuple[Pattern, tuple[str, ...]]:
        self.at += 1
        distinct = self.accept("DISTINCT") or self.accept("REDUCED")
        start = self.at
        aggregates: dict[Aggregate, str] = {}
        self.aggregates = aggregates
        columns = [] if self.accept("*") else self._columns()
        self.aggregates = None
        if outermost:
            self.dataset = self.dataset_clauses("FROM")
        modified = self._modifiers(self._where(), aggregates)
        if columns:
            pattern = self._extended(modified, columns)
            variables = tuple({column.variable: None for column in columns})
        else:
            if modified.grouped:
                self.forbid("SELECT * cannot be used with grouping", start)
            pattern = modified.pattern
            variables = self._visible(pattern, start)
        pattern = Project(modified.ordered(pattern), variables)
        return modified.sliced(Distinct(pattern) if distinct else pattern), variables

    def _visible(self, pattern: Pattern, start: int) -> tuple[str, ...]:
        variables = [name for name in self.scope_of(pattern) if name not in self.hidden]
        if self.has_paths:  # paths were moved behind their block's triples
            written = {
                token: n for n, token in enumerate(dict.fromkeys(self.tokens[start : self.at]))
            }
            variables.sort(key=written.__getitem__)
        return tuple(variables)

    def _columns(self) -> list[SelectItem]:
        columns = []
        while True:
            token = self.tokens[self.at]
            if is_variable_token(token):
                columns.append(SelectItem(token, None, self.at))
                self.at += 1
            elif token == "(":
                self.at += 1
                expression = self.expression()
                self.expect("AS")
                columns.append(SelectItem(self.variable(), expression, self.at - 1))
                self.expect(")")
            elif columns:
                return columns
            else:
                self.unexpected("'*', a variable or '('")

    def _extended(self, modified: _Modified, columns: list[SelectItem]) -> Pattern:
        pattern = modified.pattern
        computed = sum(column.expression is not None for column in columns)
        if not computed and not modified.grouped:
            return pattern
        check_depth(computed)
        bound = set(self.scope_of(pattern))
        selected = set()
        for variable, expression, at in columns:
            if modified.grouped:
                for used in _variables(expression or variable):
                    if used not in bound:
                        self.forbid(f"{used} is neither grouped nor aggregated", at)
            if expression is not None:
                if variable in bound or variable in selected:
                    self.forbid(f"SELECT assigns {variable}, which is already in use", at)
                pattern = Extend(pattern, variable, expression)
                bound.add(variable)
            selected.add(variable)
        return pattern

    def _modifiers(self, pattern: Pattern, aggregates: dict[Aggregate, str]) -> _Modified:
        if not aggregates and self.tokens[self.at] in (END, "}"):
            return _Modified(pattern)
        where = pattern
        keys: tuple[str, ...] = ()
        if self.accept("GROUP"):
            pattern, keys = self._group_keys(pattern)
        self.aggregates = aggregates
        having = self._having() if self.accept("HAVING") else None
        order = self._sort_keys() if self.accept("ORDER") else ()
        self.aggregates = None
        limit = self._count("LIMIT")
        offset = self._count("OFFSET")
        if limit is None:
            limit = self._count("LIMIT")
        if _DISTINCT_ROWS in aggregates:
            pattern = self._without_blank_nodes(pattern, where)
        if grouped := bool(keys or aggregates):
            pattern = Group(pattern, keys, tuple((name, it) for it, name in aggregates.items()))
        if having is not None:
            pattern = Filter(pattern, having)
        if self.accept("VALUES"):
            pattern = joined([pattern, self.values()])
        return _Modified(pattern, grouped, order, offset or 0, limit)

    def _without_blank_nodes(self, pattern: Pattern, where: Pattern) -> Pattern:
        """Solutions that differ only in a blank node's match are one to COUNT(DISTINCT *)."""
        blank_nodes = self.hidden.intersection(self.scope_of(where))
        if not blank_nodes:
            return pattern
        return Project(pattern, tuple(v for v in self.scope_of(pattern) if v not in blank_nodes))

    def _group_keys(self, pattern: Pattern) -> tuple[Pattern, tuple[str, ...]]:
        self.expect("BY")
        keys: dict[str, None] = {}
        bound: set[str] | None = None
        computed = 0
        while not keys or is_variable_token(self.tokens[self.at]) or self.at_constraint():
            name = None
            if self.accept("("):
                key = self.expression()
                name = self.variable() if self.accept("AS") else None
                self.expect(")")
            else:
                key = self._variable_or_constraint()
            self.between_keys()
            if isinstance(key, str) and key[0] == "?" and name in (None, key):
                keys[key] = None
                continue
            if name:
                bound = bound or set(self.scope_of(pattern))
                if name in bound:
                    self.forbid(f"GROUP BY assigns {name}, which is already in use", self.at - 2)
                bound.add(name)
            name = name or self.hidden_variable()
            pattern = Extend(pattern, name, key)
            keys[name] = None
            check_depth(computed := computed + 1)
        return pattern, tuple(keys)

    def _having(self) -> Expression:
        conditions = [self.constraint()]
        while self.at_constraint():
            conditions.append(self.constraint())
        return combined("&&", conditions)

    def _sort_keys(self) -> tuple[SortKey, ...]:
        self.expect("BY")
        keys = []
        while True:
            token = self.peek()
            if token in ("ASC", "DESC"):
                self.at += 1
                self.expect("(")
                keys.append(SortKey(self.expression(), descending=token == "DESC"))
                self.expect(")")
            elif not keys or is_variable_token(token) or self.at_constraint():
                keys.append(SortKey(self._variable_or_constraint()))
            else:
                return tuple(keys)
            self.between_keys()

    def _variable_or_constraint(self) -> Expression:
        return self.constraint() if self.at_constraint() else self.variable()

    def _count(self, keyword: str) -> int | None:
        if not self.accept(keyword):
            return None
        digits = self.tokens[self.at]
        if not (digits.isascii() and digits.isdigit()):
            self.unexpected("a whole number")
        self.at += 1
        return min(int(digits.lstrip("0")[:20] or "0"), _LARGEST_COUNT)


def _variables(expression: Expression) -> Iterator[str]:
    pending = [expression]
    while pending:
        part = pending.pop()
        if isinstance(part, Call):
            pending += part.arguments
        elif isinstance(part, str) and part[0] == "?":
            yield part
