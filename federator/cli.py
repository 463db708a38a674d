"""The `sparql-federator` command."""

import asyncio
import sys
from contextlib import aclosing
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl, new_app, printable, run
from federator.engine.options import EngineOptions
from federator.errors import InputError
from federator.server.options import LogFormat, LogLevel, LogOptions, ServerOptions
from federator.settings import parse_prefixes, parse_size, read_text

app = new_app("One SPARQL endpoint over the sites of a federation that `sparql-loader` built.")

Dir = Annotated[Path, typer.Option("--dir", help="The federation folder.")]
QueryText = Annotated[
    str | None,
    typer.Argument(
        metavar="QUERY", help="The query, a file that holds it, or - for standard input."
    ),
]
Timeout = Annotated[float, typer.Option(min=0, help="Seconds a query may take; 0 for no limit.")]
MaxMemory = Annotated[
    str, typer.Option(metavar="SIZE", help="Memory per query; the rest spills to disk.")
]
SpillDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where large queries spill: $TMPDIR, or else /var/tmp."),
]
SpillLimit = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Spill space for all queries: half of what is free."),
]
SpillThreshold = Annotated[
    str, typer.Option(metavar="SIZE", help="Rows past which an operator spills; 0 for always.")
]
Recheck = Annotated[
    float, typer.Option(min=0, help="Seconds between checks of adopted stores; 0 for no check.")
]
Union = Annotated[
    bool, typer.Option("--union-default-graph", help="Add the named graphs to the default graph.")
]
Prefixes = Annotated[
    list[str] | None,
    typer.Option(
        "--prefix", metavar="NAME=IRI", help="A default prefix, or a file of PREFIX lines."
    ),
]
Allowed = Annotated[
    list[str] | None,
    typer.Option(
        "--allow-url",
        metavar="URL",
        help="Let SERVICE and LOAD reach it; with a final /, all below it.",
    ),
]


@app.command()
def serve(
    dir: Dir = Path("federation"),
    catalog: CatalogUrl = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 3030,
    dataset: Annotated[
        str, typer.Option(metavar="NAME", help="Serve Fuseki's routes at /NAME.")
    ] = "ds",
    workers: Annotated[int, typer.Option(min=1, help="Processes that answer queries.")] = 1,
    timeout: Timeout = 60,
    max_queries: Annotated[
        int, typer.Option(min=1, help="At once per worker; more get a 503.")
    ] = 128,
    max_memory: MaxMemory = "2GiB",
    spill_dir: SpillDir = None,
    spill_limit: SpillLimit = None,
    spill_threshold: SpillThreshold = "16MiB",
    memory_pool: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="Memory for all queries and workers: half the machine's."
        ),
    ] = None,
    max_query_size: Annotated[
        str, typer.Option(metavar="SIZE", help="The longest query.")
    ] = "16MiB",
    answer_cache_size: Annotated[
        str, typer.Option(metavar="SIZE", help="Memory per worker for answers to repeated queries.")
    ] = "128MiB",
    no_answer_cache: Annotated[
        bool, typer.Option("--no-answer-cache", help="Run every query on the sites.")
    ] = False,
    union_default_graph: Union = False,
    prefix: Prefixes = None,
    allow_url: Allowed = None,
    recheck: Recheck = 30,
    allow_updates: Annotated[
        bool, typer.Option("--allow-updates", help="Take writes that bear SPARQL_FEDERATOR_TOKEN.")
    ] = False,
    write_wait: Annotated[
        float, typer.Option(min=0, help="Seconds before a write stops the queries in its way.")
    ] = 10,
    write_log_size: Annotated[
        str, typer.Option(metavar="SIZE", help="Of the writes kept for a replica that is behind.")
    ] = "64MiB",
    cors: Annotated[
        list[str] | None, typer.Option(metavar="ORIGIN", help="Allow browsers from it; * for any.")
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Answer only to these names in the Host header."),
    ] = None,
    log_level: Annotated[
        LogLevel, typer.Option(help="info adds a line per request, and debug its query.")
    ] = "warning",
    log_format: Annotated[LogFormat, typer.Option(help="Of the log on standard error.")] = "text",
    slow_query: Annotated[
        float, typer.Option(min=0, help="Log queries that take this many seconds; 0 for none.")
    ] = 5,
    query_log: Annotated[
        bool, typer.Option("--query-log", help="Keep queries in DIR/logs/queries.jsonl, to mine.")
    ] = False,
    query_log_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the query log there instead.")
    ] = None,
    query_log_size: Annotated[
        str, typer.Option(metavar="SIZE", help="Of each of the query log's five files.")
    ] = "64MiB",
) -> None:
    """Serve the federation at /sparql and, like Fuseki, at /ds, with a query page at /.

    If SPARQL_FEDERATOR_QUERY_TOKEN is set, queries need it as a bearer token or a password.

    \b
    Examples:
      sparql-federator serve
      sparql-federator serve --host 0.0.0.0 --workers 4 --cors https://app.example.org
    """
    from federator.server.run import serve as run_server

    engine = _engine_options(timeout, max_memory, union_default_graph, prefix, allow_url)
    engine = _with_spill(engine, spill_dir, spill_limit, spill_threshold)
    engine = msgspec.structs.replace(
        engine,
        memory_pool=parse_size("--memory-pool", memory_pool) if memory_pool else None,
        max_query_size=parse_size("--max-query-size", max_query_size),
        recheck=recheck,
        write_wait=write_wait,
        write_log_size=parse_size("--write-log-size", write_log_size),
    )
    cache_size = parse_size("--answer-cache-size", answer_cache_size)
    run_server(
        ServerOptions(
            dir=open_catalog(dir, catalog),
            host=host,
            port=port,
            dataset=dataset.strip("/"),
            workers=workers,
            max_queries=max_queries,
            answer_cache=0 if no_answer_cache else cache_size,
            allow_updates=allow_updates,
            cors_origins=tuple(cors or ()),
            allowed_hosts=tuple(allow_host or ()),
            engine=engine,
            log=LogOptions(
                level=log_level,
                format=log_format,
                slow_query=slow_query,
                query_log=query_log_file or (dir / "logs" / "queries.jsonl" if query_log else None),
                query_log_size=parse_size("--query-log-size", query_log_size),
            ),
        )
    )


