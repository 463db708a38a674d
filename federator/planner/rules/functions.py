"""Refuse unknown functions, and call the known ones by their usual names.

    fn:upper-case(?x)    becomes    UCASE(?x)

A store may run code for a function named by IRI, so no unknown one ever reaches a site.
"""

import re

from federator.errors import QueryRefused, Unsupported
from federator.expressions.functions.table import FUNCTIONS, SYNONYMS
from federator.expressions.regexes.matching import java_regex
from federator.expressions.regexes.syntax import InvalidRegex
from federator.expressions.values.convert import value_of
from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope

_RUNS_CODE = re.compile(
    r"<(java:|bif:|sql:|http://www\.openlinksw\.com/|http://jena\.apache\.org/ARQ/\w+Function#)",
    re.I,
)


def standardise_functions(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Raises QueryRefused for an unknown function, or for a call that Jena would refuse."""

    def standard(expression: a.Expression) -> a.Expression:
        if not isinstance(expression, a.Call):
            return expression
        name, arguments = expression.name, expression.arguments
        if name[0] == "<" and name[-1] == ">":
            _check_function(name, len(arguments), context.jena)
            if name in SYNONYMS and FUNCTIONS[name].takes(len(arguments)):
                return a.Call(SYNONYMS[name], arguments)
        elif context.jena and name in ("REGEX", "REPLACE"):
            _check_pattern(arguments[1], *arguments[2 + (name == "REPLACE") :])
        return expression

    def standardise(part: a.Pattern) -> a.Pattern:
        return scope.map_expressions(part, lambda e: scope.rewrite_expression(e, standard))

    return scope.rewrite_everywhere(pattern, standardise)


def refuse_if_it_runs_code(name: str) -> None:
    """Raise QueryRefused for an IRI that makes some store run code."""
    if _RUNS_CODE.match(name):
        raise QueryRefused(f"{name} is refused: it would make a store run code")


def _check_function(name: str, arguments: int, jena: bool) -> None:
    if name not in FUNCTIONS:
        refuse_if_it_runs_code(name)
        raise Unsupported(f"the function {name}")
    if not FUNCTIONS[name].takes(arguments) and (jena or "XMLSchema#" not in name):
        raise QueryRefused(f"the function {name} does not take {arguments} argument(s)")


def _check_pattern(*terms: a.Expression) -> None:
    texts = [value_of(term) for term in terms if isinstance(term, str) and term[-1] == '"']
    try:
        if len(texts) == len(terms):
            java_regex(*texts)
    except InvalidRegex as error:
        raise QueryRefused(
            f"the regular expression {terms[0]!s:.200} is invalid: {error}"
        ) from None
