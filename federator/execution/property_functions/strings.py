"""The property functions that compute from their arguments alone."""

import time
from copy import copy

from federator.errors import LimitExceeded, QueryRefused
from federator.execution.property_functions.function import PropertyFunctionRun
from federator.expressions.environment import OutOfTime
from federator.expressions.functions.nodes import split_iri
from federator.expressions.regexes.matching import java_regex
from federator.expressions.regexes.syntax import InvalidRegex
from federator.expressions.values.convert import value_of
from federator.sites.results.rows import Row
from federator.terms import is_blank, is_literal, literal, literal_parts

_TRIMMED = "".join(map(chr, range(0x21)))  # as by Java's String.trim
_LONGEST_SPLIT = 0.5  # seconds


class StringFunction(PropertyFunctionRun):
    """apf:strSplit, apf:splitIRI, apf:concat, apf:str and apf:assign."""

    NAMES = ("apf:strSplit", "apf:splitIRI", "apf:concat", "apf:str", "apf:assign")

    def solutions(self, call: Row) -> list[Row]:
        subject, *objects = call
        name = self.node.name
        if name == "apf:splitIRI":
            return _split_iri(subject, objects[0])
        if name == "apf:strSplit":
            parts = self._split(*objects)
            results = [subject] if subject in parts else parts
        elif name == "apf:concat":
            self.context.environment.check_length(sum(map(len, objects)))
            results = [literal("".join(map(_text, objects)))] if all(objects) else []
        elif objects[0]:
            results = objects if name == "apf:assign" else [literal(_text(objects[0]))]
        elif subject and name == "apf:assign":
            return [(subject, subject)]
        else:
            raise QueryRefused(f"{name} needs a value for {self.node.arguments[1]}")
        return [(result, *objects) for result in results]

    def _split(self, text: str, separator: str) -> list[str]:
        if not is_literal(text) or not is_literal(separator):
            return []
        # This runs on the event loop, so a runaway pattern is stopped soon.
        environment = copy(self.context.environment)
        environment.stop_at = time.monotonic() + _LONGEST_SPLIT
        try:
            parts = java_regex(_text(separator)).split(_text(text), environment)
        except InvalidRegex as error:
            raise QueryRefused(
                f"apf:strSplit: the regular expression is invalid: {error}"
            ) from None
        except OutOfTime:
            raise LimitExceeded(
                "apf:strSplit takes too long with this regular expression"
            ) from None
        return [literal(part.strip(_TRIMMED)) for part in parts]


def _split_iri(iri: str, given_namespace: str) -> list[Row]:
    """A namespace that is given may also be a string."""
    if iri[:1] != "<" or is_blank(iri):
        return []
    namespace, name = split_iri(value_of(iri))
    as_given = literal(namespace) if is_literal(given_namespace) else f"<{namespace}>"
    return [(iri, as_given, literal(name))]


def _text(term: str) -> str:
    if is_blank(term):
        raise QueryRefused("a property function was asked for the text of a blank node")
    return literal_parts(term).lexical if is_literal(term) else term[1:-1]
