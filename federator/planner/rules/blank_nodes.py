"""Blank nodes are stored as IRIs. Rewrite the expressions that could tell the difference.

    isIRI(?x)    becomes    isIRI(?x) && !(isBlank(?x) || STRSTARTS(STR(?x), "urn:…:blank:"))

Only variables that the dictionary says may hold a blank node pay for this.
"""

from federator.errors import LimitExceeded
from federator.planner.context import Names, PlanningContext
from federator.planner.cost.estimates import Statistics
from federator.planner.rules.functions import AN_ERROR
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import BLANK_PREFIX, XSD, integer, literal

_FAIL_ON_BLANK = frozenset({"STR", "IRI", f"<{XSD}string>"})
_PASS_ON_ARGUMENT = frozenset({"MIN", "MAX", "SAMPLE"})
_PREFIX = literal(BLANK_PREFIX)
# Each rewrite repeats its argument, so nested ones grow exponentially.
_MOST_OPERANDS = 5000


def hide_stored_blank_nodes(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Rewrite the pattern's expressions, and note in the context which variables may be blank."""
    context.blank_variables = _blank_variables(pattern, context.statistics)
    return scope.rewrite_everywhere(pattern, lambda part: _hide_stored_form(part, context))


def _blank_variables(pattern: a.Pattern, statistics: Statistics) -> set[str]:
    found: set[str] = set()
    sources: list[tuple[str, a.Expression]] = []
    anywhere = statistics.any_predicate.blank_subjects or statistics.any_predicate.blank_objects
    for part in scope.walk(pattern):
        match part:
            case a.Bgp(triples) if anywhere:
                for subject, predicate, object_ in triples:
                    if entry := statistics.entry(predicate):
                        found.update(
                            [subject] * entry.blank_subjects, [object_] * entry.blank_objects
                        )
            case a.PathPattern() | a.PropertyFunction() if anywhere:
                found.update(scope.in_scope(part))
            case a.Service():
                found.update(scope.in_scope(part))
            case a.Extend(_, variable, expression):
                sources.append((variable, expression))
            case a.Group(_, _, aggregates):
                sources += [
                    (name, each.argument)
                    for name, each in aggregates
                    if each.argument and each.name in _PASS_ON_ARGUMENT
                ]
    found = set(scope.variables_in(found))
    while new := {v for v, source in sources if v not in found and may_be_blank(source, found)}:
        found |= new
    return found


def may_be_blank(expression: a.Expression, blanks: set[str]) -> bool:
    """Whether the expression's value can be a blank node, given the variables that can."""
    match expression:
        case a.Call("BNODE"):
            return True
        case a.Call("IRI", (a.Call("CONCAT", (first, *_)),)):
            return first == _PREFIX
        case a.Call("IF", (_, *results)) | a.Call("COALESCE", (*results,)):
            return any(may_be_blank(result, blanks) for result in results)
    return isinstance(expression, str) and expression in blanks


def _hide_stored_form(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """For one operator, whose inputs are already rewritten."""
    blanks = context.blank_variables
    salt: a.Expression = a.Call("STRUUID", ())
    if isinstance(pattern, a.Extend) and _names_a_blank_node(pattern.expression):
        inner, salt = _with_salt(pattern.pattern, context.names)
        pattern = a.Extend(inner, pattern.variable, pattern.expression)

    def rewrite(expression: a.Expression) -> a.Expression:
        match expression:
            case a.Call("BNODE", ()):
                return _new_blank_node(a.Call("STRUUID", ()))
            case a.Call("BNODE", (label,)):
                return _new_blank_node(a.Call("CONCAT", (salt, a.Call("MD5", (label,)))))
            case a.Call("STRDT", (_, datatype)) if may_be_blank(datatype, blanks):
                return a.Call("IF", (_is_blank(datatype), AN_ERROR, expression))
            case a.Call(name, (argument,)) if may_be_blank(argument, blanks):
                if name == "ISBLANK":
                    return _is_blank(argument)
                if name == "ISIRI":
                    return a.Call("&&", (expression, a.Call("!", (_is_blank(argument),))))
                if name in _FAIL_ON_BLANK:
                    return a.Call("IF", (_is_blank(argument), AN_ERROR, expression))
        return expression

    pattern = scope.map_expressions(pattern, lambda e: scope.rewrite_expression(e, rewrite))
    if isinstance(pattern, a.OrderBy):
        keys: list[a.SortKey] = []
        for key in pattern.keys:
            if may_be_blank(key.expression, blanks):
                blanks_first = a.Call("IF", (_is_blank(key.expression), integer(0), integer(1)))
                keys.append(a.SortKey(blanks_first, key.descending))
            keys.append(key)
        return a.OrderBy(pattern.pattern, tuple(keys))
    return pattern


def _is_blank(term: a.Expression) -> a.Expression:
    """Adopted stores have real blank nodes, so both forms count."""
    if any(count > _MOST_OPERANDS for count, _ in enumerate(scope.subexpressions(term))):
        raise LimitExceeded("an expression on blank nodes is nested too deeply")
    has_prefix = a.Call("STRSTARTS", (a.Call("STR", (term,)), _PREFIX))
    return a.Call("IF", (a.Call("ISIRI", (term,)), has_prefix, a.Call("ISBLANK", (term,))))


def _new_blank_node(text: a.Expression) -> a.Expression:
    return a.Call("IRI", (a.Call("CONCAT", (_PREFIX, '"n"', a.Call("MD5", (text,)))),))


def _names_a_blank_node(expression: a.Expression) -> bool:
    calls = (each for each in scope.subexpressions(expression) if isinstance(each, a.Call))
    return any(call.name == "BNODE" and call.arguments for call in calls)


_SALT = a.Call("CONCAT", (a.Call("STRUUID", ()), _PREFIX))


def _with_salt(pattern: a.Pattern, names: Names) -> tuple[a.Pattern, str]:
    """BNODE("x") is one node per solution, across BINDs: give each solution a random value."""
    below = pattern
    while isinstance(below, a.Extend):
        if below.expression == _SALT:
            return pattern, below.variable
        below = below.pattern
    variable = names.fresh()
    return a.Extend(pattern, variable, _SALT), variable
