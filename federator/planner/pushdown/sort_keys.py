"""Sort keys that an Oxigraph site survives.

It compares literals by value where it can and by text where it cannot. That is no order
(9 < 10 < "8" < 9), and its server aborts when a sort notices. So each key becomes two: a rank,
and a value that compares with all others of that rank.
"""

from functools import cache

from federator.planner.context import Names
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.parser import parse_query
from federator.terms import XSD

CALENDAR_TYPES = tuple(
    XSD + name for name in ("dateTime", "dateTimeStamp", "date", "gYearMonth", "gYear")
)
DURATION_TYPES = tuple(XSD + name for name in ("duration", "dayTimeDuration", "yearMonthDuration"))


def _is_of(*datatypes: str) -> str:
    return f"DATATYPE(?key) IN ({', '.join(f'<{each}>' for each in datatypes)})"


def _with_first(field: str, text: str) -> str:
    """Adds `-01` to a date that ends after this field, or after it and a time zone."""
    return f'REPLACE({text}, "^({field})(Z|[+-]..:..)?$", "$1-01$2")'


_WHOLE_DATE = _with_first("-?[0-9]+-..", _with_first("-?[0-9]+", "STR(?key)"))
# An error, and so no ?value, for a term that is neither a number nor on the time line.
_KEYS = f"""PREFIX xsd: <{XSD}> ASK {{
    BIND(IF(isNumeric(?key), ?key,
         IF({_is_of(XSD + "integer", XSD + "decimal")}, xsd:double(STR(?key)),
         IF({_is_of(*CALENDAR_TYPES)},
            COALESCE(xsd:dateTime(?key), xsd:dateTime(STR(?key)),
                     xsd:dateTime(xsd:date({_WHOLE_DATE}))),
         IF({_is_of(XSD + "time")}, xsd:dateTime(CONCAT("0000-01-01T", STR(?key))),
         IF({_is_of(*DURATION_TYPES)}, "0000-01-01T00:00:00Z"^^xsd:dateTime + ?key, 1/0)))))
         AS ?value)
    BIND(IF(BOUND(?value), IF(isNumeric(?value), 1, 2), IF(isLiteral(?key), 3, 0)) AS ?rank)
    BIND(IF(?rank = 2, COALESCE(xsd:dateTime(CONCAT(STR(?value), "Z")), ?value),
            COALESCE(?value, ?key)) AS ?within)
}}"""
BINDS_PER_KEY = 1 + _KEYS.count("BIND(")


def with_total_orders(pattern: a.Pattern) -> a.Pattern:
    """The pattern with each sort key replaced by a rank and a value within that rank."""
    if not any(isinstance(part, a.OrderBy) for part in scope.walk(pattern)):
        return pattern
    names = Names(scope.mentioned(pattern), "?_order")
    return scope.rewrite_everywhere(
        pattern, lambda part: _total(part, names) if isinstance(part, a.OrderBy) else part
    )


def _total(order: a.OrderBy, names: Names) -> a.OrderBy:
    inner, keys = order.pattern, []
    for key in order.keys:
        renamed = {"?key": names.fresh()} | {step.variable: names.fresh() for step in _steps()}
        inner = a.Extend(inner, renamed["?key"], key.expression)
        for step in _steps():
            inner = a.Extend(inner, renamed[step.variable], _renamed(step.expression, renamed))
        keys += [a.SortKey(renamed[name], key.descending) for name in ("?rank", "?within")]
    return a.OrderBy(inner, tuple(keys))


@cache
def _steps() -> list[a.Extend]:
    outermost_first = scope.walk(parse_query(_KEYS).pattern)
    return [part for part in outermost_first if isinstance(part, a.Extend)][::-1]


def _renamed(expression: a.Expression, names: dict[str, str]) -> a.Expression:
    return scope.rewrite_expression(
        expression, lambda part: names.get(part, part) if isinstance(part, str) else part
    )
