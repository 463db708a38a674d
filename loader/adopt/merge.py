"""Makes one dictionary of the stores' surveys. Sums are upper bounds, as stores may overlap."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from federator.catalog.dictionary import Dictionary, Predicate, Site
from loader.adopt.survey import Survey


def merge(surveys: Sequence[Survey], federation: str, generation: int) -> Dictionary:
    """The dictionary of an adopted federation."""
    holders = defaultdict(list)
    named_graphs: Counter[str] = Counter()
    for survey in surveys:
        for predicate in survey.holdings.default | survey.holdings.named:
            holders[predicate].append(survey)
        named_graphs.update({f"<{g}>": size for g, size in survey.holdings.graphs.items() if g})
    return Dictionary(
        federation=federation,
        generation=generation,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        adopted=True,
        sites={s.site.name: Site(config=s.site, graphs=s.holdings.graphs) for s in surveys},
        predicates={name: _predicate(name, holders[name]) for name in sorted(holders)},
        named_graphs=dict(named_graphs),
    )


def _predicate(name: str, holders: Sequence[Survey]) -> Predicate:
    default = [s.holdings.default[name] for s in holders if name in s.holdings.default]
    named = [s.holdings.named[name] for s in holders if name in s.holdings.named]
    spreads = [s.spreads[name] for s in holders if name in s.spreads]
    frequent: Counter[str] = Counter()
    for survey in holders:
        frequent.update(survey.frequent_objects.get(name, {}))
    return Predicate(
        sites=tuple(survey.site.name for survey in holders),
        triples=sum(usage.triples for usage in default),
        named_triples=sum(usage.triples for usage in named),
        subjects=sum(spread.subjects for spread in spreads),
        objects=sum(spread.objects for spread in spreads),
        frequent_objects=dict(frequent),
        blank_subjects=any(usage.blank_subjects for usage in default + named),
        blank_objects=any(usage.blank_objects for usage in default + named),
    )
