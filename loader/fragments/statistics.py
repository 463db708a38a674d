"""The figures that the design and the planner need about each predicate."""

from collections import defaultdict
from typing import NamedTuple

from federator.catalog.dictionary import BUCKETS, CharacteristicSet, Predicate
from federator.terms import RDF_TYPE
from loader.fragments import sql
from loader.fragments.database import Database

# An object is listed if it is a class, or is used `skew` times as often as the predicate's mean.
_FREQUENT = {"skew": 2, "classes": 1024, "others": 32, "longest": 256, "total": 20_000}
_SET_ENTRIES = 3000  # predicates over all characteristic sets, to keep the dictionary small


class GraphStatistics(NamedTuple):
    """All that is counted in the data before the design."""

    predicates: dict[str, Predicate]
    bucket_sizes: dict[str, dict[int, int]]
    characteristic_sets: tuple[CharacteristicSet, ...]

    def buckets(self, predicate: str) -> list[int]:
        """The predicate's triples in each subject bucket."""
        sizes = self.bucket_sizes.get(predicate, {})
        return [sizes.get(bucket, 0) for bucket in range(BUCKETS)]


def gather(database: Database) -> GraphStatistics:
    """Count the staged quads."""
    subjects: dict[int, tuple[int, bool]] = defaultdict(lambda: (0, False))
    database.run(sql.CREATE_SETS)
    for in_shard in database.shards:
        for p, count, blank in database.rows(sql.SUBJECT_STATISTICS.format(in_shard=in_shard)):
            subjects[p] = subjects[p][0] + count, subjects[p][1] or blank
        database.run(sql.ADD_SETS)
    objects = {p: figures for p, *figures in database.rows(sql.OBJECT_STATISTICS)}
    kinds = {p: tuple(names) for p, names in database.rows(sql.OBJECT_KINDS)}
    frequent: dict[int, dict[str, int]] = defaultdict(dict)
    query = sql.FREQUENT_OBJECTS.format(type=sql.identifier(RDF_TYPE), **_FREQUENT)
    for p, term, uses in database.rows(query):
        frequent[p][term] = uses
    database.run(sql.DROP_OBJECTS)

    statistics = GraphStatistics({}, {}, _largest_sets(database))
    for term, in_default, size, buckets, sizes in database.rows(sql.BUCKET_SIZES):
        p = sql.term_id(term)
        statistics.bucket_sizes[term] = dict(zip(buckets, sizes, strict=True))
        statistics.predicates[term] = Predicate(
            triples=in_default,
            named_triples=size - in_default,
            subjects=subjects[p][0],
            objects=objects[p][0],
            frequent_objects=frequent[p],
            exact_objects=term == RDF_TYPE and all(each[0] == "<" for each in frequent[p]),
            blank_subjects=subjects[p][1],
            blank_objects=objects[p][1],
            object_kinds=kinds[p],
        )
    return statistics


def _largest_sets(database: Database) -> tuple[CharacteristicSet, ...]:
    sets: dict[int, CharacteristicSet] = {}
    query = sql.LARGEST_SETS.format(entries=_SET_ENTRIES)
    for name, subjects, predicate, triples in database.rows(query):
        sets.setdefault(name, CharacteristicSet(subjects, {})).triples[predicate] = triples
    database.run(sql.DROP_TABLE.format(table="sets"))
    return tuple(sets.values())
