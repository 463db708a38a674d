from federator.catalog.dictionary import BUCKETS, Dictionary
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
