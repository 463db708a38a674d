"""The `move` and `trust` commands, for a catalog in PostgreSQL."""

from typing import Annotated

import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from federator.errors import InputError
from loader.commands import options


def move(
    to: Annotated[str, typer.Option(metavar="catalog|folder", help="Where it is to be kept.")],
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
) -> None:
    """Move a federation from its folder to PostgreSQL, or back.

    The sites stay as they are. The place that it has left answers no more queries and takes no
    more writes. If a move is interrupted, run it again.

    \b
    Examples:
      sparql-loader move --to catalog --catalog postgresql://federator@db/federator
      sparql-loader move --to folder --catalog postgresql://federator@db/federator
    """
    from loader.deploy.generations import moving

    if to not in ("catalog", "folder"):
        raise InputError(f"--to is {to!r}: choose catalog or folder")
    shared, folder = open_catalog(dir, _given(catalog)), open_catalog(dir)
    source, destination = (folder, shared) if to == "catalog" else (shared, folder)
    generation = moving.move(source, destination).generation
    option = "with --catalog" if to == "catalog" else "with this --dir and no --catalog"
    print(f"Generation {generation} is now in {destination}: restart each federator {option}.")


def trust(dir: options.Dir = options.DEFAULT_DIR, catalog: CatalogUrl = None) -> None:
    """Go on after a restart of PostgreSQL, although a replica is down.

    After a restart, the catalog is compared with the first site's replicas, in case it was restored
    from an old backup. This vouches for it where a replica does not answer. It still fails if one
    that does answer is ahead.

    \b
    Example:
      sparql-loader trust --catalog postgresql://federator@db/federator
    """
    from loader.deploy.generations.restoring import check_catalog

    shared = open_catalog(dir, _given(catalog))
    shared.read()
    check_catalog(shared, trusting=True)
    print(f"No replica that answers is ahead of {shared}, which is in use again.")


def _given(catalog: str | None) -> str:
    if not catalog:
        raise InputError("give the PostgreSQL URL with --catalog, or in SPARQL_FEDERATOR_CATALOG")
    return catalog
