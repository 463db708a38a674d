"""The figures of docs/memory.md.

    python -m benchmarks.memory large --data watdiv-11m     against one Fuseki, with peak memory
    python -m benchmarks.memory tight                       the same under --max-memory 64MiB
    python -m benchmarks.memory beside                      small queries beside a large join
    python -m benchmarks.memory crowd                       50 large queries at once
    python -m benchmarks.memory join --before OTHER/bin     the local join, against another version

The stores are those of `benchmarks.queries`, and are built at the first run.
"""

import argparse
from dataclasses import fields
from pathlib import Path

from benchmarks.memory import local_join, sections
from benchmarks.queries.datasets import SHARED, Dataset
from benchmarks.queries.lab import Lab
from benchmarks.queries.options import Options


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="+", choices=[*sections.SECTIONS, "join"])
    parser.add_argument("--data", default="watdiv-1m")
    parser.add_argument("--shared", type=Path, default=Path(SHARED))
    parser.add_argument("--work", type=Path, default=Path(".bench"))
    parser.add_argument("--heap", type=int, default=8192, help="MiB for a contender's Fusekis")
    parser.add_argument("--only", nargs="+", choices=list(sections.LARGE), help="for `large`")
    parser.add_argument("--before", type=Path, help="the folder with another version's commands")
    arguments = parser.parse_args()
    unused = dict.fromkeys([field.name for field in fields(Options)], 0)
    chosen = {"shared": arguments.shared, "work": arguments.work.absolute(), "heap": arguments.heap}
    options = Options(**unused | chosen | {"per_template": 10})
    with Lab(Dataset(arguments.data, options), workers=1) as lab:
        for name in arguments.sections:
            if name == "join":
                local_join.compare(options.work / "local-join", arguments.before)
            else:
                sections.SECTIONS[name](lab, arguments.only or list(sections.LARGE))


if __name__ == "__main__":
    main()
