"""Query forms and solution modifiers, translated as in sections 18.2.4 and 18.2.5."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

from federator.sparql.algebra import (
    Aggregate,
    Bgp,
    Call,
    Dataset,
    Distinct,
    Expression,
    Extend,
    Filter,
    Graph,
    Group,
    OrderBy,
    Pattern,
    Project,
    Query,
    Slice,
    SortKey,
    Values,
)
from federator.sparql.grammar.expressions import combined
from federator.sparql.grammar.limits import check_depth
from federator.sparql.grammar.patterns import PatternGrammar, joined
from federator.sparql.grammar.terms import is_iri_token, is_literal_token, is_variable_token
from federator.sparql.grammar.triples import TripleBlock
from federator.sparql.graph_names import DEFAULT_GRAPH_NAMES
from federator.sparql.lexer import END
from federator.sparql.scope import expression_variables

_DISTINCT_ROWS = Aggregate("COUNT", None, distinct=True)


class SelectItem(NamedTuple):
    """A variable in a SELECT clause, the expression that it is given, and its token's index."""

    variable: str
    expression: Expression | None
    at: int


class _Modified(NamedTuple):
    """A pattern with its grouping applied, and the clauses that are still to apply."""

    pattern: Pattern
    grouped: bool = False
    order: tuple[SortKey, ...] = ()
    offset: int = 0
    limit: int | None = None
    having: Expression | None = None
    values: Values | None = None

    def filtered(self) -> Pattern:
        pattern = self.pattern if self.having is None else Filter(self.pattern, self.having)
        return pattern if self.values is None else joined([pattern, self.values])

    def ordered(self, pattern: Pattern) -> Pattern:
        return OrderBy(pattern, self.order) if self.order else pattern

    def sliced(self, pattern: Pattern) -> Pattern:
        if self.offset or self.limit is not None:
            return Slice(pattern, self.offset, self.limit)
        return pattern

    def finished(self) -> Pattern:
        return self.sliced(self.ordered(self.filtered()))


