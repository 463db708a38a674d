"""The checker passes a right history, and names each kind of wrong one."""

import pytest

from tests.faults.history import Read, Transfer, anomalies

TRANSFERS = [
    Transfer("t", 1, "a", "b", 10, started=1, acknowledged=4),
    Transfer("u", 1, "b", "a", 3, started=2, acknowledged=5),
    Transfer("t", 2, "a", "b", 100, started=6),  # never acknowledged
]


def read(started, ended, t, u, **changes):
    moved = [0, 10, 110][t] - 3 * u
    balances = [("a", 1000 - moved), ("b", 1000 + moved)]
    return Read(started, ended, [("t", t), ("u", u)], balances)._replace(**changes)


def kinds(*reads):
    return {each.kind for each in anomalies("ab", "tu", TRANSFERS, reads)}


@pytest.mark.parametrize("last", [1, 2])
def test_a_right_history_passes(last):
    assert not kinds(read(0, 3, 0, 0), read(2, 3, 0, 1), read(3.5, 7, 1, 1), read(9, 10, last, 1))


@pytest.mark.parametrize(
    ("kind", "reads"),
    [
        ("lost write", [read(9, 10, 1, 0)]),
        ("stale read", [read(4.5, 5, 0, 0), read(9, 10, 1, 1)]),
        ("stale read", [read(7, 8, 2, 1), read(9, 10, 1, 1)]),
        ("torn read", [read(2, 3, 1, 0, balances=[("a", 990), ("b", 1000)])]),
        ("torn read", [read(2, 3, 1, 0, balances=[("a", 1000), ("b", 1000)])]),
        ("torn read", [read(2, 3, 1, 0, balances=[("a", 990), ("b", 1010), ("b", 1010)])]),
        ("torn read", [read(2, 3, 1, 0, counts=[("t", 1)])]),
        ("torn read", [read(2, 3, 1, 0, notes=[("t", 0)])]),
        ("early read", [read(0, 0.5, 1, 0)]),
        ("fork", [read(2, 3, 1, 0), read(2, 3, 0, 1)]),
        ("reordered writes", [read(0, 9, 2, 0)]),
    ],
)
def test_a_wrong_history_is_named(kind, reads):
    assert kinds(*reads) == {kind}
