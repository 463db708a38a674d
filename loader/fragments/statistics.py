"""The figures that the design and the planner need about each predicate."""

from collections import defaultdict
from typing import NamedTuple

from federator.catalog.dictionary import BUCKETS, CharacteristicSet, Predicate
from federator.terms import RDF_TYPE
from loader.fragments import sql
from loader.fragments.engine import SqlEngine

# An object is listed if it is a class, or is used `skew` times as often as the predicate's mean.
_FREQUENT = {"skew": 2, "classes": 1024, "others": 32, "longest": 256, "total": 20_000}
_SET_ENTRIES = 3000  # predicates over all characteristic sets, to keep the dictionary small


class GraphStatistics(NamedTuple):
    """All that is counted in the data before the design."""

    predicates: dict[str, Predicate]
    bucket_sizes: dict[str, dict[int, int]]
    characteristic_sets: tuple[CharacteristicSet, ...]
    named_graphs: dict[str, int]
    ids: dict[str, int]  # of the predicates and the named graphs

    def buckets(self, predicate: str) -> list[int]:
        """The predicate's triples in each subject bucket."""
        sizes = self.bucket_sizes.get(predicate, {})
        return [sizes.get(bucket, 0) for bucket in range(BUCKETS)]


def gather(engine: SqlEngine) -> GraphStatistics:
    """Count the staged quads."""
    by_bucket = engine.rows(sql.BUCKET_SIZES)
    graphs = engine.rows(sql.NAMED_GRAPHS)
    ids = {term: id_ for term, id_, *_ in (*by_bucket, *graphs)}
    subjects: dict[int, tuple[int, bool]] = defaultdict(lambda: (0, False))
    engine.execute(sql.CREATE_SETS)
    for in_shard in engine.shards:
        for p, count, blank in engine.rows(sql.SUBJECT_STATISTICS.format(in_shard=in_shard)):
            subjects[p] = subjects[p][0] + count, subjects[p][1] or blank
        engine.execute(sql.ADD_SETS)
    objects = {p: figures for p, *figures in engine.rows(sql.OBJECT_STATISTICS)}
    kinds = defaultdict(list)
    for p, kind in sorted(engine.rows(sql.OBJECT_KINDS)):
        kinds[p].append(kind)
    frequent: dict[int, dict[str, int]] = defaultdict(dict)
    query = sql.FREQUENT_OBJECTS.format(type=ids.get(RDF_TYPE, 0), **_FREQUENT)
    for p, term, uses in engine.rows(query):
        frequent[p][term] = uses
    engine.execute(sql.DROP_OBJECTS)

    named_graphs = {term: size for term, _, size in graphs}
    statistics = GraphStatistics({}, {}, _largest_sets(engine), named_graphs, ids)
    for term, p, in_default, size, buckets, sizes in by_bucket:
        statistics.bucket_sizes[term] = dict(zip(buckets, sizes, strict=True))
        statistics.predicates[term] = Predicate(
            triples=in_default,
            named_triples=size - in_default,
            subjects=subjects[p][0],
            objects=objects[p][0],
            exact_distinct=True,
            frequent_objects=frequent[p],
            exact_objects=term == RDF_TYPE and all(each[0] == "<" for each in frequent[p]),
            blank_subjects=subjects[p][1],
            blank_objects=objects[p][1],
            object_kinds=tuple(kinds[p]),
        )
    return statistics


def _largest_sets(engine: SqlEngine) -> tuple[CharacteristicSet, ...]:
    sets: dict[int, CharacteristicSet] = {}
    query = sql.LARGEST_SETS.format(entries=_SET_ENTRIES)
    for name, subjects, predicate, triples in engine.rows(query):
        sets.setdefault(name, CharacteristicSet(subjects, {})).triples[predicate] = triples
    engine.execute(sql.DROP_TABLE.format(table="sets"))
    return tuple(sets.values())
