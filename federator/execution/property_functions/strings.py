"""The property functions that compute from their arguments alone."""

import re

from federator.errors import QueryRefused
from federator.execution.property_functions.function import Function
from federator.sites.results.rows import Row
from federator.terms import is_blank, is_literal, literal, literal_parts

_TRIMMED = "".join(map(chr, range(0x21)))  # as by Java's String.trim


class StringFunction(Function):
    """apf:strSplit, apf:concat, apf:str and apf:assign."""

    NAMES = ("apf:strSplit", "apf:concat", "apf:str", "apf:assign")

    def solutions(self, call: Row) -> list[Row]:
        subject, *objects = call
        name = self.node.name
        if name == "apf:strSplit":
            parts = self._split(*objects)
            results = [subject] if subject in parts else parts
        elif name == "apf:concat":
            results = [literal("".join(map(_text, objects)))] if all(objects) else []
        elif objects[0]:
            results = objects if name == "apf:assign" else [literal(_text(objects[0]))]
        elif subject and name == "apf:assign":
            return [(subject, subject)]
        else:
            raise QueryRefused(f"{name} needs a value for {self.node.arguments[1]}")
        return [(result, *objects) for result in results]

    def _split(self, text: str, separator: str) -> list[str]:
        """As Java splits: no empty part at the end, nor before an empty match at the start."""
        if not is_literal(text) or not is_literal(separator):
            return []
        whole, parts, start = _text(text), [], 0
        for match in re.finditer(_text(separator), whole):
            if match.end():
                parts.append(whole[start : match.start()])
                start = match.end()
        if not parts:
            return [literal(whole.strip(_TRIMMED))]
        parts.append(whole[start:])
        while parts and not parts[-1]:
            parts.pop()
        return [literal(part.strip(_TRIMMED)) for part in parts]


def _text(term: str) -> str:
    if is_blank(term):
        raise QueryRefused("a property function was asked for the text of a blank node")
    return literal_parts(term).lexical if is_literal(term) else term[1:-1]
