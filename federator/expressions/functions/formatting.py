"""afn:sprintf and fn:format-number, with the formats of Java's Formatter and DecimalFormat."""

import math
import re
from decimal import ROUND_HALF_EVEN, ROUND_HALF_UP, Decimal

from federator.errors import QueryRefused
from federator.expressions.environment import Environment
from federator.expressions.functions import nodes, numeric, strings, temporal
from federator.expressions.values import numbers, times
from federator.expressions.values.convert import jena_lexical_of
from federator.expressions.values.model import (
    BOOLEANS,
    INTEGER,
    RANKS,
    ExpressionError,
    Float32,
    Tagged,
    Value,
)
from federator.expressions.values.numbers import ROUNDING
from federator.expressions.values.times import Moment

_SPECIFIER = re.compile(r"%(?:(\d{1,9})\$)?([-#+ 0,(<]*)(\d{0,9})(?:\.(\d{1,9}))?([tT]?.?)", re.S)
_TIME_FORMATS = {
    "Y": "{0:04}",
    "m": "{1:02}",
    "d": "{2:02}",
    "e": "{2}",
    "H": "{3:02}",
    "k": "{3}",
    "M": "{4:02}",
    "S": "{5:02}",
    "R": "{3:02}:{4:02}",
    "T": "{3:02}:{4:02}:{5:02}",
    "F": "{0:04}-{1:02}-{2:02}",
}
_AFFIX = r"((?:'[^']*'|[^0#,.;'])*)"
_PICTURE = rf"{_AFFIX}([#,]*[0,]*)(?:(\.)(0*)(#*))?(?:E(0+))?{_AFFIX}"
_PICTURES = re.compile(rf"{_PICTURE}(?:;(?:{_AFFIX}[0#,.]+(?:E0+)?{_AFFIX})?)?")
# The signs for the decimal point and for grouping.
_SIGNS = {
    **dict.fromkeys(("", "en", "ja", "ko", "zh", "he", "th"), ".,"),
    **dict.fromkeys(("de", "es", "it", "nl", "pt", "da", "tr", "id", "el", "ro"), ",."),
    **dict.fromkeys(("ru", "pl", "cs", "uk", "hu", "sk", "bg"), ",\xa0"),
    "fr": ",\u202f",
}
_SIGNS |= {
    f"{language}-{language}": _SIGNS[language] for language in ("de", "es", "fr", "it", "nl")
}
_SIGNS |= dict.fromkeys(("en-us", "en-gb", "en-au", "en-ca", "ja-jp", "zh-cn"), ".,")


def sprintf(environment: Environment, template: Value, *arguments: Value) -> str:
    """afn:sprintf. A conversion that Java has and this lacks is refused."""
    following, last, length = 0, -1, 0

    def convert(specifier: re.Match[str]) -> str:
        nonlocal following, last, length
        index, flags, width, precision, conversion = specifier.groups()
        environment.check_length(length + int(width or 0) + int(precision or 0))
        if conversion in ("%", "n"):
            text = "%" if conversion == "%" else "\n"
        else:
            if "<" not in flags:
                last, following = (
                    (int(index) - 1, following) if index else (following, following + 1)
                )
            if not 0 <= last < len(arguments):
                raise ExpressionError
            places = int(precision) if precision else None
            text = _converted(arguments[last], conversion, flags, int(width or 0), places)
        text = text.upper() if conversion[:1].isupper() else text
        pairs = sum(character > "\uffff" for character in text)  # Java counts UTF-16 units
        text = (text.ljust if "-" in flags else text.rjust)(int(width or 0) - pairs)
        length += len(text)
        return text

    return _SPECIFIER.sub(convert, strings.text_of(template))


