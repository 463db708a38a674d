"""Translate a pattern of java.util.regex for the `regex` package, and judge what it may cost."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import regex

from federator.errors import LimitExceeded
from federator.expressions.regexes import characters
from federator.expressions.regexes.characters import ANY, LINE_ENDS, character
from federator.expressions.values.model import ExpressionError

# The package compiles a pattern in Python, and unrolls each `{n}`.
_LONGEST_PATTERN, _MOST_UNROLLED, _DEEPEST = 50_000, 200_000, 60
_CONTROLS = {"t": 9, "n": 10, "r": 13, "f": 12, "a": 7, "e": 27}
_COUNT = re.compile(r"\{([0-9]{1,9})(,([0-9]{0,9}))?\}")
_OCTAL = re.compile(r"[0-3][0-7]{2}|[0-7]{1,2}")
_HEXADECIMAL = {
    "x": re.compile(r"([0-9a-fA-F]{2})|\{([0-9a-fA-F]{1,6})\}"),
    "u": re.compile(
        r"([dD][89abAB][0-9a-fA-F]{2})\\u([dD][c-fC-F][0-9a-fA-F]{2})|([0-9a-fA-F]{4})"
    ),
}
_NAME = re.compile(r"<([A-Za-z][A-Za-z0-9]*)>")
_BRACED = re.compile(r"\{([^}]+)\}")
_FLAGS = re.compile(r"([idmsuxU]*)(?:-([idmsuxU]*))?([:)])")
_LOOK_AROUND = re.compile(r"<?[=!]|>")
_QUOTED = re.compile(r"\\Q(.*?)(?:\\E|\Z)|\\.", re.S)
_COMMENT = re.compile(f"(?:[ \t-\r]+|#[^{LINE_ENDS}]*)*")
_WORD = r"[\p{L}\p{Nd}_]"
_AFTER_WORD = rf"(?<={_WORD}|[\p{{L}}\p{{Nd}}]\p{{Mn}}+)"
_BEFORE_WORD = rf"(?:(?={_WORD})|(?=\p{{Mn}})(?<=[\p{{L}}\p{{Nd}}]\p{{Mn}}*))"
_NOT_INSIDE_CRLF = r"(?!(?<=\r)\n)"


class InvalidRegex(ExpressionError):
    """A pattern or flag that Java rejects."""


class Translation(NamedTuple):
    """A pattern for the `regex` package (version 1), and what else its text shows."""

    text: str
    names: dict[str, int]  # of its groups
    # Whether a backtracking engine takes at most quadratic time and constant stack for it.
    is_tame: bool
    # A pattern with which Rust's engine finds a match in the same strings, if there is one.
    rust: str | None
    literal: str | None  # the one string that it matches, if it is that simple
    may_be_empty: bool  # whether a match may have no characters


@dataclass
class _Piece:
    text: str
    rust: str | None
    is_single: bool = False  # it matches exactly one character
    code: int | None = None  # and this is the only one
    size: int = 1  # once unrolled
    # Matching it may try `ways` times the text's length to the power of `degree` paths.
    ways: int = 1
    degree: int = 0
    repeats: "_Piece | None" = None  # the single character that it is a run of
    consumes: bool = False  # at least one character
    parts: "list[_Piece]" = field(default_factory=list)


def translate(pattern: str, flags: str = "") -> Translation:
    """Raises InvalidRegex, or LimitExceeded if the pattern is too large to compile."""
    if unknown := set(flags) - set("smixq"):
        raise InvalidRegex(f"{''.join(sorted(unknown))} is not a flag")
    if len(pattern) > _LONGEST_PATTERN:
        raise _too_large()
    if "q" in flags:
        pattern = _quoted(pattern)
    pattern = _QUOTED.sub(lambda m: m[0] if m[1] is None else _quoted(m[1]), pattern)
    parser = _Parser(pattern, set(flags.replace("i", "iu")))
    whole = parser.alternatives(0)
    if parser.at < len(pattern):
        parser.fail("')' has no '('")
    if whole.size > _MOST_UNROLLED:
        raise _too_large()
    parts = whole.parts
    is_anchored = bool(parts) and parts[0].text == r"\A"
    ends_in_run = bool(parts) and parts[-1].repeats is not None  # any length of it will do
    degree = whole.degree + (not is_anchored) - ends_in_run
    is_literal = bool(parts) and all(part.code is not None for part in parts)
    # A reference to a group that the pattern lacks never matches.
    text = re.sub(
        r"\\g<(\d+)>", lambda m: "(?!)" if int(m[1]) > parser.groups else m[0], whole.text
    )
    return Translation(
        text,
        parser.names,
        degree <= 2 and whole.ways <= (20 if degree == 2 else 4096) and whole.size <= 2000,
        whole.rust if whole.size <= 2000 and not parser.needs_java else None,
        "".join([chr(part.code or 0) for part in parts]) if is_literal else None,
        not whole.consumes,
    )


def _too_large() -> LimitExceeded:
    return LimitExceeded("a regular expression is too long, too deep or repeated too often")


def _quoted(text: str) -> str:
    return "".join([f"\\x{{{ord(each):x}}}" for each in text])


def _single(text: str) -> _Piece:
    # Engines know different versions of Unicode.
    return _Piece(text, None if "\\p" in text.lower() else text, is_single=True)


class _Parser:
    def __init__(self, pattern: str, flags: set[str]) -> None:
        self._pattern, self._flags = pattern, flags
        self.at = self.groups = 0
        self.names: dict[str, int] = {}
        self.needs_java = False

    def fail(self, reason: str) -> NoReturn:
        raise InvalidRegex(reason)

    def _peek(self) -> str:
        if "x" in self._flags:
            self._take(_COMMENT)
        return self._pattern[self.at : self.at + 1]

    def _accept(self, text: str) -> bool:
        found = self._peek() == text[0] and self._pattern.startswith(text, self.at)
        self.at += len(text) * found
        return found

    def _take(self, form: re.Pattern[str]) -> re.Match[str] | None:
        if match := form.match(self._pattern, self.at):
            self.at = match.end()
        return match

    def _next(self) -> str:
        if self.at >= len(self._pattern):
            self.fail("it ends too early")
        self.at += 1
        return self._pattern[self.at - 1]

    def alternatives(self, depth: int) -> _Piece:
        if depth > _DEEPEST:
            raise _too_large()
        options = [self._sequence(depth)]
        while self._accept("|"):
            options.append(self._sequence(depth))
        if len(options) == 1:
            return options[0]
        joined = _joined(options, "|")
        joined.ways = sum(option.ways for option in options)
        joined.consumes = all(option.consumes for option in options)
        joined.degree = max(option.degree for option in options)
        return joined

    def _sequence(self, depth: int) -> _Piece:
        parts: list[_Piece] = []
        while self._peek() not in ("", "|", ")"):
            if (atom := self._atom(depth)) is not None:
                parts.append(self._repeated(atom))
        joined = _joined(parts, "")
        joined.parts, is_rescanned = parts, False
        joined.consumes = any(part.is_single or part.consumes for part in parts)
        for part, following in zip(parts, [*parts[1:], None], strict=False):
            joined.ways = min(joined.ways * part.ways, 1 << 30)
            if _has_one_end(part, following):
                is_rescanned |= joined.degree > 0  # once for each end of an earlier run
            else:
                joined.degree += part.degree
        joined.degree += is_rescanned
        return joined

    def _repeated(self, atom: _Piece) -> _Piece:
        symbol = self._peek()
        if symbol and symbol in "?*+":
            self.at += 1
            least, most = int(symbol == "+"), 1 if symbol == "?" else None
        elif symbol != "{":
            return atom
        elif count := self._take(_COUNT):
            symbol, least = count[0], int(count[1])
            most = least if not count[2] else int(count[3]) if count[3] else None
            if most is not None and most < least:
                self.fail(f"{symbol} counts backwards")
        else:
            self.fail("'{' starts no count")
        symbol += "?" if self._accept("?") else "+" if self._accept("+") else ""
        is_possessive = len(symbol) > 1 and symbol[-1] == "+"
        rust = None if is_possessive or atom.rust is None else f"(?:{atom.rust}){symbol}"
        piece = _Piece(f"(?:{atom.text}){symbol}", rust, size=atom.size * max(least, 1))
        piece.consumes = least > 0 and (atom.is_single or atom.consumes)
        if most is None or most > 20:
            self.needs_java |= most is not None  # Rust would unroll it
            piece.degree, piece.repeats = (1, atom) if atom.is_single else (99, None)
        else:
            piece.ways = min((most - least + 1) * atom.ways**most, 1 << 30)
            piece.degree = atom.degree * most
        return piece

    def _atom(self, depth: int) -> _Piece | None:
        symbol, flags = self._next(), self._flags
        ends = r"\n" if "d" in flags else LINE_ENDS
        match symbol:
            case "(":
                return self._group(depth)
            case "[":
                return _single(self._class(depth))
            case "\\":
                return self._escape(depth)
            case ".":
                return _single(f"[{ANY}]" if "s" in flags else f"[^{ends}]")
            case "^" if "m" in flags:
                whole_ends = "" if "d" in flags else _NOT_INSIDE_CRLF
                return _Piece(rf"(?<![^{ends}]){whole_ends}(?!\Z)", None)
            case "^":
                return _Piece(r"\A", r"\A")
            case "$":
                return self._end("m" in flags, depth)
            case "*" | "+" | "?":
                self.fail(f"'{symbol}' has nothing to repeat")
            case "{":
                self.at -= 1
                return _Piece("", "")
        return self._literal(ord(symbol))

    def _end(self, of_any_line: bool, depth: int) -> _Piece:
        if "d" in self._flags:
            return _Piece(r"(?![^\n])" if of_any_line else r"(?=\n?\Z)", None)
        if of_any_line:
            return _Piece(rf"(?![^{LINE_ENDS}]){_NOT_INSIDE_CRLF}", None)
        # Rust cannot look ahead, but at the very end it may as well consume the line end.
        last = rf"(?:\r\n|[{LINE_ENDS}])?"
        is_last = not depth and self._peek() in ("", "|")
        return _Piece(rf"(?={last}\Z){_NOT_INSIDE_CRLF}", rf"{last}\z" if is_last else None)

    def _literal(self, code: int) -> _Piece:
        if (inside := self._range(code, code)) != character(code):
            return _single(f"[{inside}]")
        return _Piece(inside, inside, is_single=True, code=code)

    def _range(self, first: int, last: int) -> str:
        self.needs_java |= (
            13 in (first, last) or 0xD800 <= first < 0xE000 or 0xD800 <= last < 0xE000
        )
        text = character(first) + f"-{character(last)}" * (first != last)
        if "i" not in self._flags:
            return text
        others = characters.other_cases(first, last, bool(self._flags & {"u", "U"}))
        return text + "".join(map(character, others))

    def _group(self, depth: int) -> _Piece | None:
        outer, opening = self._flags, "("
        if not self._accept("?"):
            self.groups += 1
        elif name := self._take(_NAME):
            if name[1] in self.names:
                self.fail(f"two groups are named {name[1]}")
            self.groups = self.names[name[1]] = self.groups + 1
        elif look := self._take(_LOOK_AROUND):
            opening = f"(?{look[0]}"
        elif change := self._take(_FLAGS):
            self._flags, opening = (outer | set(change[1])) - set(change[2] or ""), "(?:"
            if change[3] == ")":
                return None
        else:
            self.fail("'(?' starts no group")
        inner = self.alternatives(depth + 1)
        self._flags = outer
        if not self._accept(")"):
            self.fail("'(' is not closed")
        in_rust = inner.rust is not None and opening in ("(", "(?:")
        text, rust = f"{opening}{inner.text})", f"(?:{inner.rust})" if in_rust else None
        # Java rejects a look-behind of no bounded length, or misjudges that length.
        degree = 99 if opening[:3] == "(?<" and inner.degree else inner.degree
        consumes = inner.consumes and opening in ("(", "(?:", "(?>")
        return _Piece(
            text, rust, size=inner.size, ways=inner.ways, degree=degree, consumes=consumes
        )

    def _escape(self, depth: int) -> _Piece:
        symbol = self._next()
        if symbol in "123456789":
            while (digit := self._pattern[self.at : self.at + 1]) and digit in "0123456789":
                if int(symbol + digit) > self.groups:
                    break
                symbol += self._next()
            return self._reference(int(symbol))
        match symbol:
            case "k":
                if not (name := self._take(_NAME)) or name[1] not in self.names:
                    self.fail("\\k names no group")
                return self._reference(self.names[name[1]])
            case "A":
                return _Piece(r"\A", r"\A")
            case "z":
                return _Piece(r"\Z", r"\z")
            case "Z":
                return self._end(False, depth)
            case "G" | "X":
                return _Piece("\\" + symbol, None)
            case "R":
                return _Piece(rf"(?:\r\n|[\x0b\f{LINE_ENDS}])", None, ways=2)
            case "b" | "B":
                edge = f"(?:{_AFTER_WORD}(?!{_BEFORE_WORD})|(?!{_AFTER_WORD}){_BEFORE_WORD})"
                return _Piece(edge if symbol == "b" else f"(?!{edge})", None)
        found = self._escaped(symbol)
        return self._literal(found) if isinstance(found, int) else _single(found)

    def _reference(self, group: int) -> _Piece:
        text = rf"(?i-f:\g<{group}>)" if "i" in self._flags else rf"\g<{group}>"
        return _Piece(text, None, degree=1)

    def _escaped(self, symbol: str) -> int | str:
        """What follows a backslash: a character's code, or a class."""
        unicode = "U" in self._flags
        if not (symbol.isascii() and symbol.isalnum()):
            return ord(symbol)
        if symbol in _CONTROLS:
            return _CONTROLS[symbol]
        if symbol == "c":
            return ord(self._next()) ^ 64
        if symbol == "0" and (octal := self._take(_OCTAL)):
            return int(octal[0], 8)
        if symbol in _HEXADECIMAL and (digits := self._take(_HEXADECIMAL[symbol])):
            codes = [int(each, 16) for each in digits.groups() if each]
            if len(codes) == 2:
                return 0x10000 + (codes[0] - 0xD800 << 10) + codes[1] - 0xDC00
            if codes[0] <= 0x10FFFF:
                return codes[0]
        if symbol == "N" and (name := self._take(_BRACED)):
            try:
                return ord(unicodedata.lookup(name[1]))
            except (KeyError, TypeError):
                self.fail(f"no character is named {name[1]}")
        inside = None
        if symbol in "pP":
            named = braced[1] if (braced := self._take(_BRACED)) else self._next()
            inside = characters.named_class(named, unicode, "i" in self._flags)
        elif symbol.lower() in characters.SHORTHANDS:
            inside = characters.SHORTHANDS[symbol.lower()][unicode]
        if inside is None:
            self.fail(f"\\{symbol} starts no known escape")
        return f"[{'^' * symbol.isupper()}{inside}]"

    def _class(self, depth: int) -> str:
        """After its `[`."""
        if depth > _DEEPEST:
            raise _too_large()
        is_negated = self._pattern.startswith("^", self.at)
        self.at += is_negated
        operands = [""]
        while not (any(operands) and self._accept("]")):
            if self._accept("&&"):
                operands.append("")
            elif self._accept("["):
                operands[-1] += self._class(depth + 1)
            else:
                operands[-1] += self._class_member()
        kept = [operand for operand in operands if operand]
        inside = kept[0] if len(kept) == 1 else "[[" + "]&&[".join(kept) + "]]"
        # The package takes a negated class that holds a class and its complement for anything.
        return (
            f"[[{ANY}]--[{inside}]]"
            if is_negated and "[^" in inside
            else f"[{'^' * is_negated}{inside}]"
        )

    def _class_member(self) -> str:
        first = self._class_character()
        if isinstance(first, str):
            return first
        if self._peek() != "-" or self._pattern[self.at + 1 : self.at + 2] in "[]":
            return self._range(first, first)
        self.at += 1
        last = self._class_character()
        if isinstance(last, str) or last < first:
            self.fail("a range of characters runs backwards")
        return self._range(first, last)

    def _class_character(self) -> int | str:
        self._peek()
        symbol = self._next()
        return self._escaped(self._next()) if symbol == "\\" else ord(symbol)


def _has_one_end(part: _Piece, following: _Piece | None) -> bool:
    """Whether it is a run of characters, and what follows cannot be one of them."""
    if not part.repeats or not following or following.code is None:
        return False
    return not regex.match(part.repeats.text, chr(following.code), regex.V1)


def _joined(pieces: list[_Piece], between: str) -> _Piece:
    rust = [piece.rust for piece in pieces if piece.rust is not None]
    return _Piece(
        between.join([piece.text for piece in pieces]),
        between.join(rust) if len(rust) == len(pieces) else None,
        size=sum(piece.size for piece in pieces),
    )
