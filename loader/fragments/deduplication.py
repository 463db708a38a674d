"""From the terms and quads as they were read to the tables `terms` and `quads`."""

from collections.abc import Sequence

from loader.fragments import sql
from loader.fragments.engine import SqlEngine
from loader.fragments.ids import find_collisions, resolve_collisions


def deduplicate(engine: SqlEngine, suffixes: Sequence[str] = ("",)) -> dict[str, int]:
    """`suffixes` name each shard's tables. Gives the terms whose id is not their hash."""
    shards = list(zip(suffixes, engine.shards, strict=True))
    engine.execute(sql.CREATE_GRAPH)
    collisions = []
    for suffix, in_shard in shards:
        engine.execute(sql.ADD_TERMS.format(suffix=suffix))
        collisions += find_collisions(engine, suffix, in_shard)
        engine.execute(sql.DROP_TABLE.format(table="read_terms" + suffix))
    renamed = resolve_collisions(engine, collisions, suffixes) if collisions else {}
    for suffix, in_shard in shards:
        if renamed:
            engine.execute(sql.CODE_TEXT_QUADS.format(suffix=suffix, in_shard=in_shard))
        engine.execute(sql.ADD_QUADS.format(suffix=suffix))
        engine.execute(sql.DROP_TABLE.format(table="read_quads" + suffix))
    engine.execute(sql.DROP_TABLE.format(table="text_quads"))
    engine.execute(sql.CREATE_PREDICATE_TERMS)
    return renamed
