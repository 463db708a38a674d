"""The `adapt` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from federator.console import CatalogUrl
from loader.commands import options
from loader.commands.output import print_json, print_table, progress_display, warn

if TYPE_CHECKING:
    from loader.adapt.proposal import Adaptation, PatternChange

_MOST_LISTED = 30


def adapt(
    workload: options.Workload = None,
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A sites.toml of all the sites to have.")
    ] = None,
    local: Annotated[
        int | None, typer.Option(metavar="N", help="The number of local sites to have.")
    ] = None,
    fuseki_jar: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The server jar for new local Fuseki sites.")
    ] = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="vertical|horizontal", help="As it is, if unset.")
    ] = None,
    min_support: Annotated[
        float | None, typer.Option(metavar="SHARE", help="As it is, if unset.")
    ] = None,
    storage: Annotated[
        float | None, typer.Option(metavar="RATIO", help="As it is, if unset.")
    ] = None,
    union_default_graph: Annotated[
        bool | None,
        typer.Option(
            "--union-default-graph/--no-union-default-graph",
            help="Whether the federator is served with this option.",
        ),
    ] = None,
    memory: options.Memory = None,
    encoding: options.Encoding = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the changes only.")] = False,
    json: options.Json = False,
) -> None:
    """Fit the layout to new queries or sites, while queries and writes go on.

    With no --workload, the queries are those that `sparql-federator serve --query-log` kept.

    \b
    Examples:
      sparql-loader adapt --dry-run
      sparql-loader adapt --workload access.log
      sparql-loader adapt --local 6
    """
    from loader.adapt import adaptation

    options.refuse_with_sites(sites, local=local, fuseki_jar=fuseki_jar)
    with progress_display() as progress:
        result = adaptation.adapt(
            workload=workload or (),
            dir=dir,
            catalog=catalog,
            sites=sites,
            local=local,
            fuseki_jar=fuseki_jar,
            strategy=cast(Any, strategy),
            min_support=min_support,
            storage=storage,
            union_default_graph=union_default_graph,
            memory=options.size_in_bytes(memory),
            encoding=encoding,
            dry_run=dry_run,
            on_plan=(lambda _: None) if json else _print_plan,
            progress=progress,
        )
    for warning in result.warnings:
        warn(warning)
    if json:
        print_json(result)
    elif result.generation:
        print(f"Generation {result.generation} is published.")
    else:
        print("Nothing was changed." if result.changes_layout else "The layout fits as it is.")


def _print_plan(plan: "Adaptation") -> None:
    changes = [("add", each) for each in plan.added] + [("drop", each) for each in plan.dropped]
    if changes:
        header = ("", "Queries", "Triples", "Sites", "Pattern")
        print_table([header, *(_row(*each) for each in changes[:_MOST_LISTED])], (1, 2))
        if changes[_MOST_LISTED:]:
            print(f"and {len(changes) - _MOST_LISTED:,} more, which --json lists")
        print()
    rows = [("Fragments kept", f"{plan.kept_fragments:,}")]
    if plan.added_sites:
        rows.append(("Sites added", ", ".join(plan.added_sites)))
    if plan.drained_sites:
        rows.append(("Sites drained", ", ".join(plan.drained_sites)))
    if plan.queries:
        on_one_site = f"{plan.single_site_share_before:.1%} -> {plan.single_site_share:.1%}"
        on_fragments = f"{plan.fragment_share_before:.1%} -> {plan.fragment_share:.1%}"
        rows += [
            ("Queries mined", f"{plan.queries:,}"),
            ("Expected on one site", on_one_site),
            ("Expected on fragments", on_fragments),
        ]
    storage = f"{plan.redundancy_before:.3f} -> {plan.redundancy:.3f}, of {plan.storage:g}"
    moved = f"{plan.built_triples:,} into fragments, {plan.rehomed_triples:,} between sites"
    rows += [("Storage", storage), ("Triples to move", f"{moved} ({plan.moved_share:.1%})")]
    print_table(rows)
    print(end="", flush=True)


def _row(verb: str, change: "PatternChange") -> tuple[str, ...]:
    def short(predicate: str) -> str:
        return predicate[1:-1].replace("#", "/").rstrip("/").rpartition("/")[2]

    edges, optional = (
        " . ".join(f"?{s} {short(predicate)} ?{o}" for s, predicate, o in each)
        for each in (change.edges, change.optional)
    )
    edges += f" [{optional}]" * bool(optional) + f" by ?{change.centre}" * (
        change.centre is not None
    )
    return verb, f"{change.queries:,}", f"{change.triples:,}", ",".join(change.sites), edges
