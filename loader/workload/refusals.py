"""Why the federator would refuse a logged request, if it were sent to Fuseki's routes.

The verdict is the federator's own: its parser and planner run on the text, for an empty federation.
Mining asks once for all the queries that differ only in their constants.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from federator.catalog.dictionary import Dictionary
from federator.errors import FederationError, QuerySyntaxError
from federator.planner.cost.estimates import Statistics
from federator.planner.planner import PlanOptions, plan_query
from federator.sparql.algebra import Query
from federator.sparql.grammar.property_functions import is_property_function
from federator.sparql.parser import parse_query
from federator.sparql.update_algebra import Load, Modify
from federator.sparql.update_parser import parse_update
from loader.workload.formats.signs import is_update
from loader.workload.prefixes import WELL_KNOWN
from loader.workload.repair import as_sent
from loader.workload.report import Skipped, reason_of

_NO_DATA = Statistics(Dictionary(federation="", generation=0, sites={}, predicates={}))
_BEFORE_A_NAMESPACE_OR_URL = re.compile(r"(?::|SERVICE|SILENT)\s*+\Z", re.I)
_FOUND_A_SIGN = re.compile(r", found '(\W|AS|as)'\Z")  # as in Virtuoso's `SELECT ?a, ?b`
_HOST = re.compile(r"(?:[^/]*//(?:[^/]*@)?)?([^/?#]*)")
_SPATIAL_RELATION = re.compile(r"the property function geo:\w+ \((<[^>]*>)\)")


def refusal(text: str) -> str:
    """The cause, in words that requests refused alike share; empty if it would be answered.

    A cause that an option of `serve` removes is given only if there is no other.
    """
    try:
        try:
            urls = _outside_urls(text, {})
        except QuerySyntaxError:
            text = as_sent(text)
            urls = _outside_urls(text, WELL_KNOWN)
            with suppress(QuerySyntaxError):
                return _not_allowed(_outside_urls(text, {}))
            return "a well-known prefix is not declared: give it to `serve --prefix`"
    except QuerySyntaxError as error:
        reason = error.reason if _FOUND_A_SIGN.search(error.reason) else reason_of(error)
        return reason if reason.endswith("not supported") else f"syntax error: {reason}"
    except FederationError as error:
        # This one depends on a constant, so it cannot stand for other queries.
        return "" if str(error).startswith("the regular expression") else str(error)
    return _not_allowed(urls)


def deciding_gaps(pieces: Sequence[str]) -> list[int]:
    """Which lifted tokens, besides the predicates, can change the verdict on a text.

    `pieces` alternate between the text and its tokens. These are the names of functions, the
    namespaces of prefixes, and the endpoints of SERVICE.
    """
    return [
        index // 2
        for index in range(1, len(pieces), 2)
        if pieces[index][0] in "<:"
        and (
            pieces[index + 1].lstrip()[:1] == "("
            or _BEFORE_A_NAMESPACE_OR_URL.search(pieces[index - 1][-40:])
        )
    ]


def may_be_function(predicate: str) -> bool:
    """Whether this predicate can change the verdict."""
    return is_property_function(predicate) or "opengis.net" in predicate


def for_data(refused: Mapping[str, Skipped], predicates: Collection[str]) -> dict[str, Skipped]:
    """The most frequent first, and without the GeoSPARQL relations that the data itself states."""
    ranked = sorted(refused.items(), key=lambda entry: -entry[1].count)
    return {
        cause: entry
        for cause, entry in ranked
        if not ((relation := _SPATIAL_RELATION.match(cause)) and relation[1] in predicates)
    }


def _outside_urls(text: str, prefixes: Mapping[str, str]) -> list[str]:
    """Parse and plan the request. Returns what its SERVICE and LOAD would call."""
    urls: list[str] = []

    def allow(url: str) -> bool:
        urls.append(url)
        return True

    if is_update(text):
        operations = parse_update(text, prefixes=prefixes, jena=True)
        urls += [each.source[1:-1] for each in operations if isinstance(each, Load)]
        queries = [Query("ASK", o.pattern, jena=True) for o in operations if isinstance(o, Modify)]
    else:
        queries = [parse_query(text, prefixes=prefixes, jena=True)]
    for query in queries:
        plan_query(query, _NO_DATA, PlanOptions(allows_service=allow, optimise=False))
    return urls


def _not_allowed(urls: list[str]) -> str:
    """By host, since the rest of a URL may hold a password."""
    if not urls or not (host := _HOST.match(urls[0])):
        return ""
    return f"SERVICE or LOAD calls {host[1]}: allow it with `serve --allow-url`"
