"""Mine, choose and split: the patterns to store, with their sizes but no single sites yet."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from federator.catalog.dictionary import AccessPattern, Fragment
from federator.catalog.patterns import pattern_key
from loader.design.candidates import ANY_SITE, Candidates, Core, Piece, Placement, patterns_of
from loader.design.choice import Choice
from loader.design.cost_model import MAX_TEMPLATES, CostModel
from loader.design.measures import GraphMeasures, measured
from loader.design.mining import FrequentPattern, mine
from loader.design.minterms import bindings_of, split, stored_triples
from loader.design.options import DesignOptions
from loader.design.reads import can_match
from loader.design.selection import best_by_shape, select
from loader.workload.model import Form, Workload

_MAX_MEASURED = 1000  # each is a pass over the data; the most promising come first


class Fragmentation(NamedTuple):
    """The chosen patterns, and what the search for them saw."""

    patterns: dict[str, AccessPattern]
    frequent: int  # closed frequent patterns found
    measured: dict[str, int]  # the vertical fragment's triples, for each shape that was measured
    times: dict[Form, float]  # of one query, for the templates that the cost model was run on


def fragment(
    workload: Workload,
    measures: GraphMeasures,
    options: DesignOptions,
    budget: int,
    buckets: tuple[str, ...],
    current: Mapping[str, AccessPattern],
) -> Fragmentation:
    """Choose patterns of at most `budget` triples, and split them if the strategy says so.

    The cost model serves the frequent templates. What it leaves of the budget goes to the patterns
    that the rarer queries have in common, by the paper's Algorithm 1.
    """
    threshold = options.support_threshold(workload.queries)
    predicates = measures.predicates
    shapes = {code: s for code, s in workload.shapes.items() if can_match(s, predicates)}
    frequent = mine(shapes, threshold)
    forms = [form for form, usage in workload.forms.items() if usage.count >= threshold]
    forms = forms[:MAX_TEMPLATES]
    candidates = Candidates(predicates, len(set(buckets)))
    choice = Choice(workload, forms, CostModel(workload, measures, buckets), candidates)
    pieces, patterns = _fitting(choice, frequent, measures, budget, buckets)

    sizes = {
        part.code: measures.measure(shape.edges, shape.scope).triples
        for form in forms
        for part in form.parts
        if (shape := shapes.get(part.code)) and len(shape.edges) > 1
    }
    rare: Counter[str] = Counter({code: shape.count for code, shape in shapes.items()})
    for form in forms:
        rare.subtract(dict.fromkeys({p.code for p in form.parts}, workload.forms[form].count))
    room = budget - sum(map(stored_triples, patterns.values()))
    patterns |= _for_rare_queries(frequent, rare, patterns, measures, room, threshold, sizes)

    if options.strategy == "horizontal":
        room = budget - sum(map(stored_triples, patterns.values()))
        mined = {(each.edges, each.scope): each for each in frequent}
        whole = {
            key: mined[pattern.edges, pattern.scope]
            for key, pattern in patterns.items()
            if pattern.centre is None and (pattern.edges, pattern.scope) in mined
        }
        best = best_by_shape(whole.values())
        for key, each in sorted(whole.items(), key=lambda entry: -entry[1].support):
            served = [(code, shapes[code]) for code in each.shapes if best[code] is each]
            bindings = bindings_of(each, served)
            cut = split(patterns[key], bindings, measures, threshold, room, current.get(key))
            room -= stored_triples(cut) - stored_triples(patterns[key])
            patterns[key] = cut
    ranked = dict(sorted(patterns.items(), key=lambda entry: (-entry[1].frequency, entry[0])))
    return Fragmentation(ranked, len(frequent), sizes, choice.times(pieces))


def carried_over(
    current: Mapping[str, AccessPattern],
    current_sites: Collection[str],
    measures: GraphMeasures,
    budget: int,
    buckets: tuple[str, ...],
) -> Fragmentation:
    """With no workload to judge by, the patterns in place stay, the most used first."""
    everywhere = tuple(Fragment(graph="", site=site) for site in sorted(set(buckets)))
    patterns = {}
    for key, pattern in sorted(current.items(), key=lambda entry: -entry[1].frequency):
        if pattern.centre is not None:
            pattern = measured(replace(pattern, fragments=everywhere, buckets=buckets), measures)
        elif placement_of(pattern, current_sites) == "replicated":
            pattern = measured(replace(pattern, fragments=everywhere), measures)
        else:
            fragments = tuple(replace(each, site=ANY_SITE) for each in pattern.originals)
            pattern = replace(pattern, fragments=fragments)
        if stored_triples(pattern) <= budget:
            budget -= stored_triples(pattern)
            patterns[key] = pattern
    return Fragmentation(patterns, len(current), {}, {})


def placement_of(pattern: AccessPattern, sites: Collection[str]) -> Placement:
    """How a pattern is placed, in a federation of these sites."""
    if pattern.centre is not None:
        return "partitioned"
    is_everywhere = len(pattern.fragments) == len(sites) > len(pattern.originals)
    is_predicate = len(pattern.edges + pattern.optional) == 1
    return "replicated" if is_predicate and is_everywhere else "single site"


def _fitting(
    choice: Choice,
    frequent: Sequence[FrequentPattern],
    measures: GraphMeasures,
    budget: int,
    buckets: tuple[str, ...],
) -> tuple[set[Piece], dict[str, AccessPattern]]:
    """The choice rests on estimates, so its worst options go until the measured sizes fit."""
    chosen = choice.within(budget, frequent)
    while True:
        pieces = set[Piece]().union(*chosen)
        users, patterns = choice.users(pieces), {}
        # Of a predicate that is both replicated and on one site, the replicas are kept.
        for core, pattern in reversed(patterns_of(pieces, buckets).items()):
            patterns[pattern_key(pattern)] = replace(pattern, frequency=users[core])
        patterns = {key: measured(pattern, measures) for key, pattern in patterns.items()}
        if sum(map(stored_triples, patterns.values())) <= budget:
            return pieces, patterns
        chosen.pop()


def _for_rare_queries(
    frequent: Sequence[FrequentPattern],
    weights: Mapping[str, int],
    chosen: Mapping[str, AccessPattern],
    measures: GraphMeasures,
    budget: int,
    threshold: int,
    sizes: dict[str, int],
) -> dict[str, AccessPattern]:
    """More vertical fragments. What is measured on the way is added to `sizes`."""
    stored = {(pattern.edges, pattern.scope) for pattern in chosen.values()}

    def size(pattern: FrequentPattern) -> int:
        if (pattern.edges, pattern.scope) in stored:
            return 0
        if pattern.code not in sizes:
            if len(sizes) >= _MAX_MEASURED:
                return budget + 1
            sizes[pattern.code] = measures.measure(pattern.edges, pattern.scope).triples
        return sizes[pattern.code]

    patterns = {}
    for each in select(frequent, weights, size, budget, threshold):
        if (each.edges, each.scope) not in stored:
            piece = Piece(Core(each.edges, each.scope, "single site"))
            [pattern] = patterns_of([piece], ()).values()
            patterns[each.code] = measured(replace(pattern, frequency=each.support), measures)
    return patterns
