"""Seeded random expressions, regular expressions and awkward terms."""

import os
from random import Random

from federator.expressions.functions.casts import CASTS
from federator.expressions.functions.table import AFN, FN, FUNCTIONS, MATH
from federator.sparql.parser import parse_query
from federator.terms import XSD, literal

# How many times longer than in CI the fuzzers run, and with which seed.
SCALE = float(os.environ.get("SPARQL_FEDERATOR_FUZZ", "1"))
SEED = int(os.environ.get("SPARQL_FEDERATOR_SEED", "0"))
PREFIXES = (
    f"PREFIX : <http://example.org/> PREFIX xsd: <{XSD}> PREFIX fn: <{FN}> "
    f"PREFIX math: <{MATH}> PREFIX afn: <{AFN}> "
)


def typed(datatype, lexicals):
    return [literal(lexical, XSD + datatype) for lexical in lexicals.split()]


INTEGERS = [
    *typed("integer", "0 1 2 3 -1 -7 10 25 100 007 +5 -0 2147483647 4294967297"),
    *typed("integer", "9223372036854775807 -9223372036854775808 123456789012345678901234567890"),
    *typed("int", "5 -3"),
    *typed("unsignedByte", "255"),
    *typed("nonNegativeInteger", "1"),
]
NUMBERS = [
    *INTEGERS,
    *typed("decimal", "1.5 -2.5 2.5 0.25 1.10 2.0 3 .5 -0.4 0.0 0.1 0.000000000000000000001"),
    *typed("integer", "123456789 -99999 999999999999999999 20000000000"),
    *typed("decimal", "999999999.999999 -0.000001 52.123456789012345678 0.30000000000000004"),
    *typed("decimal", "1234567890.123456789012345678901 100.005"),
    *typed("double", "1e0 1.5 -2.5E0 0.1 0e0 -0e0 1e21 1.25e-7 1e308 NaN INF -INF 12345678.9"),
    *typed("float", "1.5 0.1 -0.5 0 -0 3e38 NaN INF 1.10 16777217"),
]
STRINGS = [
    *map(
        literal,
        ["", "a", "b", "abc", "ABC", "fooBar", "a b  c ", " 1", "a\nb", "abc\n", "é", "Zoë"],
    ),
    *map(literal, ["ß", "İı", "ΟΔΟΣ", "顏色", "😀a", "\uff21", '"\\', "a\x01", "$1", "a/b?c#d%"]),
    *map(literal, ["1", "01", "1.5", "-2", "1e3", "INF", "true", "0", "en", "en-GB", "*", "i"]),
    *map(
        literal, ["2020-02-29", "2020-01-01T10:00:00Z", "10:00:00", "P1D", "http://example.org/a"]
    ),
    *(literal(text, language=tag) for text in ("abc", "b") for tag in ("en", "en-GB", "fr")),
    *(literal("", language="en"), literal("顏色", language="zh-Hant-TW")),
    *typed("token", "abc"),
    *typed("language", "en"),
]
MOMENTS = [
    *typed("dateTime", "2020-01-01T10:00:00 2020-01-01T10:00:00Z 2020-01-01T10:00:00+00:00"),
    *typed("dateTime", "2020-01-01T12:00:00+02:00 2019-12-31T24:00:00 2020-01-01T00:00:00"),
    *typed(
        "dateTime", "2020-01-31T23:59:59.50-05:30 2020-01-02T00:00:00Z 1999-05-06T07:08:09.1234Z"
    ),
    *typed("dateTime", "12020-03-04T05:06:07 2020-02-29T00:00:00-00:00"),
    *typed("dateTimeStamp", "2020-01-01T10:00:00Z"),
    *typed(
        "date", "2020-01-01 2020-01-01Z 2020-01-02+05:00 2020-01-02 2020-02-29 1990-05-01-08:00"
    ),
    *typed("time", "10:00:00 10:00:00Z 23:30:00-02:00 24:00:00 00:00:00 01:02:03.5"),
    *typed("gYear", "2020 1999 2020Z 2020+02:00"),
    *typed("gYearMonth", "2020-01 2019-12"),
    *typed("gMonthDay", "--02-29 --12-01Z"),
    *typed("gMonth", "--05"),
    *typed("gDay", "---31"),
]
DURATIONS = [
    *typed("duration", "PT90M PT1H30M P1D PT24H P1M P30D P1Y2M3DT4H5M6.5S -P1D PT0S P0M P1M1D"),
    *typed("dayTimeDuration", "PT2H -PT5H30M P1DT1S PT0.5S"),
    *typed("yearMonthDuration", "P1Y P12M -P1Y1M"),
]
OTHERS = [
    *typed("boolean", "true false 1 0"),
    *("<http://example.org/a>", "<http://example.org/item/123abc>", "<http://example.org/ns#>"),
    *("<urn:x:a%20b>", "<mailto:me>", f"<{XSD}integer>", f"<{XSD}date>"),
    *(literal(text, "http://example.org/own") for text in ("1", "1.5", "x")),
    *typed("integer", "x 1.5"),
    *typed("byte", "300"),
    *typed("boolean", "yes"),
    *typed("double", "inf"),
    *typed("date", "2021-02-29"),
    *typed("anyURI", "http://example.org/a"),
]
TERMS = [*NUMBERS, *STRINGS, *MOMENTS, *DURATIONS, *OTHERS]
POOLS = {"n": NUMBERS, "s": STRINGS, "t": MOMENTS, "d": DURATIONS, "x": TERMS}
POOLS["i"] = typed("integer", "0 1 2 3 -1 -2")
VARIABLES = {"n": "?n ?m", "s": "?s ?r", "t": "?t ?u", "d": "?d", "x": "?x ?y"}


