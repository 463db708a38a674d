"""Run Java patterns, within the query's time and its limit on strings."""

import re
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, TypeVar

import regex

from federator.errors import LimitExceeded
from federator.expressions.environment import Environment
from federator.expressions.regexes.syntax import InvalidRegex, translate
from federator.expressions.values.model import ExpressionError

T = TypeVar("T")

_FIRST_TRY = 0.01  # seconds
_SHORT_TEXT = 200  # a tame pattern needs no watching on this
_NESTED_CLASS = re.compile(r"\[[^]]*\[")
_TEMPLATE_PART = re.compile(r"\\(.)|\$([0-9]+)|\$\{([A-Za-z][A-Za-z0-9]*)\}|([^\\$]+)|.", re.S)


class JavaRegex:
    """A compiled pattern. Raises InvalidRegex for one that Java would reject."""

    def __init__(self, pattern: str, flags: str) -> None:
        self.translation = translate(pattern, flags)
        self._literal, self._is_tame = self.translation.literal, self.translation.is_tame
        text = self.translation.text
        try:
            self._compiled = regex.compile(text, regex.V1, cache_pattern=False)
        except regex.error as error:
            raise InvalidRegex(str(error)) from None
        # Python's own engine has no timeout and no nested classes, but is quicker on short texts.
        is_plain = self.translation.rust is not None and not _NESTED_CLASS.search(text)
        self._quick: Any = re.compile(text) if self._is_tame and is_plain else self._compiled
        self._last_template: tuple[str, list[str | int]] = ("", [])
        self._last_native: tuple[str | None, str | None] = (None, None)

    def is_found(self, text: str, environment: Environment) -> bool:
        """Whether it matches anywhere in the text."""
        if self._literal is not None:
            return self._literal in text
        search = self._compiled.search
        if self._is_tame and len(text) < _SHORT_TEXT:
            return self._quick.search(text) is not None
        return _watched(lambda seconds: search(text, timeout=seconds), environment) is not None

    def replace(self, text: str, replacement: str, environment: Environment) -> str:
        """REPLACE as in Jena, where an empty match counts only as the first."""
        if self._literal is not None and "$" not in replacement and "\\" not in replacement:
            growth = len(replacement) - len(self._literal)
            environment.check_length(len(text) + growth * text.count(self._literal))
            return text.replace(self._literal, replacement)
        is_quick = self._is_tame and len(text) < _SHORT_TEXT
        if is_quick and (native := self._native_template(replacement)) is not None:
            replaced: str = self._quick.sub(native, text)
            environment.check_length(len(replaced))
            return replaced

        def attempt(seconds: float | None) -> str:
            pieces: list[str] = []
            copied = length = 0
            for match in self._matches(text, seconds, environment):
                start, end = match.span()
                if start == end and pieces:
                    continue
                pieces.append(text[copied:start])
                copied = end
                for part in self._template(replacement):
                    pieces.append(piece := part if isinstance(part, str) else match[part] or "")
                    length += len(piece)
                    environment.check_length(length)
            return "".join(pieces) + text[copied:]

        replaced = attempt(None) if is_quick else _watched(attempt, environment)
        environment.check_length(len(replaced))
        return replaced

    def split(self, text: str, environment: Environment) -> list[str]:
        """As Java's String.split: with no empty pieces at the end, nor before an empty match."""

        def attempt(seconds: float) -> list[str]:
            pieces, copied = [], 0
            for match in self._matches(text, seconds, environment):
                if match.end():
                    pieces.append(text[copied : match.start()])
                    copied = match.end()
            pieces.append(text[copied:])
            while copied and pieces and not pieces[-1]:
                pieces.pop()
            return pieces

        return _watched(attempt, environment)

    def _matches(
        self, text: str, seconds: float | None, environment: Environment
    ) -> "Iterator[regex.Match[str]]":
        """After an empty match Java moves on, where Python tries for a longer one."""
        at, search = 0, self._compiled.search
        while at <= len(text) and (match := search(text, at, timeout=seconds)):
            yield match
            at = match.end() + (match.start() == match.end())
            if seconds:
                environment.check_time()

    def _native_template(self, replacement: str) -> str | None:
        """The replacement for the package's own `sub`, where that does as Java would."""
        known, native = self._last_native
        if known != replacement:
            native = None
            if not self.translation.may_be_empty and len(replacement) < _SHORT_TEXT:
                if self.accepts(replacement):
                    native = "".join(map(_native_part, self._template(replacement)))
            self._last_native = replacement, native
        return native

    def _template(self, replacement: str) -> list[str | int]:
        """Its texts and group numbers."""
        known, parts = self._last_template
        if known == replacement:
            return parts
        parts, groups = [], self._compiled.groups
        for escaped, digits, name, plain in _TEMPLATE_PART.findall(replacement):
            if digits and int(digits[0]) <= groups:
                length = 1  # as many digits as still name a group
                while length < min(len(digits), 9) and int(digits[: length + 1]) <= groups:
                    length += 1
                parts += [int(digits[:length]), digits[length:]]
            elif name in self.translation.names:
                parts.append(self.translation.names[name])
            elif escaped or plain:
                parts.append(escaped or plain)
            else:
                raise ExpressionError
        self._last_template = replacement, parts
        return parts

    def accepts(self, replacement: str) -> bool:
        """Whether each `$` and backslash in a replacement is well placed."""
        try:
            self._template(replacement)
        except ExpressionError:
            return False
        return True


@lru_cache(maxsize=256)
def java_regex(pattern: str, flags: str = "") -> JavaRegex:
    """The compiled pattern, from a cache."""
    return JavaRegex(pattern, flags)


def _native_part(part: str | int) -> str:
    return part.replace("\\", "\\\\") if isinstance(part, str) else f"\\g<{part}>"


def _watched(attempt: Callable[[float], T], environment: Environment) -> T:
    """A match cannot be interrupted, so it is tried with ever longer timeouts."""
    seconds = _FIRST_TRY
    while True:
        try:
            return attempt(seconds)
        except TimeoutError:
            environment.check_time()
            seconds = max(min(seconds * 2, environment.stop_at - time.monotonic()), _FIRST_TRY)
        except MemoryError:
            raise LimitExceeded("a regular expression needs too much memory to match") from None
