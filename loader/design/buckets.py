"""The base's hash split: each site gets subject buckets with an equal share of the triples."""

from collections import Counter
from collections.abc import Sequence

from federator.catalog.dictionary import BUCKETS

# As multiples of the mean site.
SIZE_TOLERANCE = 1.25  # buckets stay where they are until a site passes this
_EVEN_ENOUGH = 1.05


def assign_buckets(
    sizes: Sequence[int], sites: Sequence[str], current: Sequence[str] = ()
) -> tuple[str, ...]:
    """The site of each bucket, given the triples in each.

    Buckets in `current` move only off a site that is gone, or to even out a lopsided federation.
    """
    homes = {bucket: site for bucket, site in enumerate(current) if site in sites}
    filled = dict.fromkeys(sites, 0)
    for bucket, site in homes.items():
        filled[site] += sizes[bucket]
    counts = Counter(homes.values())

    def put(bucket: int) -> None:
        # Empty buckets are dealt out evenly, for the triples that later writes put in them.
        site = min(filled, key=lambda site: (filled[site] if sizes[bucket] else 0, counts[site]))
        homes[bucket] = site
        filled[site] += sizes[bucket]
        counts[site] += 1

    for bucket in sorted(set(range(BUCKETS)) - homes.keys(), key=lambda b: (-sizes[b], b)):
        put(bucket)

    mean = sum(filled.values()) / len(filled)
    if max(filled.values()) > SIZE_TOLERANCE * mean or min(filled.values()) < mean / 2:
        enough = mean / _EVEN_ENOUGH
        while min(filled.values()) < enough or max(filled.values()) > SIZE_TOLERANCE * mean:
            # A site never gives so much that it would have to receive in turn.
            floor = max(enough, min(filled.values()))
            movable = [b for b, site in homes.items() if 0 < sizes[b] < filled[site] - floor]
            if not movable:
                break
            bucket = max(movable, key=lambda b: (filled[homes[b]], sizes[b], b))
            filled[homes[bucket]] -= sizes[bucket]
            counts[homes[bucket]] -= 1
            put(bucket)
    return tuple(homes[bucket] for bucket in range(BUCKETS))