def _forms(text):
    return [form.strip() for form in text.replace("\n", ";").split(";") if form.strip()]


# By the sort of their result. A letter in braces is an operand of that sort.
FORMS = {
    "n": _forms("""({n} + {n}); ({n} - {n}); ({n} * {n}); ({n} / {n}); (- {n}); (+ {n}); ABS({n})
        CEIL({n}); FLOOR({n}); ROUND({n}); STRLEN({s}); YEAR({t}); MONTH({t}); DAY({t}); HOURS({t})
        MINUTES({t}); SECONDS({t}); xsd:integer({x}); xsd:decimal({x}); xsd:double({x})
        xsd:float({x}); xsd:integer({n}); xsd:decimal({n}); xsd:double({s}); IF({b}, {n}, {n})"""),
    "s": _forms("""STR({x}); LANG({s}); UCASE({s}); LCASE({s}); SUBSTR({s}, {n}); CONCAT({s}, {s})
        SUBSTR({s}, {i}, {i}); SUBSTR({s}, {n}, {n}); STRBEFORE({s}, {s}); STRAFTER({s}, {s})
        ENCODE_FOR_URI({s}); MD5({s}); SHA1({s}); SHA256({s}); SHA384({s}); SHA512({s}); TZ({t})
        xsd:string({x}); STRLANG({s}, "en-GB"); REPLACE({s}, {p}, {w}); REPLACE({s}, {p}, {w}, {f})
        ({s} + {s}); STR({n}); COALESCE({s}, {s})"""),
    "t": _forms("""({t} + {d}); ({t} - {d}); xsd:dateTime({t}); xsd:date({t}); xsd:date({s})
        xsd:dateTime({s}); xsd:time({t}); xsd:gYear({t})"""),
    "d": _forms("""({t} - {t}); ({d} + {d}); ({d} - {d}); ({d} * {n}); ({d} / {n}); TIMEZONE({t})
        xsd:dayTimeDuration({d}); xsd:yearMonthDuration({d})"""),
    "b": _forms("""({b} && {b}); ({b} || {b}); (! {b}); (! {x}); ({x} || {x}); BOUND(?x)
        isIRI({x}); isBlank({x}); isLiteral({x}); isNumeric({x}); sameTerm({x}, {x})
        CONTAINS({s}, {s}); STRSTARTS({s}, {s}); STRENDS({s}, {s}); LANGMATCHES(LANG({s}), {s})
        LANGMATCHES({s}, {s}); REGEX({s}, {p}); REGEX({s}, {p}, {f}); xsd:boolean({x})
        ({x} IN ({x}, {x})); ({n} NOT IN ({n}, {x})); (LANG({s}) = {s})""")
    + [f"({{{x}}} {test} {{{x}}})" for test in ("=", "!=", "<", "<=", ">", ">=") for x in "nstdx"],
    "x": _forms("""DATATYPE({x}); COALESCE({x}, {x}); IF({x}, {x}, {x}); STRDT({s}, {x})
        STRDT(STR({x}), DATATYPE({x})); IRI(CONCAT("http://example.org/", {s})); ({d} / {d})"""),
}
ALL_FORMS = [form for forms in FORMS.values() for form in forms]
LIBRARY_FORMS = [
    *(f"xsd:{name}({{x}})" for name in CASTS if name != "unsignedByte"),
    *(f"{name}({{{sort}}})" for name in FUNCTIONS if "-from-" in name for sort in "td"),
    *(f"math:{name}({{n}})" for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")),
    *_forms("""math:asin({n}); math:acos({n}); math:atan({n}); math:atan2({n}, {n}); math:pi()
        math:pow({n}, {i}); math:pow({n}, 0.5); math:pow(2e0, {n}); math:exp10({i}); afn:e()
        fn:round({n}); fn:round({n}, {i}); fn:round-half-to-even({n}, {i}); fn:boolean({x})
        fn:numeric-mod({n}, {n}); fn:numeric-integer-divide({n}, {n}); fn:concat({x}, {x}, {x})
        fn:normalize-space({x}); fn:normalize-unicode({s}); fn:normalize-unicode({s}, "nfkd")
        fn:dateTime({t}, {t}); fn:adjust-dateTime-to-timezone({t}, {d}); fn:implicit-timezone()
        fn:adjust-date-to-timezone({t}); fn:adjust-time-to-timezone({t}, ""); fn:error({x})
        fn:substring({s}, {n})
        HASLANG({x}); fn:not({x}); fn:string-length({s}); fn:matches({s}, {p})
        afn:localname({x}); afn:namespace({x}); afn:max({n}, {n}); afn:min({n}, {n}); YEAR({d})
        afn:evenInteger({n}); afn:langeq({s}, {s}); afn:sha1sum({x}); afn:date({s}); SECONDS({d})
        afn:strjoin({s}, {x}, {x}); afn:substr("abcd", {i}); afn:substring("abcd", {i}, {i})
        afn:sprintf({F}, {n}); afn:sprintf("%s|%-6S|%1$b%%", {n}, {s})
        afn:sprintf("%tF %<tT", {t}); fn:format-number({n}, {P})
        fn:format-number({n}, {P}, "de")"""),
]
_FIXED = {
    "w": ["", "x", "$0$0", "[$1]", "$1_$2", "\\$", "$10", "é"],
    "f": ["", "i", "s", "m", "x", "q", "im", "iq"],
    "F": ["%d", "%05d", "%,d", "%+.2f", "%10.3f", "%,.0f", "%(.1f", "%.2e", "%x", "%s"],
    "P": ["#", "0.00", "#,##0.00", "#.##", "000", "0.0%", "'#'0;(0)", "0.00E0", ".0", "$#,###"],
}
_ATOMS = _forms(r"""a;b;c;A;B;o;é;É;i;k;s;1;.;.;\.;\w;\W;\d;\D;\s;\S;\n;[a-c];[^a];[A-Z];[^\w]
    [\w&&[^b]];[a[0-9]];[-a];[]a];[à-ÿ];\p{L};\p{Lu};\P{Ll};\p{Alpha};\p{Punct};\p{IsHan};\x61
    \p{InGreek};\u00e9;\Qa.\E;\$;\\;😀;\h;\R;\0141;\p{javaLowerCase};-;,;];}""")
_ANCHORS = [*_forms(r"^;$;^;$;\b;\B;\A;\z;\Z;\1;(?i);(?U);(?s);(?-i);(?<=a);(?<![a-c])"), " "]
_REPEATS = ["", "", "", "", "*", "+", "?", "*?", "+?", "++", "{2}", "{1,2}", "{0,}"]


class Generator(Random):
    def pattern(self, depth=2):
        parts = []
        for _ in range(self.randint(1, 3)):
            roll = self.random()
            if roll < 0.2:
                parts.append(self.choice(_ANCHORS))
            elif roll < 0.4 and depth:
                opening = self.choice(["(", "(", "(", "(?:", "(?=", "(?!", "(?>", "(?i:"])
                inside = "|".join(self.pattern(depth - 1) for _ in range(self.randint(1, 2)))
                parts.append(f"{opening}{inside})" + self.choice(["", "", "?", "+"]))
            else:
                parts.append(self.choice(_ATOMS) + self.choice(_REPEATS))
        return "".join(parts)

    def expression(self, sort, depth):
        if sort == "p":
            return literal(self.pattern())
        if sort in _FIXED:
            return literal(self.choice(_FIXED[sort]))
        if sort == "i":
            return self.choice(POOLS[sort])
        if self.random() < 0.06 or (sort == "x" and depth and self.random() < 0.6):
            sort = self.choice("nstdbx")
        if depth or sort == "b":
            return self.filled(self.choice(FORMS[sort]), max(depth, 1))
        if self.random() < 0.25:
            return self.choice(POOLS[sort])
        return self.choice(VARIABLES[sort].split())

    def filled(self, form, depth):
        first, *rest = form.split("{")
        operands = [self.expression(each[0], self.randrange(depth)) + each[2:] for each in rest]
        return first + "".join(operands)

    def rows_for(self, text, count):
        """The variables of the text, and up to so many rows for them."""
        sorts = {v: sort for sort, names in VARIABLES.items() for v in names.split() if v in text}
        pools = [[*POOLS[sort], ""] for sort in sorts.values()]
        return list(sorts), sorted({tuple(map(self.choice, pools)) for _ in range(count)})


def parsed(text):
    return parse_query(f"{PREFIXES}ASK {{ BIND({text} AS ?value) }}", jena=True).pattern.expression
