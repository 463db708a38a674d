"""Our federator, with basic graph patterns cut as SHAPE or WARP cuts them.

    python -m benchmarks.queries.baselines.planning shape|warp LAYOUT_FOLDER serve OPTIONS...

Every subquery goes to every site. Join order, bind joins and all else are the federator's own.
"""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from unittest.mock import patch

from federator import cli
from federator.catalog.patterns import canonical, components
from federator.errors import QueryRefused
from federator.planner.context import GraphScope, PlanningContext
from federator.planner.cost.estimates import Estimate
from federator.planner.physical.node import Node
from federator.planner.physical.remote_scan import RemoteScan
from federator.sparql import algebra as a
from federator.terms import is_variable

OWNED, HERE = "<urn:benchmark:owned>", "<urn:benchmark:here>"
SEEDS_FILE = "seeds.json"


def subqueries(
    triples: Sequence[a.Triple], seeds: Mapping[str, int], incoming: bool
) -> Iterator[tuple[str, Sequence[a.Triple]]]:
    """Each with the vertex whose owner has all of a match: a copied pattern, or else stars."""
    for part in components(triples):
        if seeds and (form := canonical(part)).code in seeds:
            yield form.vertices[seeds[form.code]], part
            continue
        centres, left = dict.fromkeys(triple[0] for triple in part), list(part)
        while left:
            stars = {c: [t for t in left if t[0] == c or (incoming and t[2] == c)] for c in centres}
            centre, star = max(stars.items(), key=lambda item: len(item[1]))
            yield centre, star
            left = [triple for triple in left if triple not in star]


def main() -> None:
    name, folder = sys.argv[1:3]
    seeds = json.loads(Path(folder, SEEDS_FILE).read_text())

    def scans(
        triples: Sequence[a.Triple], _: GraphScope, context: PlanningContext, outer: Estimate
    ) -> list[Node]:
        if any(is_variable(triple[1]) for triple in triples):
            raise QueryRefused("the baselines answer only patterns with fixed predicates")
        nodes: list[Node] = []
        for centre, part in subqueries(triples, seeds, incoming=name == "shape"):
            estimate = reduce(Estimate.join, map(context.statistics.triple, part))
            pattern = a.Bgp((*part, (centre, OWNED, HERE)))
            everywhere: dict[str, a.Pattern] = dict.fromkeys(context.dictionary.sites, pattern)
            nodes.append(RemoteScan(everywhere, estimate.capped(estimate.rows)))
        return nodes

    del sys.argv[1:3]
    with patch("federator.planner.physical.conjunction.scans", scans):
        cli.main()


if __name__ == "__main__":
    main()
