"""Walking the algebra, and which variables a pattern can bind, must bind and mentions."""

from collections.abc import Callable, Iterable, Iterator

from msgspec.structs import replace

from federator.sparql import algebra as a
from federator.terms import is_variable

_UNARY = (
    a.Filter,
    a.Extend,
    a.PropertyFunction,
    a.Graph,
    a.Service,
    a.Group,
    a.OrderBy,
    a.Project,
    a.Distinct,
    a.Slice,
)
_BINARY = (a.LeftJoin, a.Minus, a.Lateral)
_VOLATILE = frozenset({"RAND", "UUID", "STRUUID", "BNODE"})


def children(pattern: a.Pattern) -> tuple[a.Pattern, ...]:
    """The operator's input patterns, without those inside EXISTS."""
    if isinstance(pattern, _UNARY):
        return (pattern.pattern,)
    if isinstance(pattern, a.Join | a.Union):
        return pattern.parts
    if isinstance(pattern, _BINARY):
        return (pattern.left, pattern.right)
    return ()


def map_children(pattern: a.Pattern, change: Callable[[a.Pattern], a.Pattern]) -> a.Pattern:
    """A copy of the operator with `change` applied to each input pattern."""
    if isinstance(pattern, _UNARY):
        return replace(pattern, pattern=change(pattern.pattern))
    if isinstance(pattern, a.Join | a.Union):
        return replace(pattern, parts=tuple([change(part) for part in pattern.parts]))
    if isinstance(pattern, _BINARY):
        return replace(pattern, left=change(pattern.left), right=change(pattern.right))
    return pattern


def expressions(pattern: a.Pattern) -> list[a.Expression]:
    """The operator's own expressions, without those of its inputs."""
    match pattern:
        case a.Filter(_, condition) | a.LeftJoin(_, _, condition) if condition is not None:
            return [condition]
        case a.Extend(_, _, expression):
            return [expression]
        case a.OrderBy(_, keys):
            return [key.expression for key in keys]
        case a.Group(_, _, aggregates):
            return [each.argument for _, each in aggregates if each.argument is not None]
    return []


def map_expressions(
    pattern: a.Pattern, change: Callable[[a.Expression], a.Expression]
) -> a.Pattern:
    """A copy of the operator with `change` applied to each of its own expressions."""
    match pattern:
        case a.Filter(_, condition) | a.LeftJoin(_, _, condition) if condition is not None:
            return replace(pattern, condition=change(condition))
        case a.Extend(_, _, expression):
            return replace(pattern, expression=change(expression))
        case a.OrderBy(inner, keys):
            return a.OrderBy(
                inner, tuple(a.SortKey(change(key.expression), key.descending) for key in keys)
            )
        case a.Group(inner, group_keys, aggregates):
            changed = tuple(
                (
                    name,
                    each
                    if each.argument is None
                    else replace(each, argument=change(each.argument)),
                )
                for name, each in aggregates
            )
            return a.Group(inner, group_keys, changed)
    return pattern


def subexpressions(expression: a.Expression) -> Iterator[a.Expression]:
    """The expression and all its operands, without entering EXISTS."""
    pending = [expression]
    while pending:
        yield (current := pending.pop())
        if isinstance(current, a.Call):
            pending.extend(current.arguments)


def rewrite_expression(
    expression: a.Expression, change: Callable[[a.Expression], a.Expression]
) -> a.Expression:
    """Apply `change` to every operand, innermost first, without entering EXISTS."""
    if isinstance(expression, a.Call):
        arguments = [rewrite_expression(each, change) for each in expression.arguments]
        expression = a.Call(expression.name, tuple(arguments))
    return change(expression)


def walk(pattern: a.Pattern) -> Iterator[a.Pattern]:
    """Every operator, those inside EXISTS too, parents first."""
    pending = [pattern]
    while pending:
        yield (current := pending.pop())
        if isinstance(current, a.Bgp):
            continue
        for expression in expressions(current):
            pending += [e.pattern for e in subexpressions(expression) if isinstance(e, a.Exists)]
        pending.extend(reversed(children(current)))


def rewrite_everywhere(pattern: a.Pattern, change: Callable[[a.Pattern], a.Pattern]) -> a.Pattern:
    """Apply `change` to every operator, innermost first, inside EXISTS but not inside SERVICE."""

    def enter_exists(expression: a.Expression) -> a.Expression:
        if isinstance(expression, a.Exists):
            return a.Exists(visit(expression.pattern))
        return expression

    def visit(current: a.Pattern) -> a.Pattern:
        if not isinstance(current, a.Service | a.Bgp):
            current = map_children(current, visit)
            current = map_expressions(current, lambda e: rewrite_expression(e, enter_exists))
        return change(current)

    return visit(pattern)


def map_steps(path: a.Path, change: Callable[[str], a.Path]) -> a.Path:
    """A copy of the path with `change` applied to each predicate that it follows."""
    match path:
        case str():
            return change(path)
        case a.Inverse(inner) | a.Repeat(inner) | a.Counted(inner):
            return replace(path, path=map_steps(inner, change))
        case a.Sequence(parts) | a.Alternative(parts):
            return type(path)(tuple([map_steps(part, change) for part in parts]))
    return path


