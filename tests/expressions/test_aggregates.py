"""Many groups at once get what each gets alone."""

from collections import Counter
from random import Random

import pytest

from federator.expressions.aggregates import aggregate, aggregates
from federator.terms import XSD, literal

POOLS = {
    "floats": [(text, "float") for text in ("0.1", "1e38", "3e38", "-0", "-2.5", "NaN", "INF")],
    "doubles": [(text, "double") for text in ("0.1", "1e308", "-0", "7", "-INF")],
    "numbers": [
        ("1", "int"),
        ("01", "integer"),
        ("1.0", "decimal"),
        ("0.1", "float"),
        ("x", "int"),
    ],
    "times": [(f"2020-01-01T0{n}:00:00", "dateTime") for n in range(4)],
    "zones": [
        (f"2020-01-01T0{n}:00:00{z}", "dateTime") for n in (1, 5) for z in ("", "Z", "+09:00")
    ],
}


@pytest.mark.parametrize("jena", [True, False])
@pytest.mark.parametrize("pool", POOLS)
def test_many_groups_agree_with_one(pool, jena):
    random, terms = Random(1), [literal(text, XSD + kind) for text, kind in POOLS[pool]]
    for others in ([], [""], ["<urn:a>", '"a"']):
        groups = [Counter(random.choices(terms + others, k=1 + n % 4)) for n in range(60)]
        for name in ("SUM", "MIN", "MAX"):
            assert aggregates(name, groups, jena) == [aggregate(name, g, jena) for g in groups]
