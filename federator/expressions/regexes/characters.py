"""Java's character classes, as text that the `regex` package and Rust both read alike."""

import sys
from bisect import bisect_left, bisect_right
from collections import defaultdict
from functools import cache

import regex

LINE_ENDS = r"\n\r\x85\u2028\u2029"
ANY = r"\x00-\U0010ffff"
_PUNCTUATION = r"\x21-\x2f\x3a-\x40\x5b-\x60\x7b-\x7e"
_UNICODE_WORD = r"\p{Alphabetic}\p{M}\p{Nd}\p{Pc}\u200c\u200d"
# Each is the inside of a class, without and with the flag U.
SHORTHANDS = {
    "d": ("0-9", r"\p{Nd}"),
    "s": (r"\x20\t-\r", r"\p{White_Space}"),
    "w": ("0-9A-Za-z_", _UNICODE_WORD),
    "h": (r"\x20\t\xa0\u1680\u180e\u2000-\u200a\u202f\u205f\u3000",) * 2,
    "v": (r"\n-\r\x85\u2028\u2029",) * 2,
}
_POSIX = {
    "Lower": ("a-z", r"\p{Lowercase}"),
    "Upper": ("A-Z", r"\p{Uppercase}"),
    "ASCII": (r"\x00-\x7f",) * 2,
    "Alpha": ("A-Za-z", r"\p{Alphabetic}"),
    "Digit": SHORTHANDS["d"],
    "Alnum": ("0-9A-Za-z", r"\p{Alphabetic}\p{Nd}"),
    "Punct": (_PUNCTUATION, r"\p{P}"),
    "Graph": (r"\x21-\x7e", r"\p{Graph}"),
    "Print": (r"\x20-\x7e", r"\p{Print}"),
    "Blank": (r"\x20\t", r"\p{Zs}\t"),
    "Cntrl": (r"\x00-\x1f\x7f", r"\p{Cc}"),
    "XDigit": ("0-9A-Fa-f", r"\p{Nd}\p{Hex_Digit}"),
    "Space": SHORTHANDS["s"],
}
_JAVA = {
    "javaLowerCase": r"\p{Lowercase}",
    "javaUpperCase": r"\p{Uppercase}",
    "javaTitleCase": r"\p{Lt}",
    "javaAlphabetic": r"\p{Alphabetic}",
    "javaIdeographic": r"\p{Ideographic}",
    "javaLetter": r"\p{L}",
    "javaDigit": r"\p{Nd}",
    "javaLetterOrDigit": r"\p{L}\p{Nd}",
    "javaDefined": r"\P{Cn}",
    "javaSpaceChar": r"\p{Z}",
    "javaWhitespace": r"\t-\r\x1c-\x1f[\p{Z}&&[^\xa0\u2007\u202f]]",
    "javaISOControl": r"\p{Cc}",
    "javaMirrored": r"\p{Bidi_Mirrored}",
    "LD": r"\p{L}\p{Nd}",
    "L1": r"\x00-\xff",
    "all": ANY,
}
_CATEGORY = regex.compile("L[ultmoC]?|M[nec]?|N[dlo]?|Z[slp]?|C[cfosn]?|P[dsecoif]?|S[mcko]?")
_BINARY = {name.upper(): both[1] for name, both in _POSIX.items()} | {
    **{
        name.upper(): rf"\p{{{name}}}"
        for name in ("Alphabetic", "Ideographic", "Lowercase", "Uppercase", "White_Space")
    },
    "LETTER": r"\p{L}",
    "TITLECASE": r"\p{Lt}",
    "PUNCTUATION": r"\p{P}",
    "CONTROL": r"\p{Cc}",
    "WHITESPACE": r"\p{White_Space}",
    "ASSIGNED": r"\P{Cn}",
    "WORD": _UNICODE_WORD,
    **dict.fromkeys(("HEX_DIGIT", "HEXDIGIT"), _POSIX["XDigit"][1]),
}
_CASED = {r"\p{Lu}", r"\p{Ll}", r"\p{Lt}", r"\p{Lowercase}", r"\p{Uppercase}"}
_KEYS = {"sc": "Script", "script": "Script", "blk": "Block", "block": "Block"}


def character(code: int) -> str:
    """One character, inside or outside a class."""
    return chr(code) if code < 128 and chr(code).isalnum() else f"\\U{code:08x}"


def named_class(name: str, unicode: bool, any_case: bool) -> str | None:
    """The inside of the class that `\\p{name}` means, or None if Java has no such name."""
    key, has_key, value = name.partition("=")
    if has_key and key.lower() in _KEYS:
        return _property(_KEYS[key.lower()], value)
    if has_key:
        is_category = key.lower() in ("gc", "general_category")
        return named_class(value, unicode, any_case) if is_category else None
    if name.startswith("In"):
        return _property("Block", name[2:])
    bare = name.removeprefix("Is")
    if bare != name and bare.upper() in _BINARY:
        found: str | None = _BINARY[bare.upper()]
    elif bare in _POSIX:
        found = _POSIX[bare][unicode]
    elif _CATEGORY.fullmatch(bare):
        found = rf"\p{{{bare}}}"
    else:
        found = _JAVA.get(bare) or (_property("Script", bare) if bare != name else None)
    if any_case and found in ("a-z", "A-Z"):
        return "A-Za-z"
    return r"\p{LC}" if any_case and found in _CASED else found


def _property(key: str, value: str) -> str | None:
    text = rf"\p{{{key}={value}}}"
    try:
        return text if regex.fullmatch(r"[\w -]+", value) and regex.compile(text) else None
    except regex.error:
        return None


def other_cases(first: int, last: int, unicode: bool) -> list[int]:
    """The characters outside this range that equal one inside it when case is ignored."""
    codes, equals = _case_table(sys.maxunicode // 8 if unicode else 127)
    inside = codes[bisect_left(codes, first) : bisect_right(codes, last)]
    others = {other for code in inside for other in equals[code] if not first <= other <= last}
    if first < last:
        return [c for c in sorted(others) if any(first <= each <= last for each in _cases(chr(c)))]
    return sorted(others)


def _cases(letter: str) -> tuple[int, int]:
    """Its upper case, and the lower case of that, each as one character."""
    upper = letter.upper() if len(letter.upper()) == 1 else letter
    return ord(upper), ord(upper.lower()[0])


@cache
def _case_table(last: int) -> tuple[list[int], dict[int, list[int]]]:
    """Java takes two characters as equal if upper case and then lower case make them so."""
    groups = defaultdict(list)
    for match in regex.finditer(r"\p{Cased}", "".join(map(chr, range(last + 1)))):
        groups[_cases(match[0])[1]].append(match.start())
    equals = {code: group for group in groups.values() if len(group) > 1 for code in group}
    return sorted(equals), equals
