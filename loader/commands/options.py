"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from federator.errors import InputError
from federator.settings import parse_size

DEFAULT_DIR = Path("federation")

Dir = Annotated[Path, typer.Option("--dir", metavar="DIR", help="The federation's folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
DiscardWrites = Annotated[
    bool,
    typer.Option("--discard-writes", help="Go on even if the current generation holds writes."),
]
Data = Annotated[
    list[str],
    typer.Argument(
        metavar="DATA...", help="RDF files or folders, - for standard input, or an endpoint's URL."
    ),
]
Workload = Annotated[
    list[str] | None,
    typer.Option(
        "--workload", metavar="PATH", help="A query log, or a folder of queries. Repeatable."
    ),
]
Sites = Annotated[
    Path | None,
    typer.Option("--sites", metavar="FILE", help="A sites.toml of stores that run already."),
]
Local = Annotated[
    int | None, typer.Option("--local", metavar="N", help="The number of local sites: 4 if unset.")
]
Strategy = Annotated[
    str,
    typer.Option(
        "--strategy",
        metavar="vertical|horizontal",
        help="One fragment per pattern, or split further by the workload's constants.",
    ),
]
MinSupport = Annotated[
    float,
    typer.Option(
        "--min-support", metavar="SHARE", help="The share of queries that makes a pattern frequent."
    ),
]
Storage = Annotated[
    float,
    typer.Option("--storage", metavar="RATIO", help="Stored over distinct triples, at most."),
]
UnionDefaultGraph = Annotated[
    bool,
    typer.Option(
        "--union-default-graph", help="Design for a federator that is served with this option."
    ),
]
Memory = Annotated[
    str | None,
    typer.Option(
        "--memory", metavar="SIZE", help="Spill to disk to stay under this, such as 4GB or 800MB."
    ),
]
Spark = Annotated[
    str | None,
    typer.Option(
        "--spark",
        metavar="MASTER",
        help="Run the data steps on Spark: a master, or 'submitted' under spark-submit.",
    ),
]
SparkDir = Annotated[
    str | None,
    typer.Option(
        "--spark-dir", metavar="URL", help="A folder for temporary files that the cluster shares."
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Refuse invalid IRIs; do not repair them.")]
SkipBad = Annotated[
    bool,
    typer.Option("--skip-bad", help="Go on past broken statements, and write them to a file."),
]
Rejects = Annotated[
    Path | None,
    typer.Option(
        "--rejects",
        metavar="FILE",
        help="Where --skip-bad writes: rejected.txt in DIR, or here if there is no DIR.",
    ),
]
BaseIri = Annotated[
    str | None, typer.Option("--base-iri", metavar="IRI", help="Resolves the data's relative IRIs.")
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="That of files which are not UTF-8, such as windows-1252.",
    ),
]
SourceUser = Annotated[
    str | None, typer.Option(metavar="NAME", help="The variable with a source endpoint's user.")
]
SourcePassword = Annotated[
    str | None, typer.Option(metavar="NAME", help="The variable with its password.")
]
SourceToken = Annotated[
    str | None, typer.Option(metavar="NAME", help="The variable with its bearer token.")
]


def size_in_bytes(text: str | None) -> int | None:
    """The value of --memory in bytes, if it was given."""
    return None if text is None else parse_size("--memory", text)


def rejects_file(skip_bad: bool, rejects: Path | None, dir: Path | None) -> Path | None:
    """Where broken statements go, or None if they are to stop the load."""
    if rejects and not skip_bad:
        raise InputError("--rejects needs --skip-bad")
    return (rejects or Path(dir or "", "rejected.txt")) if skip_bad else None


def refuse_with_sites(sites: Path | None, **local_options: object) -> None:
    """Raise InputError if an option for local sites was given together with --sites."""
    for name, value in local_options.items():
        if sites and value is not None:
            raise InputError(f"--{name.replace('_', '-')} is for local sites: drop it or --sites")
