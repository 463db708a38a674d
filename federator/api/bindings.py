"""Give some of a query's variables values before it is planned.

    SELECT ?b ?t { ?b :title ?t }, with ?b = :book1    becomes    SELECT ?t { :book1 :title ?t }

As with rdflib's initBindings, a value holds throughout the query, in subqueries too. Values go
into the algebra and never into the text, so they cannot change what the query means.
"""

from collections.abc import Iterator, Mapping
from itertools import count

from msgspec.structs import replace

from federator import terms
from federator.errors import InputError
from federator.sparql import algebra as a
from federator.sparql import scope

_NOTHING = a.Values((), ())


def bind(query: a.Query, values: Mapping[str, str]) -> a.Query:
    """The result no longer mentions these variables, not even as columns."""
    taken = scope.mentioned(query.pattern) | {*query.variables, *query.described}
    taken.update(term for triple in query.template for term in triple)
    binder = _Binder(values, (name for n in count() if (name := f"?_given{n}") not in taken))
    described = map(binder.term, query.described)
    return replace(
        query,
        pattern=binder.pattern(query.pattern),
        variables=binder.free(query.variables),
        template=tuple(tuple(map(binder.term, statement)) for statement in query.template),
        described=tuple(term for term in described if not terms.is_literal(term)),
    )


class _Binder:
    def __init__(self, values: Mapping[str, str], fresh_names: Iterator[str]) -> None:
        self._values, self._fresh_names = values, fresh_names

    def term(self, term: str) -> str:
        return self._values.get(term, term)

    def triple(self, triple: a.Triple) -> a.Triple:
        return self.term(triple[0]), self.term(triple[1]), self.term(triple[2])

    def free(self, variables: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(variable for variable in variables if variable not in self._values)

    def pattern(self, original: a.Pattern) -> a.Pattern:
        pattern = scope.map_children(original, self.pattern)
        match pattern := scope.map_expressions(pattern, self._expression):
            case a.Bgp(triples):
                bound = tuple(map(self.triple, triples))
                return _NOTHING if any(terms.is_literal(p) for _, p, _ in bound) else a.Bgp(bound)
            case a.PathPattern(subject, path, object_):
                return a.PathPattern(self.term(subject), path, self.term(object_))
            case a.PropertyFunction(inner, name, subject, objects):
                arguments = tuple(map(self.term, objects))
                return a.PropertyFunction(inner, name, self.term(subject), arguments)
            case a.Values():
                return self._agreeing(pattern)
            case a.Graph(inner, name):
                name = self.term(name)
                return _NOTHING if terms.is_literal(name) else a.Graph(inner, name)
            case a.Service(inner, endpoint, silent) if self.term(endpoint)[0] == "<":
                return a.Service(inner, self.term(endpoint), silent)
            case a.Project(inner, variables):
                return a.Project(inner, self.free(variables))
            case a.Extend(_, variable) if variable in self._values:
                raise InputError(f"{variable} cannot be given a value: the query computes it")
            case a.Group(inner, keys, aggregates) if keys and not self.free(keys):
                # With no key at all, there would be a group even when nothing matches.
                key = next(self._fresh_names)
                return a.Group(a.Extend(inner, key, terms.TRUE), (key,), aggregates)
            case a.Group(inner, keys, aggregates):
                return a.Group(inner, self.free(keys), aggregates)
            case a.Minus(left, right) if self._shares_a_given_variable(original):
                # MINUS removes nothing unless its sides have a variable in common.
                link = next(self._fresh_names)
                return a.Minus(a.Extend(left, link, terms.TRUE), a.Extend(right, link, terms.TRUE))
        return pattern

    def _shares_a_given_variable(self, minus: a.Pattern) -> bool:
        left, right = map(scope.in_scope, scope.children(minus))
        return any(variable in left and variable in right for variable in self._values)

    def _agreeing(self, table: a.Values) -> a.Values:
        rows = [dict(zip(table.variables, row, strict=True)) for row in table.rows]
        kept = [r for r in rows if all(r.get(v, "") in ("", t) for v, t in self._values.items())]
        free = self.free(table.variables)
        return a.Values(free, tuple(tuple(row[variable] for variable in free) for row in kept))

    def _expression(self, expression: a.Expression) -> a.Expression:
        match expression:
            case a.Exists(pattern):
                return a.Exists(self.pattern(pattern))
            case a.Call("BOUND", (str(variable),)) if variable in self._values:
                return terms.TRUE
            case a.Call(name, arguments):
                return a.Call(name, tuple(map(self._expression, arguments)))
        return self.term(expression)