def _converted(value: Value, conversion: str, flags: str, width: int, places: int | None) -> str:
    letter = conversion.lower()
    if letter == "s" and not (type(value) is Moment and value.type != "time"):
        return _java_text(value)[:places]
    if letter == "b":
        return "false" if isinstance(value, BOOLEANS) and not value else "true"
    if letter[:1] == "t" and conversion[1:] in _TIME_FORMATS:
        if type(value) is not Moment:
            raise ExpressionError
        fields = map(int, times.calendar_fields(temporal.milliseconds(value) // 1000))
        return _TIME_FORMATS[conversion[1:]].format(*fields)
    if letter not in ("d", "x", "o", "f", "e"):
        if letter[:1] and letter[0] in "sgacht":
            raise QueryRefused(f"afn:sprintf does not support %{conversion} for this argument")
        raise ExpressionError
    if (numeric.rank(value) == INTEGER) != (letter in "dxo"):
        raise ExpressionError
    if isinstance(value, float) and not math.isfinite(value):
        sign = "+" * ("+" in flags and value > 0)
        return "(Infinity)" if "(" in flags and value < 0 else sign + _java_text(value)
    digits = _digits(value, letter, "," * ("," in flags), 6 if places is None else places)
    is_negative = value < 0 or (isinstance(value, float) and math.copysign(1, value) < 0)
    if is_negative:
        start, end = ("(", ")") if "(" in flags else ("-", "")
    else:
        start, end = "+" if "+" in flags else " " * (" " in flags), ""
    start += {"x": "0x", "o": "0"}.get(letter, "") * ("#" in flags)
    return start + digits.rjust((width - len(start + end)) * ("0" in flags), "0") + end


def _digits(number: Value, letter: str, grouping: str, places: int) -> str:
    if letter in "xo":
        return format(abs(number), letter)
    size = numbers.to_decimal(number).copy_abs()
    if letter == "d":
        return f"{size:{grouping}f}"
    if letter == "f":
        return f"{_rounded(size, places, ROUND_HALF_UP):{grouping}f}"
    size = _rounded(size, places - size.adjusted(), ROUND_HALF_UP)
    exponent = size.adjusted() if size else 0
    return f"{size.scaleb(-exponent, ROUNDING):.{places}f}e{exponent:+03}"


def _rounded(number: Decimal, places: int, half: str) -> Decimal:
    if places > numbers.MOST_DIGITS:
        raise numbers.too_long()
    return number.quantize(Decimal(1).scaleb(-places, ROUNDING), half, ROUNDING)


def _java_text(value: Value) -> str:
    """What Java prints for the object that Jena passes it: for a tagged string, the tag."""
    if isinstance(value, float):
        write = numbers.float32_lexical if isinstance(value, Float32) else numbers.double_lexical
        return write(value).removesuffix("e0").replace("INF", "Infinity")
    if type(value) in RANKS:
        return str(Decimal(value) if value else Decimal(value).copy_abs())
    if isinstance(value, BOOLEANS):
        return "true" if value else "false"
    return nodes.language(value) if type(value) is Tagged else jena_lexical_of(value)


def format_number(number: Value, picture: Value, locale: Value = "") -> str:
    """fn:format-number. A locale whose signs are not listed here is refused."""
    is_integer = numeric.rank(number) == INTEGER
    if not (parts := _PICTURES.fullmatch(strings.untagged(picture) or "#,##0." + "#" * 340)):
        raise ExpressionError
    if (signs := _SIGNS.get(strings.untagged(locale).lower())) is None:
        raise QueryRefused(f"fn:format-number does not support the locale {locale[:40]}")
    prefix, whole, point, required, optional, exponent, suffix, *negative = parts.groups("")
    double = numbers.to_double(number)
    if double != double:
        return "NaN"
    unquoted = re.sub("'[^']*'", "", prefix + suffix)
    scale = 100 if "%" in unquoted else 1000 if "\u2030" in unquoted else 1
    if math.copysign(1, double) < 0:
        has_own = any(negative) and negative != [prefix, suffix]
        prefix, suffix = negative if has_own else ("-" + prefix, suffix)
    prefix, suffix = (re.sub("'(')|'", r"\1", affix) for affix in (prefix, suffix))
    size: Value = abs(int(number) if is_integer else double) * scale
    if size == math.inf:
        return f"{prefix}\u221e{suffix}"
    # The shortest digits are written, but the exact value decides a tie between two roundings.
    shortest, exact = numbers.to_decimal(size), Decimal(size)
    least, places, power = whole.count("0"), len(required + optional), 0
    if exponent and size:
        most = len(whole.replace(",", ""))
        is_engineering = most > max(least, 1)
        leading = shortest.adjusted()
        for _ in range(2):  # rounding may carry into a new leading digit
            power = leading // most * most if is_engineering else leading - least + 1
            mantissa = _rounded(exact.scaleb(-power, ROUNDING), places, ROUND_HALF_EVEN)
            leading = max(leading, mantissa.adjusted() + power) if mantissa else leading
        shortest, exact = shortest.scaleb(-power, ROUNDING), exact.scaleb(-power, ROUNDING)
    rounded = _rounded(shortest, places, ROUND_HALF_EVEN)
    rounded = rounded if rounded == shortest else _rounded(exact, places, ROUND_HALF_EVEN)
    digits, _, fraction = f"{rounded:f}".partition(".")
    if point and whole and not least and not required:
        least = 1
    digits, fraction = (
        digits.lstrip("0").zfill(least),
        fraction.rstrip("0").ljust(len(required), "0"),
    )
    digits = digits if digits or fraction else "0"
    if "," in whole and not exponent and (group := len(whole.rpartition(",")[2])):
        ends = range(len(digits) % group or group, len(digits) + 1, group)
        digits = signs[1].join([digits[max(end - group, 0) : end] for end in ends])
    text = digits + signs[0] * bool(fraction or (point and not places)) + fraction
    text += f"E{'-' * (power < 0)}{abs(power):0{len(exponent)}}" if exponent else ""
    return prefix + text + suffix
