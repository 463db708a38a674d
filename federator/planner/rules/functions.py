"""Functions named by IRI. A store may run code for one, so only known ones are let through.

FILTER(fn:upper-case(?x) = "A")    becomes    FILTER(UCASE(?x) = "A")
"""

import re

from federator.catalog.literals import INTEGER_TYPES
from federator.errors import QueryRefused
from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import XSD, integer, literal

_XPATH = "http://www.w3.org/2005/xpath-functions"
_JENA = ("http://jena.apache.org/ARQ/function#", "http://jena.hpl.hp.com/ARQ/function#")
_RUNS_CODE = re.compile(
    r"<(java:|bif:|sql:|http://www\.openlinksw\.com/|http://jena\.apache\.org/ARQ/\w+Function#)",
    re.I,
)

_STANDARD_CASTS = ("string", "boolean", "integer", "decimal", "float", "double", "dateTime")
_OTHER_CASTS = ("date", "time", "duration", "dayTimeDuration", "yearMonthDuration", "gYear")
# Jena's names for functions of one number, which pyoxigraph lacks: Python's `math` has them.
MATH_FUNCTIONS = {
    f"<{_XPATH}/math#{name}>": name
    for name in ("sqrt", "exp", "log", "log10", "pow", "sin", "cos", "tan", "asin", "acos", "atan")
} | {f"<{namespace}sqrt>": "sqrt" for namespace in _JENA}

# Evaluated by the federator alone: NOW has one value per query, and not every store has the rest.
LOCAL_FUNCTIONS = frozenset({"NOW", *MATH_FUNCTIONS, *(f"<{XSD}{name}>" for name in _OTHER_CASTS)})
_KEPT = LOCAL_FUNCTIONS | {f"<{XSD}{name}>" for name in _STANDARD_CASTS}

# XPath functions that are SPARQL built-ins under another name, with their numbers of arguments.
_ALIASES = {
    f"<{_XPATH}#{name}>": (built_in, arities)
    for name, built_in, *arities in (
        ("abs", "ABS", 1),
        ("ceiling", "CEIL", 1),
        ("floor", "FLOOR", 1),
        ("round", "ROUND", 1),
        ("not", "!", 1),
        ("string-length", "STRLEN", 1),
        ("upper-case", "UCASE", 1),
        ("lower-case", "LCASE", 1),
        ("encode-for-uri", "ENCODE_FOR_URI", 1),
        ("contains", "CONTAINS", 2),
        ("starts-with", "STRSTARTS", 2),
        ("ends-with", "STRENDS", 2),
        ("substring", "SUBSTR", 2, 3),
        ("substring-before", "STRBEFORE", 2),
        ("substring-after", "STRAFTER", 2),
        ("matches", "REGEX", 2, 3),
        ("replace", "REPLACE", 3, 4),
    )
}
_IRI_PARTS = {
    f"<{namespace}{name}>": regex
    for namespace in _JENA
    for name, regex in (("localname", "^.*[/#:]"), ("namespace", "[^/#:]*$"))
}
_JENA_BUILT_INS = frozenset(
    {"MEDIAN", "MODE", "STDEV_SAMP", "STDEV_POP", "VAR_SAMP", "VAR_POP"}
    | {"MOD", "IDIV", "ADJUST", "VERSION", "SAMEVALUE", "HASLANG"}
)
AN_ERROR = a.Call("/", (integer(1), integer(0)))


def standardise_functions(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Apply `standard_call` to every call in the pattern."""

    def standardise(part: a.Pattern) -> a.Pattern:
        for _, aggregate in part.aggregates if isinstance(part, a.Group) else ():
            if aggregate.name in _JENA_BUILT_INS:
                raise QueryRefused(f"the aggregate {aggregate.name} is not supported")
        return scope.map_expressions(part, lambda e: scope.rewrite_expression(e, standard_call))

    return scope.rewrite_everywhere(pattern, standardise)


def standard_call(expression: a.Expression) -> a.Expression:
    """The same call in terms of functions that every store has, or that we evaluate ourselves."""
    if isinstance(expression, a.Call) and expression.name in _JENA_BUILT_INS:
        raise QueryRefused(f"the function {expression.name} is not supported")
    if not isinstance(expression, a.Call) or expression.name[-1] != ">" or expression.name == ">":
        return expression
    name, arguments = expression.name, expression.arguments
    if name in _KEPT:
        return expression if len(arguments) == 1 or name in MATH_FUNCTIONS else AN_ERROR
    if name in _ALIASES and len(arguments) in _ALIASES[name][1]:
        return a.Call(str(_ALIASES[name][0]), arguments)
    if name == f"<{_XPATH}#concat>":
        return a.Call("CONCAT", tuple(a.Call("STR", (each,)) for each in arguments))
    if name in _IRI_PARTS and len(arguments) == 1:
        return a.Call("REPLACE", (a.Call("STR", arguments), literal(_IRI_PARTS[name]), '""'))
    if name[1:-1] in INTEGER_TYPES and len(arguments) == 1:
        return a.Call("STRDT", (a.Call("STR", (a.Call(f"<{XSD}integer>", arguments),)), name))
    refuse_if_it_runs_code(name)
    raise QueryRefused(f"the function {name} is not supported")


def refuse_if_it_runs_code(name: str) -> None:
    """Raise QueryRefused for an IRI that some store takes as the name of code to run."""
    if _RUNS_CODE.match(name):
        raise QueryRefused(f"{name} is refused: it would make a store run code")
