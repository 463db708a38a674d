"""The `load` and `plan` commands."""

import os
import shlex
import socket
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from federator.errors import InputError
from loader.commands import options
from loader.commands.output import print_json, progress_display, warn

if TYPE_CHECKING:
    from loader.sources.inputs import EndpointSource
    from loader.summary import Summary


def load(
    data: options.Data,
    workload: options.Workload = None,
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    sites: options.Sites = None,
    local: options.Local = None,
    store: Annotated[
        str | None,
        typer.Option(
            metavar="oxigraph|fuseki|fuseki-docker", help="What local sites run: oxigraph if unset."
        ),
    ] = None,
    fuseki_jar: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The Fuseki server jar: fetched with Maven if unset."),
    ] = None,
    strategy: options.Strategy = "vertical",
    min_support: options.MinSupport = 0.001,
    storage: options.Storage = 1.5,
    union_default_graph: options.UnionDefaultGraph = False,
    memory: options.Memory = None,
    spark: options.Spark = None,
    spark_dir: options.SparkDir = None,
    strict: options.Strict = False,
    skip_bad: options.SkipBad = False,
    rejects: options.Rejects = None,
    base_iri: options.BaseIri = None,
    encoding: options.Encoding = None,
    source_user_env: options.SourceUser = None,
    source_password_env: options.SourcePassword = None,
    source_token_env: options.SourceToken = None,
    discard_writes: options.DiscardWrites = False,
    serve: Annotated[bool, typer.Option("--serve", help="Then serve the federation.")] = False,
    host: Annotated[str, typer.Option(help="Where --serve listens.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port for --serve.")] = 3030,
    json: options.Json = False,
) -> None:
    """Partition the data by the workload and load the sites.

    The new generation is built beside the current one, and replaces it once it is verified. If a
    load is interrupted, run it again: sites that were complete are not loaded twice.

    \b
    Examples:
      sparql-loader load data.nt.gz --workload access.log --serve
      sparql-loader load dump/ --workload queries/ --local 8 --store fuseki
      sparql-loader load data.ttl --workload queries.jsonl --sites sites.toml
      sparql-loader load s3a://b/dump/ --sites sites.toml --spark yarn --spark-dir s3a://b/tmp
    """
    from loader import pipeline

    options.refuse_with_sites(sites, local=local, store=store, fuseki_jar=fuseki_jar)
    if serve:
        _check_port(host, port)
    with progress_display() as progress:
        summary = pipeline.load(
            _sources(data, source_user_env, source_password_env, source_token_env),
            workload=workload or (),
            dir=dir,
            catalog=catalog,
            sites=sites,
            local=4 if local is None else local,
            store=cast(Any, store or "oxigraph"),
            fuseki_jar=fuseki_jar,
            strategy=cast(Any, strategy),
            min_support=min_support,
            storage=storage,
            union_default_graph=union_default_graph,
            memory=options.size_in_bytes(memory),
            strict=strict,
            rejects=options.rejects_file(skip_bad, rejects, dir),
            base_iri=base_iri,
            encoding=encoding,
            discard_writes=discard_writes,
            spark=spark,
            spark_dir=spark_dir,
            progress=progress,
        )
    _print(summary, json)
    if serve:
        from federator.server.options import ServerOptions
        from federator.server.run import serve as run_server

        run_server(ServerOptions(dir=open_catalog(dir, catalog), host=host, port=port))
    elif not json:
        where = "" if dir == options.DEFAULT_DIR else f" --dir {shlex.quote(str(dir))}"
        where += " --catalog URL" if catalog else ""
        print(f"Generation {summary.generation} is published: sparql-federator serve{where}")


def plan(
    data: options.Data,
    workload: options.Workload = None,
    sites: options.Sites = None,
    local: options.Local = None,
    strategy: options.Strategy = "vertical",
    min_support: options.MinSupport = 0.001,
    storage: options.Storage = 1.5,
    union_default_graph: options.UnionDefaultGraph = False,
    memory: options.Memory = None,
    spark: options.Spark = None,
    spark_dir: options.SparkDir = None,
    strict: options.Strict = False,
    skip_bad: options.SkipBad = False,
    rejects: options.Rejects = None,
    base_iri: options.BaseIri = None,
    encoding: options.Encoding = None,
    source_user_env: options.SourceUser = None,
    source_password_env: options.SourcePassword = None,
    source_token_env: options.SourceToken = None,
    dir: Annotated[
        Path | None,
        typer.Option(
            "--dir",
            metavar="DIR",
            help="Keep temporary files here, and not in the system's folder.",
        ),
    ] = None,
    catalog: CatalogUrl = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a self-contained HTML report.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Show what `load` would do, without touching a site.

    \b
    Examples:
      sparql-loader plan data.nt.gz --workload access.log
      sparql-loader plan data.ttl --workload queries/ --storage 1.1 --report report.html
    """
    from loader import pipeline

    options.refuse_with_sites(sites, local=local)
    pipeline.refuse_local_with_catalog(catalog, sites)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InputError(f"cannot write {report}: give a file in a folder that exists")
    if report and report.resolve() in {
        Path(name).resolve() for name in (*data, *(workload or ()), sites) if name
    }:
        raise InputError(f"{report} is an input, and would be overwritten: give another --report")
    with progress_display() as progress:
        summary = pipeline.plan(
            _sources(data, source_user_env, source_password_env, source_token_env),
            workload=workload or (),
            dir=dir,
            sites=sites,
            local=4 if local is None else local,
            strategy=cast(Any, strategy),
            min_support=min_support,
            storage=storage,
            union_default_graph=union_default_graph,
            memory=options.size_in_bytes(memory),
            strict=strict,
            rejects=options.rejects_file(skip_bad, rejects, dir),
            base_iri=base_iri,
            encoding=encoding,
            spark=spark,
            spark_dir=spark_dir,
            progress=progress,
        )
    if report:
        from loader.report.page import write_report

        write_report(report, summary)
    _print(summary, json)


def _sources(data: list[str], *credentials: str | None) -> list["str | EndpointSource"]:
    from loader.sources.inputs import EndpointSource

    return [
        EndpointSource(name, *credentials)
        if name.lower().startswith(("http://", "https://"))
        else name
        for name in data
    ]


def _print(summary: "Summary", json: bool) -> None:
    if json:
        for warning in summary.warnings:
            warn(warning)
        print_json(summary)
        return
    from rich.console import Console

    from loader.summary import print_summary

    print_summary(summary, Console())


def _check_port(host: str, port: int) -> None:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        socket.create_server(address, family=family).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"cannot listen on {host}:{port}: {cause}; choose another --port or --host"
        ) from error
