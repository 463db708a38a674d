"""The `rollback` and `clean` commands."""

from typing import Annotated

import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from federator.errors import FederationError
from loader.commands import options
from loader.commands.output import print_json, warn


def rollback(
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    discard_writes: options.DiscardWrites = False,
    json: options.Json = False,
) -> None:
    """Return to the previous generation.

    A running federator follows. A second rollback undoes the first.

    \b
    Example:
      sparql-loader rollback --dir /srv/federation
    """
    from loader.deploy.generations.rollback import roll_back

    dictionary = roll_back(open_catalog(dir, catalog), discard_writes=discard_writes)
    if json:
        print_json({"generation": dictionary.generation})
    else:
        print(f"Generation {dictionary.generation} of {dictionary.created} is published again.")


def clean(
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    previous: Annotated[
        bool, typer.Option("--previous", help="Remove the previous generation too: no rollback.")
    ] = False,
    forget: Annotated[
        bool, typer.Option("--forget", help="Give up on old graphs on sites that do not answer.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Remove old generations and unfinished loads.

    \b
    Examples:
      sparql-loader clean
      sparql-loader clean --previous
    """
    from loader.deploy.generations import cleanup, history

    folder = open_catalog(dir, catalog)
    if not history.unfinished(folder):
        folder.read()
    with history.exclusive(folder):
        if previous and (current := history.current(folder)):
            history.forget_previous(folder, current.generation)
        cleaned = cleanup.clean(folder, forget=forget)
    for note in cleaned.notes:
        warn(note)
    if json:
        print_json(cleaned)
    else:
        print(f"Generations removed: {', '.join(map(str, cleaned.removed)) or 'none'}")
    if cleaned.left:
        reasons = (f"generation {number} stays: {why}" for number, why in cleaned.left.items())
        raise FederationError("; ".join(reasons))
