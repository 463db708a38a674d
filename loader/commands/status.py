"""The `status` and `verify` commands."""

from federator.catalog.base import Catalog
from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from federator.errors import SiteError
from loader.commands import options
from loader.commands.output import print_json, print_table


def status(
    dir: options.Dir = options.DEFAULT_DIR, catalog: CatalogUrl = None, json: options.Json = False
) -> None:
    """Show the generations, whether each replica answers, and how many writes it lacks.

    The exit status is 1 if a site or a replica is down, is behind or has lost its data.

    \b
    Example:
      sparql-loader status --dir /srv/federation --json
    """
    _show(open_catalog(dir, catalog), json, count=False)


def verify(
    dir: options.Dir = options.DEFAULT_DIR, catalog: CatalogUrl = None, json: options.Json = False
) -> None:
    """Count every graph on every site and replica.

    The exit status is 1 if a count differs from the dictionary's.

    \b
    Example:
      sparql-loader verify --dir /srv/federation
    """
    _show(open_catalog(dir, catalog), json, count=True)


def _show(catalog: Catalog, json: bool, *, count: bool) -> None:
    from loader.deploy.checks.inspection import status_of

    state = status_of(catalog, count=count)
    if json:
        print_json(state)
    else:
        design = "adopted" if state.adopted else f"{state.patterns:,} {state.strategy} patterns"
        print(
            f"Generation {state.generation} of {state.created}: {state.triples:,} triples, {design}"
        )
        if state.written:
            print("It holds writes, so sizes in the dictionary are approximate.")
        if state.previous:
            print(f"Generation {state.previous} is kept for rollback.")
        if state.unfinished:
            print(f"Generation {state.unfinished} is unfinished; a rerun of its load continues it.")
        rows = [
            (
                c.site,
                c.kind,
                f"{c.graphs:,}",
                f"{c.triples:,}",
                f"{c.lag:,}",
                c.location,
                c.problem or "ok",
            )
            for c in state.sites
        ]
        print_table(
            [("site", "kind", "graphs", "triples", "lag", "location", "state"), *rows], (2, 3, 4)
        )
    for replica in state.sites:
        if replica.problem:
            raise SiteError(replica.site, replica.problem)
