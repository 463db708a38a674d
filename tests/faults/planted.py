"""A federator with a planted fault: a hit in its answer cache does not ask PostgreSQL."""

from federator.cli import main
from federator.engine.engine import Engine


async def without_reading_the_log(engine):
    return await engine.current()


if __name__ == "__main__":
    assert Engine.ready_generation
    Engine.ready_generation = without_reading_the_log
    main()
