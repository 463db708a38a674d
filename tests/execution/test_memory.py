"""The memory pool, and how its size is found."""

import asyncio

import pytest

from federator.errors import LimitExceeded, OutOfResources
from federator.execution.memory import MemoryAccount, MemoryPool, pool_for
from federator.machine import machine_memory

MIB = 1 << 20


def test_a_full_pool_refuses_large_queries_but_no_small_one():
    pool = MemoryPool(256 * MIB)
    first, second, small = (MemoryAccount(pool, 1024 * MIB) for _ in range(3))
    first.hold(192 * MIB)
    assert not pool.has_room(MIB)
    with pytest.raises(OutOfResources, match="--memory-pool"):
        second.hold(2 * MIB)
    with pytest.raises(LimitExceeded, match="--memory-pool"):
        first.hold(MIB)
    small.hold(MIB // 2)
    first.close()
    second.hold(2 * MIB)
    assert pool.rows == 2 * MIB


async def test_statements_wait_in_turn_and_one_always_runs():
    pool = MemoryPool(512 * MIB)
    assert await pool.grant(192 * MIB) == 192 * MIB
    given_up, large, small = (asyncio.ensure_future(pool.grant(n * MIB)) for n in (99, 200, 64))
    MemoryAccount(pool, 1024 * MIB).hold(320 * MIB)
    await asyncio.sleep(0.03)
    given_up.cancel()
    assert not large.done() and not small.done()
    pool.take_back(192 * MIB)
    assert await large == 192 * MIB and not small.done()
    pool.take_back(192 * MIB)
    assert await small == 64 * MIB and not pool.waiting


def test_workers_share_the_pool_evenly_and_engines_share_a_process():
    assert pool_for(1024 * MIB, 4).size == 256 * MIB
    assert pool_for(None, 1) is pool_for(None, 1)


@pytest.mark.parametrize(
    ("entry", "limits"),
    [
        ("0::/", {"memory.max": 5000}),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 5000, "memory.max": 9000}),
        ("4:memory:/docker/1", {"memory/memory.limit_in_bytes": 5000}),
    ],
)
def test_a_control_group_limits_the_machines_memory(tmp_path, entry, limits):
    assert machine_memory(tmp_path) > 5000
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": entry}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine_memory(tmp_path) == 5000
