"""Values that users rely on, and where `/sparql` and `/ds` differ. No store is needed."""

from collections import Counter

import pytest
import requests

from federator.catalog.literals import tdb2_key
from federator.expressions.aggregates import aggregate, group_concat
from federator.expressions.compiler import compile_term
from federator.expressions.environment import Environment
from federator.expressions.regexes.matching import java_regex
from federator.terms import blank, integer
from tests.expressions.generate import TERMS, parsed, typed
from tests.expressions.stores import is_same, select

ERROR = "?unbound"


def value(text, jena=False):
    return compile_term(parsed(text), ["?blank"], jena)([blank("b1")], Environment())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('REPLACE("fooBar", "([a-z])([A-Z])", "$1_$2")', '"foo_Bar"'),
        (r'REPLACE("5", "(5)", "\\$$1")', '"$5"'),
        ('REPLACE("ab", "(?<first>a)", "${first}${first}")', '"aab"'),
        ('REGEX("Old Ferns", "^(?!The).*Ferns")', "true"),
        (r'REGEX("foo", "(o)\\1")', "true"),
        (r'REGEX("Zoë", "^\\w+$")', "false"),
        ("25 / 3 * 1.5", "12.4999999999999999999999995"),
        ("0 / 1.5", "0.0"),
        ("1.1 * 30", "33.0"),
        ("9223372036854775807 + 1", "9223372036854775808"),
        ('LANG("x"@EN-gb)', '"en-GB"'),
        ("MONTH(xsd:date('2020-05-01'))", "05"),
        ("IRI(<http://example.org/a/b>, '../c')", "<http://example.org/c>"),
        ("SAMEVALUE(xsd:double('NaN'), xsd:float('NaN'))", "true"),
        # Jena fails the query on these, or is wrong.
        ("1 / 0.0", ERROR),
        ('REPLACE("a", "a", "$")', ERROR),
        ('STRLANG("a", "not a tag")', ERROR),
        ("STR(xsd:duration('P1D') / 3)", '"PT8H0M0S"'),
        ("STR(xsd:duration('P1D') - xsd:duration('PT0.5S'))", '"P0DT23H59M59.5S"'),
        ("fn:format-number(-99999, '0.00E0')", '"-1.00E5"'),
        ("fn:format-number(999999, '##0.0E0')", '"1.0E6"'),
        ("afn:sprintf('%-4s|', '😀a')", '"😀a |"'),
        ("fn:format-number(100000000000000000000, '#,###')", '"100,000,000,000,000,000,000"'),
    ],
)
@pytest.mark.parametrize("jena", [False, True])
def test_values(text, expected, jena):
    assert value(text, jena) == value(expected)


@pytest.mark.parametrize(
    ("text", "standard", "in_jena"),
    [
        ('"a" + "b"', ERROR, '"ab"'),
        ("STR(?blank)", ERROR, '"_:b1"'),
        ("xsd:double('NaN') > 1", "false", "true"),
        ("-0e0 = 0", "true", "false"),
        ('"😀" < "Ａ"', "false", "true"),
        ("ROUND(1e30) = 1e30", "true", "false"),
        ("xsd:boolean(xsd:double('NaN'))", "false", "true"),
        ('!"x"^^xsd:integer', "true", ERROR),
        (r'ENCODE_FOR_URI("\u0001")', '"%01"', r'"\u0001"'),
    ],
)
def test_where_jena_departs_from_the_standard(text, standard, in_jena):
    assert (value(text), value(text, jena=True)) == (value(standard), value(in_jena))


@pytest.mark.parametrize(
    ("name", "numbers", "expected"),
    [
        ("MEDIAN", [41, 0, 25, 30], "27.5"),
        ("MEDIAN", [1, 1, 1, 9], "1.0"),
        ("MEDIAN", [], "0"),
        ("MODE", [3, 2, 3, 2, 1], "2.0"),
        ("MODE", [3, 2], "2.0"),
        ("VAR_POP", [2, 4, 4, 4, 5, 5, 7, 9], "4.0e0"),
        ("STDEV_POP", [2, 4, 4, 4, 5, 5, 7, 9], "2.0e0"),
        ("VAR_SAMP", [10**12 + 1, 10**12 + 3], "2.0e0"),
        ("STDEV_SAMP", [1], ERROR),
        ("AVG", [1, 1, 2], "1.333333333333333333333333"),
    ],
)
def test_aggregates(name, numbers, expected):
    assert aggregate(name, Counter(map(integer, numbers)), True) == value(expected)


def test_group_concat_takes_the_text_of_any_term():
    terms = [integer(1), "<urn:a>", '"b"@en']
    assert group_concat(terms, "|", jena=False) == '"1|urn:a|b"'
    assert group_concat([*terms, blank("b1")], "|", jena=False) == ""
    assert group_concat([*terms, blank("b1")], "|", jena=True) == '"1|urn:a|b|_:b1"'


def test_split_is_javas():
    assert java_regex(r"\s*,").split(",a ,,b,,", Environment()) == ["", "a", "", "b"]
    assert java_regex("").split("ab", Environment()) == ["a", "b"]


def test_the_key_of_a_term_is_what_tdb2_gives_back(fuseki_sites):
    terms = [
        *TERMS,
        *typed(
            "dateTime", "2020-01-01T00:00:00.000Z 2020-01-01T00:00:00.12340 8000-01-01T00:00:00.0"
        ),
        *typed("dateTime", "2020-01-01T00:00:00.10+00:07 2020-01-01T00:00:10.0+05:45"),
        *typed("date", "2020-01-01-00:00 0001-01-01+00:00"),
        *typed("double", "1.00e76 1.00e78 1.00e-76 1.00e-78 +INF"),
        *typed("decimal", "14073748835532.70 1407374883553.270 +01.0"),
        *typed("integer", "036028797018963967 036028797018963968"),
        *typed("int", "+05"),
    ]
    url, graph = fuseki_sites[0].endpoints[0].url, "<urn:test:keys>"
    triples = " ".join(f"<urn:s> <urn:p{n:03}> {term} ." for n, term in enumerate(terms))
    requests.post(url, {"update": f"INSERT DATA {{ GRAPH {graph} {{ {triples} }} }}"}, timeout=20)
    held = select(url, f"SELECT ?o {{ GRAPH {graph} {{ ?s ?p ?o }} }} ORDER BY ?p")
    requests.post(url, {"update": f"DROP GRAPH {graph}"}, timeout=20)
    pairs = zip(terms, held, strict=True)
    assert [(term, back) for term, (back,) in pairs if not is_same(tdb2_key(term), back)] == []
