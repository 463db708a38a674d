import gzip
import random

from msgspec.structs import replace

from federator.catalog.dictionary import BUCKETS, AccessPattern, Dictionary, Fragment
from federator.terms import XSD
from loader.fragments.staging import StageOptions, stage

ONE_SITE = Dictionary(
    federation="f",
    generation=1,
    base_graph="x:base",
    named_prefix="x:named:",
    buckets=("a",) * BUCKETS,
    sites={},
    predicates={},
)


def read(tmp_path, *sources, **options):
    """The staged quads as sorted lines, with the default graph's name left out, and the report."""
    with stage(sources, StageOptions(tmp_path / "work", **options)) as graph:
        files = graph.write_site(ONE_SITE, "a", graph.folder).files
        content = b"".join(path.read_bytes() for path in files).decode()
        return sorted(content.replace(" <x:base> .\n", " .\n").split("\n")[:-1]), graph.report


def file_with(tmp_path, content, name="data"):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def colliding_files(tmp_path):
    """One large file and some small ones, so that terms collide within a batch and across them."""
    rng = random.Random(3)

    def line():
        node, other = (f"<x:n{rng.randrange(150)}>" for _ in "so")
        number = f'"{"0" * rng.randrange(2)}{rng.randrange(40)}"^^<{XSD}integer>'
        value = rng.choice([other, other, number, f'"text {rng.randrange(99)}"', "_:b"])
        graph = rng.choice(["", "", f"<x:g{rng.randrange(20)}> "])
        return f"{node} <x:p{rng.randrange(3)}> {value} {graph}.\n"

    return [
        file_with(tmp_path, "".join(line() for _ in range(size)), f"{number}.nq")
        for number, size in enumerate([900, 3, 3, 3, 4, 4])
    ]


def contents(graph, tmp_path):
    """All that a staged graph of `colliding_files` says and writes, for patterns of every kind."""
    chain, meeting = ((0, "<x:p0>", 1), (1, "<x:p1>", 2)), ((0, "<x:p0>", 1), (2, "<x:p2>", 1))
    buckets = tuple("ab"[bucket % 2] for bucket in range(BUCKETS))
    absent = [f"<x:absent{n}>" for n in range(20)]
    minterms = [None, *({1: term} for term in ("<x:n1>", "<x:n2>", *absent))]
    patterns = [
        AccessPattern(
            edges=chain,
            constants={1: ("<x:n1>", "<x:n2>", *absent)},
            fragments=tuple(
                Fragment(graph=f"x:m{n}", site="a", equals=m) for n, m in enumerate(minterms)
            ),
        ),
        AccessPattern(
            edges=meeting,
            optional=((0, "<x:p1>", 3),),
            centre=1,
            buckets=buckets,
            fragments=tuple(Fragment(graph=f"x:{site}", site=site) for site in "ab"),
        ),
    ]
    dictionary = replace(ONE_SITE, buckets=buckets, patterns=dict(zip("xy", patterns, strict=True)))
    found = {
        "predicates": {p: replace(e, frequent_objects={}) for p, e in graph.predicates.items()},
        "buckets": [graph.bucket_sizes(p) for p in graph.predicates],
        "graphs": graph.named_graphs,
        "sizes": [graph.measure(chain), *map(graph.measure_fragments, patterns)],
        "respelt": graph.write_spellings(tmp_path / "spellings.gz"),
        "spellings": sorted(gzip.decompress((tmp_path / "spellings.gz").read_bytes()).split(b"\n")),
    }
    for site in "ab":
        written = graph.write_site(dictionary, site, graph.folder / site)
        lines = sorted(line for path in written.files for line in path.read_text().splitlines())
        found[site] = lines, written.counts
    return found