class QueryGrammar(PatternGrammar):
    """Reads a whole query."""

    dataset: Dataset | None = None

    @cached_property
    def unnamed(self) -> dict[str, str]:
        """The hidden variable of each SELECT expression with no AS, and its column's name."""
        return {}

    def query(self) -> Query:
        """Read the prologue and one of the four query forms."""
        self.prologue()
        form = self.peek()
        if form == "SELECT":
            pattern, variables = self._select(outermost=True)
            unnamed = tuple((v, self.unnamed[v]) for v in variables if v in self.unnamed)
            return Query(
                "SELECT", pattern, variables, dataset=self.dataset, base=self.base, unnamed=unnamed
            )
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
        template = self._template() if self.peek() == "{" else None
        self.dataset = self.dataset_clauses("FROM")
        if template is None:
            self.expect("WHERE")
            start = self.at
            template = self._template()
            self.at = start
            pattern = self._template_as_pattern()
        else:
            pattern = self._where()
        return self._graph_query(
            "CONSTRUCT", self._modifiers(pattern, {}).finished(), template=template
        )

    def _template(self) -> tuple[tuple[str, ...], ...]:
        block = TripleBlock(is_template=True)
        return tuple(
            (*triple, graph) if graph and graph not in DEFAULT_GRAPH_NAMES else triple
            for _, graph in self.quads(block, bare_braces=True)
            for triple in block.triples
        )

    def _template_as_pattern(self) -> Pattern:
        """The body of CONSTRUCT WHERE, in which the standard allows only triples."""
        block = TripleBlock()
        graphs: dict[str, TripleBlock] = defaultdict(TripleBlock)
        for start, graph in self.quads(block, bare_braces=self.jena):
            if graph and not self.jena:
                self.forbid("CONSTRUCT WHERE can hold only triples", start)
            graphs[graph].triples += block.triples
        parts = {graph: self.pattern_of(each) for graph, each in graphs.items()}
        return joined([Graph(part, graph) if graph else part for graph, part in parts.items()])

    def _graph_query(
        self, form: Literal["CONSTRUCT", "DESCRIBE"], pattern: Pattern, **rest: Any
    ) -> Query:
        prefixes = tuple(self.prefixes.items()) if self.jena else ()
        return Query(form, pattern, dataset=self.dataset, base=self.base, prefixes=prefixes, **rest)

    def _describe(self) -> Query:
        start = self.at
        named = []
        if not self.accept("*"):
            named.append(self.variable_or_iri("'*', a variable or an IRI"))
            while is_variable_token(token := self.tokens[self.at]) or is_iri_token(token):
                named.append(self.variable_or_iri())
        self.dataset = self.dataset_clauses("FROM")
        modified = self._modifiers(self._where() if self.peek() in ("WHERE", "{") else Bgp(), {})
        described = tuple(dict.fromkeys(named)) or self._visible(modified.filtered(), start)
        return self._graph_query("DESCRIBE", modified.finished(), described=described)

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
            pattern = self._selected(modified, columns)
            variables = tuple({column.variable: None for column in columns})
        else:
            if modified.grouped and not self.jena:
                self.forbid("SELECT * cannot be used with grouping", start)
            pattern = modified.filtered()
            variables = self._visible(pattern, start)
        pattern = Project(modified.ordered(pattern), variables)
        return modified.sliced(Distinct(pattern) if distinct else pattern), variables

    def _visible(self, pattern: Pattern, start: int) -> tuple[str, ...]:
        variables = [name for name in self.scope_of(pattern) if name not in self.hidden]
        if self.is_reordered:
            written = {
                token: n for n, token in enumerate(dict.fromkeys(self.tokens[start : self.at]))
            }
            variables.sort(key=written.__getitem__)
        return tuple(variables)

    def _columns(self) -> list[SelectItem]:
        columns: list[SelectItem] = []
        unnamed = 0
        while True:
            token = self.tokens[self.at]
            if is_variable_token(token):
                columns.append(SelectItem(self.variable_or_iri(), None, self.at - 1))
                continue
            start = self.at
            if self.accept("("):
                expression = self.expression()
                # The W3C's tests forbid other expressions without a name.
                may_be_unnamed = self.jena or (
                    isinstance(expression, str) and expression in self.hidden
                )
                if self.peek() != ")" or not may_be_unnamed:
                    self.expect("AS")
                    columns.append(SelectItem(self.variable(), expression, self.at - 1))
                    self.expect(")")
                    continue
                self.at += 1
            elif self.jena and (self.at_constraint() or is_literal_token(token)):
                expression = self.constraint() if self.at_constraint() else self.constant("a value")
            elif columns:
                return columns
            else:
                self.unexpected("'*', a variable or '('")
            columns.append(SelectItem(name := self.hidden_variable(), expression, start))
            # Jena numbers its own variables, and has one for each aggregate too.
            self.unnamed[name] = f"?.{unnamed + len(self.aggregates or ())}"
            unnamed += 1

    def _selected(self, modified: _Modified, columns: list[SelectItem]) -> Pattern:
        """Jena computes SELECT's expressions before HAVING and VALUES; the standard, after."""
        if self.jena:
            computed = {column.variable for column in columns if column.expression is not None}
            if modified.having is not None:
                self.check_depth_of(Filter(Bgp(), modified.having))
            if modified.values or (
                modified.having is not None and computed & expression_variables(modified.having)
            ):
                extended = self._extended(modified.pattern, modified.grouped, columns)
                return modified._replace(pattern=extended).filtered()
        return self._extended(modified.filtered(), modified.grouped, columns)

    def _extended(self, pattern: Pattern, grouped: bool, columns: list[SelectItem]) -> Pattern:
        computed = sum(column.expression is not None for column in columns)
        if not computed and not grouped:
            return pattern
        check_depth(computed)
        bound = set(self.scope_of(pattern))
        selected = set()
        for variable, expression, at in columns:
            if grouped:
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
        keys: dict[str, str] = {}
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
            computed = tuple((name, aggregate) for aggregate, name in aggregates.items())
            pattern = Group(pattern, tuple(keys.values()), computed)
        for name, key in keys.items():
            if name != key:
                pattern = Extend(pattern, name, key)
        values = self.values() if self.accept("VALUES") else None
        return _Modified(pattern, grouped, order, offset or 0, limit, having, values)

    def _without_blank_nodes(self, pattern: Pattern, where: Pattern) -> Pattern:
        """Solutions that differ only in a blank node's match are one to COUNT(DISTINCT *)."""
        blank_nodes = self.hidden.intersection(self.scope_of(where))
        if not blank_nodes:
            return pattern
        return Project(pattern, tuple(v for v in self.scope_of(pattern) if v not in blank_nodes))

    def _group_keys(self, pattern: Pattern) -> tuple[Pattern, dict[str, str]]:
        """Also each key's name after grouping, with the variable that holds it before."""
        self.expect("BY")
        keys: dict[str, str] = {}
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
                keys[key] = key
                continue
            if name:
                bound = bound or set(self.scope_of(pattern))
                if name in keys or (name in bound and not self.jena):
                    self.forbid(f"GROUP BY assigns {name}, which is already in use", self.at - 2)
            column = name if name and name not in (bound or ()) else self.hidden_variable()
            pattern = Extend(pattern, column, key)
            keys[name or column] = column
            check_depth(computed := computed + 1)
        return pattern, keys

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
        return self.whole_number() if self.accept(keyword) else None


def _variables(expression: Expression) -> Iterator[str]:
    pending = [expression]
    while pending:
        part = pending.pop()
        if isinstance(part, Call):
            pending += part.arguments
        elif isinstance(part, str) and part[0] == "?":
            yield part