@app.command()
def query(
    text: QueryText = None,
    dir: Dir = Path("federation"),
    catalog: CatalogUrl = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="tsv (default), csv, json, xml; turtle (default), ntriples, rdfxml, jsonld, trig, "
            "nquads; thrift."
        ),
    ] = None,
    timeout: Timeout = 0,
    max_memory: MaxMemory = "2GiB",
    spill_dir: SpillDir = None,
    spill_limit: SpillLimit = None,
    spill_threshold: SpillThreshold = "16MiB",
    union_default_graph: Union = False,
    prefix: Prefixes = None,
    allow_url: Allowed = None,
    recheck: Recheck = 30,
) -> None:
    """Answer one query on standard output.

    \b
    Examples:
      sparql-federator query 'SELECT * { ?s ?p ?o } LIMIT 5'
      sparql-federator query report.rq --format csv > report.csv
    """
    from federator.engine.engine import Engine
    from federator.execution.results.formats import formats_for, serialise
    from federator.server.negotiation import name_of_format

    options = _engine_options(timeout, max_memory, union_default_graph, prefix, allow_url)
    options = _with_spill(options, spill_dir, spill_limit, spill_threshold)
    options = msgspec.structs.replace(options, recheck=recheck)
    sparql, location = _query_text(text), open_catalog(dir, catalog)

    async def print_answer() -> None:
        async with Engine.open(location, options) as engine, engine.query(sparql) as answer:
            usual = "trig" if answer.plan.query.constructs_quads else "text"
            if not (name := name_of_format(answer.form, format or usual)):
                raise InputError(f"a {answer.form} answer cannot be written as {format}")
            if (is_binary := "thrift" in name) and terminal:
                raise InputError("RDF Thrift is binary: send the output to a file")
            last = b"\n"
            async with aclosing(serialise(answer, formats_for(answer.form)[name])) as chunks:
                async for chunk in chunks:
                    shown = (
                        printable(chunk.decode().replace("\r\n", "\n")).encode()
                        if terminal
                        else chunk
                    )
                    sys.stdout.buffer.write(shown)
                    last = chunk[-1:] or last
            sys.stdout.buffer.write(b"" if last == b"\n" or is_binary else b"\n")
            sys.stdout.buffer.flush()

    terminal = sys.stdout.isatty()
    asyncio.run(print_answer())


@app.command()
def explain(
    text: QueryText = None,
    dir: Dir = Path("federation"),
    catalog: CatalogUrl = None,
    analyze: Annotated[
        bool, typer.Option("--analyze", help="Run it, and show actual rows and time.")
    ] = False,
    json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
    timeout: Timeout = 0,
    max_memory: MaxMemory = "2GiB",
    spill_dir: SpillDir = None,
    spill_limit: SpillLimit = None,
    spill_threshold: SpillThreshold = "16MiB",
    union_default_graph: Union = False,
    prefix: Prefixes = None,
    allow_url: Allowed = None,
) -> None:
    """Show a query's subqueries, fragments, sites, join order and estimates.

    \b
    Examples:
      sparql-federator explain 'SELECT * { ?s a ?class } LIMIT 5'
      sparql-federator explain report.rq --analyze --json
    """
    from federator.engine.explaining import analyze_query, explain_query
    from federator.planner.explain import as_text

    options = _engine_options(timeout, max_memory, union_default_graph, prefix, allow_url)
    options = _with_spill(options, spill_dir, spill_limit, spill_threshold)
    sparql, location = _query_text(text), open_catalog(dir, catalog)
    step = (
        asyncio.run(analyze_query(location, sparql, options))
        if analyze
        else explain_query(location, sparql, options)
    )
    print(
        msgspec.json.format(msgspec.json.encode(step)).decode()
        if json
        else printable(as_text(step))
    )


def _engine_options(
    timeout: float, max_memory: str, union: bool, prefixes: list[str] | None, urls: list[str] | None
) -> EngineOptions:
    return EngineOptions(
        timeout=timeout or None,
        max_memory=parse_size("--max-memory", max_memory),
        union_default_graph=union,
        prefixes=parse_prefixes(prefixes or ()),
        allowed_urls=tuple(urls or ()),
    )


def _with_spill(
    options: EngineOptions, folder: Path | None, limit: str | None, threshold: str
) -> EngineOptions:
    return msgspec.structs.replace(
        options,
        spill_dir=str(folder) if folder else None,
        spill_limit=parse_size("--spill-limit", limit) if limit else None,
        spill_threshold=0 if threshold == "0" else parse_size("--spill-threshold", threshold),
    )


def _query_text(argument: str | None) -> str:
    if argument is None and sys.stdin.isatty():
        raise InputError("give a query, a file that holds one, or - to read standard input")
    # Every query has a brace or an IRI, except a DESCRIBE of a prefixed name.
    if argument and ({"{", "<"} & set(argument) or "describe " in argument.lower()):
        return argument
    return read_text(argument or "-")


def main() -> None:
    """Run the command line."""
    run(app)
