"""The SPARQL 1.1 query algebra, as immutable values. Terms are strings (see `federator.terms`).

A SELECT nests as Slice(Distinct(Project(OrderBy(Extend*(Filter(Group(...))))))), with the parts
it does not use left out. `SELECT *` is already expanded. A query's blank nodes, aggregates and
computed group keys are variables whose names the query does not otherwise use.
"""

from __future__ import annotations

from typing import Literal, TypeAlias

from msgspec import Struct

Triple: TypeAlias = tuple[str, str, str]


class Call(Struct, frozen=True):
    """An operator or function.

    `name` is an operator (`||` and `&&` with two or more arguments; `+` and `-` with one or two;
    `!`, `=`, `!=`, `<`, `<=`, `>`, `>=`, `*`, `/`), `IN` or `NOT IN` (the tested value first), a
    built-in in upper case (`IRI` and `ISIRI` stand for `URI` and `ISURI` too), or an `<iri>`.
    """

    name: str
    arguments: tuple[Expression, ...]


class Exists(Struct, frozen=True):
    """`EXISTS { pattern }`. NOT EXISTS is `!` applied to this."""

    pattern: Pattern


Expression: TypeAlias = str | Call | Exists


class Aggregate(Struct, frozen=True):
    """A call of an aggregate function. `name` is in upper case."""

    name: str
    argument: Expression | None  # None in COUNT(*)
    distinct: bool = False
    separator: str = " "


class Inverse(Struct, frozen=True):
    """The path `^path`."""

    path: Path


class Sequence(Struct, frozen=True):
    """The path `a/b/c`."""

    steps: tuple[Path, ...]


class Alternative(Struct, frozen=True):
    """The path `a|b|c`."""

    options: tuple[Path, ...]


class Repeat(Struct, frozen=True):
    """The path `path*`, `path+` or `path?`."""

    path: Path
    modifier: Literal["*", "+", "?"]


class Counted(Struct, frozen=True):
    """Jena's `path{least,most}`. Unlike a Repeat, it has a solution for each way through.

    With no `most`, the steps after the first `least` visit no node twice.
    """

    path: Path
    least: int
    most: int | None


class NegatedSet(Struct, frozen=True):
    """The path `!(a|b)`. `!(a|^b)` is Alternative(NegatedSet(a), Inverse(NegatedSet(b)))."""

    predicates: tuple[str, ...]


Path: TypeAlias = str | Inverse | Sequence | Alternative | Repeat | Counted | NegatedSet


class Pattern(Struct, frozen=True):
    """Anything that evaluates to a multiset of solutions."""


class Bgp(Pattern, frozen=True):
    """A basic graph pattern. With no triples, it has the one empty solution."""

    triples: tuple[Triple, ...] = ()


class PathPattern(Pattern, frozen=True):
    """A triple pattern whose predicate is a property path."""

    subject: str
    path: Path
    object: str


class Values(Pattern, frozen=True):
    """Solutions written out, as in VALUES."""

    variables: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]  # UNDEF is the empty string


class Join(Pattern, frozen=True):
    """The inner join of two or more patterns."""

    parts: tuple[Pattern, ...]


class Union(Pattern, frozen=True):
    """The solutions of all the parts, duplicates kept."""

    parts: tuple[Pattern, ...]


class LeftJoin(Pattern, frozen=True):
    """`left OPTIONAL { right FILTER(condition) }`."""

    left: Pattern
    right: Pattern
    condition: Expression | None = None


class Minus(Pattern, frozen=True):
    """`left MINUS { right }`."""

    left: Pattern
    right: Pattern


class Lateral(Pattern, frozen=True):
    """Jena's `left LATERAL { right }`: the right side is evaluated with each left solution."""

    left: Pattern
    right: Pattern


class PropertyFunction(Pattern, frozen=True):
    """Jena's `subject name (objects)`, called for each solution of `pattern`.

    `name` is a prefixed name such as `list:member`. The call binds its unbound variables.
    """

    pattern: Pattern
    name: str
    subject: str
    objects: tuple[str, ...]


class Filter(Pattern, frozen=True):
    """The solutions for which the condition is true."""

    pattern: Pattern
    condition: Expression


class Extend(Pattern, frozen=True):
    """BIND, or an expression in SELECT. An error leaves the variable unbound."""

    pattern: Pattern
    variable: str
    expression: Expression


class Graph(Pattern, frozen=True):
    """`GRAPH name { pattern }`, where the name is an IRI or a variable."""

    pattern: Pattern
    name: str


class Service(Pattern, frozen=True):
    """`SERVICE endpoint { pattern }`."""

    pattern: Pattern
    endpoint: str
    silent: bool = False


class Group(Pattern, frozen=True):
    """One solution per group, binding the key variables and one variable per aggregate."""

    pattern: Pattern
    keys: tuple[str, ...]
    aggregates: tuple[tuple[str, Aggregate], ...]


class SortKey(Struct, frozen=True):
    """One key of an ORDER BY."""

    expression: Expression
    descending: bool = False


class OrderBy(Pattern, frozen=True):
    """The solutions, sorted by the keys."""

    pattern: Pattern
    keys: tuple[SortKey, ...]


class Project(Pattern, frozen=True):
    """The solutions, with only these variables."""

    pattern: Pattern
    variables: tuple[str, ...]


class Distinct(Pattern, frozen=True):
    """The solutions without duplicates. REDUCED is read as this, which the standard allows."""

    pattern: Pattern


class Slice(Pattern, frozen=True):
    """OFFSET and LIMIT."""

    pattern: Pattern
    offset: int = 0
    limit: int | None = None


class Dataset(Struct, frozen=True):
    """FROM and FROM NAMED, or the protocol's parameters, as `<iri>` terms."""

    default: tuple[str, ...] = ()
    named: tuple[str, ...] = ()


class Query(Struct, frozen=True):
    """A parsed query. Its modifiers are in `pattern`, which only in a SELECT has a Project."""

    form: Literal["SELECT", "ASK", "CONSTRUCT", "DESCRIBE"]
    pattern: Pattern
    variables: tuple[str, ...] = ()  # SELECT: the columns, in order
    # CONSTRUCT: triples, with a fourth term for those under GRAPH. Blank nodes are `_:label`.
    template: tuple[tuple[str, ...], ...] = ()
    described: tuple[str, ...] = ()  # DESCRIBE: IRIs and variables, with `*` expanded
    dataset: Dataset | None = None
    base: str | None = None  # for the IRI function
    jena: bool = False  # where Jena departs from the standard, answer as Jena does
    # SELECT: the variable of each expression that has no AS, and Jena's name for it, such as `?.0`.
    unnamed: tuple[tuple[str, str], ...] = ()
    # CONSTRUCT and DESCRIBE with `jena`: the declared prefixes (with no colon) and namespaces.
    prefixes: tuple[tuple[str, str], ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The `variables` under the names that an answer shows."""
        names = dict(self.unnamed)
        return tuple(map(names.get, self.variables, self.variables)) if names else self.variables

    @property
    def constructs_quads(self) -> bool:
        """Whether the template has a GRAPH."""
        return any(len(statement) == 4 for statement in self.template)
