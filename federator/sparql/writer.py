"""Algebra back to SPARQL text."""

import re

from federator.sparql import algebra as a
from federator.terms import literal

_UNUSED = re.compile(r"\?_none+")
_INFIX = frozenset({"||", "&&", "=", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/"})
_SELECTS = (a.Slice, a.Distinct, a.Project, a.OrderBy, a.Group)
# These apply to all that precedes them in a group, so they can only come first in a join.
_LEFT_DEEP = (a.LeftJoin, a.Minus, a.Extend, a.Lateral, a.PropertyFunction)


def write_query(query: a.Query) -> str:
    """The query as SPARQL text, with every IRI in full."""
    base = f"BASE <{query.base}> " if query.base else ""
    dataset = ""
    if query.dataset:
        dataset = "".join(f" FROM {name}" for name in query.dataset.default)
        dataset += "".join(f" FROM NAMED {name}" for name in query.dataset.named)
    if query.form == "SELECT":
        return base + write_select(query.pattern, dataset)
    if query.form == "CONSTRUCT":
        head = f"CONSTRUCT {{ {' '.join(map(_statement, query.template))} }}"
    elif query.form == "DESCRIBE":
        head = "DESCRIBE " + (" ".join(query.described) or "*")
    else:
        head = "ASK"
    return f"{base}{head}{dataset} WHERE {write_pattern(query.pattern)}"


def write_pattern(pattern: a.Pattern) -> str:
    """The pattern as a group, braces included."""
    if isinstance(pattern, _SELECTS):
        return f"{{ {write_select(pattern)} }}"
    if isinstance(pattern, a.Filter):
        return f"{{ {_elements(pattern.pattern)} FILTER({write_expression(pattern.condition)}) }}"
    return f"{{ {_elements(pattern)} }}"


def write_select(pattern: a.Pattern, dataset: str = "") -> str:
    """A SELECT that has the pattern's solutions."""
    head, tail = "SELECT", ""
    columns: tuple[str, ...] | None = None
    if isinstance(pattern, a.Slice):
        tail = f" OFFSET {pattern.offset}" if pattern.offset else ""
        tail += "" if pattern.limit is None else f" LIMIT {pattern.limit}"
        pattern = pattern.pattern
    if isinstance(pattern, a.Distinct):
        head, pattern = "SELECT DISTINCT", pattern.pattern
    if isinstance(pattern, a.Project):
        columns, pattern = pattern.variables, pattern.pattern
    if isinstance(pattern, a.OrderBy):
        keys = [
            f"{'DESC' if key.descending else 'ASC'}({write_expression(key.expression)})"
            for key in pattern.keys
        ]
        tail, pattern = f" ORDER BY {' '.join(keys)}{tail}", pattern.pattern
    elif columns is None and isinstance(pattern, a.Group):
        columns = pattern.keys + tuple(
            f"({_aggregate(aggregate)} AS {name})" for name, aggregate in pattern.aggregates
        )
        tail = f" GROUP BY {' '.join(pattern.keys)}{tail}" if pattern.keys else tail
        pattern = pattern.pattern
    body = write_pattern(pattern)
    projection = "*" if columns is None else " ".join(columns) or unused_variable(body)
    return f"{head} {projection}{dataset} WHERE {body}{tail}"


def unused_variable(text: str) -> str:
    """A variable that is not in the text. SPARQL cannot project nothing, so it projects this."""
    return max(_UNUSED.findall(text), key=len, default="?_non") + "e"


def _elements(pattern: a.Pattern) -> str:
    """Group content that more elements can follow without changing its meaning."""
    match pattern:
        case a.Bgp(triples):
            return _triples(triples)
        case a.Graph(inner, name):
            return f"GRAPH {name} {write_pattern(inner)}"
        case a.Join(parts):
            return " ".join(
                [
                    write_pattern(part)
                    if index and isinstance(part, (*_LEFT_DEEP, a.Join))
                    else _elements(part)
                    for index, part in enumerate(parts)
                ]
            )
        case a.PathPattern(subject, path, object_):
            return f"{subject} {write_path(path)} {object_} ."
        case a.Values(variables, rows):
            return f"VALUES ({' '.join(variables)}) {{ {write_rows(rows)} }}"
        case a.Union(parts):
            return " UNION ".join([write_pattern(part) for part in parts])
        case a.LeftJoin(left, right, condition):
            # The subquery keeps the right side's own filter from being read as the condition.
            inner_text = (
                f"{{ {write_select(right)} }}" if isinstance(right, a.Filter) else _elements(right)
            )
            test = "" if condition is None else f" FILTER({write_expression(condition)})"
            return f"{_elements(left)} OPTIONAL {{ {inner_text}{test} }}"
        case a.Minus(left, right):
            return f"{_elements(left)} MINUS {write_pattern(right)}"
        case a.Extend(inner, variable, expression):
            return f"{_elements(inner)} BIND({write_expression(expression)} AS {variable})"
        case a.Lateral(left, right):
            return f"{_elements(left)} LATERAL {write_pattern(right)}"
        case a.PropertyFunction(inner, name, subject, objects):
            arguments = objects[0] if len(objects) == 1 else f"({' '.join(objects)})"
            return f"{_elements(inner)} {subject} {name} {arguments} ."
        case a.Service(inner, endpoint, silent):
            return f"SERVICE {'SILENT ' if silent else ''}{endpoint} {write_pattern(inner)}"
    return write_pattern(pattern)


def write_rows(rows: tuple[tuple[str, ...], ...] | list[tuple[str, ...]]) -> str:
    """The rows of a VALUES block."""
    return " ".join(["(" + " ".join([term or "UNDEF" for term in row]) + ")" for row in rows])


def _triples(triples: tuple[a.Triple, ...]) -> str:
    return " ".join(
        [f"{subject} {predicate} {object_} ." for subject, predicate, object_ in triples]
    )


def _statement(terms: tuple[str, ...]) -> str:
    triple = " ".join(terms[:3]) + " ."
    return f"GRAPH {terms[3]} {{ {triple} }}" if terms[3:] else triple


def write_path(path: a.Path) -> str:
    """The property path as text, fully bracketed."""
    match path:
        case a.Inverse(inner):
            return f"(^{write_path(inner)})"
        case a.Sequence(steps):
            return f"({'/'.join([write_path(step) for step in steps])})"
        case a.Alternative(options):
            return f"({'|'.join([write_path(option) for option in options])})"
        case a.Repeat(inner, modifier):
            return f"({write_path(inner)}{modifier})"
        case a.Counted(inner, least, most):
            return f"({write_path(inner)}{{{least},{'' if most is None else most}}})"
        case a.NegatedSet(predicates):
            return f"(!({'|'.join(predicates)}))"
    return path


def write_expression(expression: a.Expression) -> str:
    """The expression as text, fully bracketed."""
    if isinstance(expression, str):
        return expression
    if isinstance(expression, a.Exists):
        return f"EXISTS {write_pattern(expression.pattern)}"
    name, arguments = expression.name, [write_expression(each) for each in expression.arguments]
    if name in ("IN", "NOT IN"):
        return f"({arguments[0]} {name} ({', '.join(arguments[1:])}))"
    if name in ("!", "+", "-") and len(arguments) == 1:
        return f"({name} {arguments[0]})"
    if name in _INFIX:
        return _balanced(name, arguments) if len(arguments) > 8 else _chain(name, arguments)
    return f"{name}({', '.join(arguments)})"


def _chain(operator: str, operands: list[str]) -> str:
    return "(" + f" {operator} ".join(operands) + ")"


def _balanced(operator: str, operands: list[str]) -> str:
    """Stores recurse on a chain of `||` or `&&`; a long one would overflow their stacks."""
    while len(operands) > 1:
        operands = [_chain(operator, operands[i : i + 8]) for i in range(0, len(operands), 8)]
    return operands[0]


def _aggregate(aggregate: a.Aggregate) -> str:
    argument = "*" if aggregate.argument is None else write_expression(aggregate.argument)
    if aggregate.name == "GROUP_CONCAT":
        argument += f"; SEPARATOR={literal(aggregate.separator)}"
    return f"{aggregate.name}({'DISTINCT ' if aggregate.distinct else ''}{argument})"