def variables_in(terms: Iterable[str]) -> tuple[str, ...]:
    """The variables among the terms, each once, in order."""
    return tuple(dict.fromkeys([term for term in terms if term[:1] == "?"]))


def _own_variables(pattern: a.Pattern) -> tuple[str, ...]:
    match pattern:
        case a.Bgp(triples):
            return variables_in([term for triple in triples for term in triple])
        case a.PathPattern(subject, _, object_):
            return variables_in((subject, object_))
        case a.PropertyFunction(_, _, subject, objects):
            return variables_in((subject, *objects))
        case a.Values(variables) | a.Project(_, variables):
            return variables
        case a.Extend(_, term) | a.Graph(_, term):
            return variables_in((term,))
        case a.Group(_, keys, aggregates):
            return keys + tuple(name for name, _ in aggregates)
    return ()


def in_scope(pattern: a.Pattern) -> tuple[str, ...]:
    """The variables a solution may bind, in order of first appearance."""
    found: dict[str, None] = {}

    def visit(current: a.Pattern) -> None:
        if isinstance(current, a.Graph):
            found.update(dict.fromkeys(_own_variables(current)))
        if isinstance(current, a.Minus):
            visit(current.left)
        elif not isinstance(current, a.Project | a.Group):
            for child in children(current):
                visit(child)
        found.update(dict.fromkeys(_own_variables(current)))

    visit(pattern)
    return tuple(found)


def certain(pattern: a.Pattern) -> frozenset[str]:
    """The variables that every solution binds."""
    match pattern:
        case a.Values(variables, rows):
            return frozenset(v for i, v in enumerate(variables) if all(row[i] for row in rows))
        case a.Union(parts):
            return frozenset.intersection(*[certain(part) for part in parts])
        case a.LeftJoin(left) | a.Minus(left):
            return certain(left)
        case a.Extend(inner, variable, expression):
            bound = certain(inner)
            return bound | {variable} if always_has_value(expression, bound) else bound
        case a.Project(inner, variables):
            return certain(inner).intersection(variables)
        case a.Group(inner, keys, aggregates):
            counts = {name for name, each in aggregates if each.name == "COUNT"}
            return certain(inner).intersection(keys) | counts
        case a.Service(_, _, True):
            return frozenset()
    return frozenset(_own_variables(pattern)).union(*[certain(c) for c in children(pattern)])


def always_has_value(expression: a.Expression, bound: frozenset[str]) -> bool:
    """Whether the expression is a constant or one of the `bound` variables, so cannot fail."""
    return isinstance(expression, str) and (not is_variable(expression) or expression in bound)


def mentioned(pattern: a.Pattern) -> set[str]:
    """Every variable written anywhere in the pattern."""
    found: set[str] = set()
    for current in walk(pattern):
        found.update(_own_variables(current))
        for expression in expressions(current):
            found.update(variables_in(e for e in subexpressions(expression) if isinstance(e, str)))
    return found


def expression_variables(expression: a.Expression) -> set[str]:
    """Every variable that the expression mentions, inside EXISTS too."""
    found: set[str] = set()
    for part in subexpressions(expression):
        if isinstance(part, a.Exists):
            found |= mentioned(part.pattern)
        elif isinstance(part, str) and is_variable(part):
            found.add(part)
    return found


def has_exists(expression: a.Expression) -> bool:
    """Whether the expression contains an EXISTS."""
    return any(isinstance(part, a.Exists) for part in subexpressions(expression))


def is_volatile(expression: a.Expression) -> bool:
    """Whether two evaluations on one solution may differ."""
    return any(isinstance(e, a.Call) and e.name in _VOLATILE for e in subexpressions(expression))


def conjuncts(condition: a.Expression) -> list[a.Expression]:
    """The operands of a condition's top-level `&&`, or else the condition itself."""
    if isinstance(condition, a.Call) and condition.name == "&&":
        return [part for argument in condition.arguments for part in conjuncts(argument)]
    return [condition]


def all_of(conditions: list[a.Expression]) -> a.Expression:
    """One or more conditions joined by `&&`."""
    return conditions[0] if len(conditions) == 1 else a.Call("&&", tuple(conditions))


def unfiltered(pattern: a.Pattern) -> tuple[a.Pattern, list[a.Expression]]:
    """What is below the pattern's outermost filters, and their conjuncts."""
    conditions: list[a.Expression] = []
    while isinstance(pattern, a.Filter):
        conditions += conjuncts(pattern.condition)
        pattern = pattern.pattern
    return pattern, conditions


def filtered(pattern: a.Pattern, conditions: list[a.Expression]) -> a.Pattern:
    """The pattern under a Filter of all the conditions, or unchanged if there are none."""
    return a.Filter(pattern, all_of(conditions)) if conditions else pattern
