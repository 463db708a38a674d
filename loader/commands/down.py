"""The `down` command."""

from typing import Annotated

import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from loader.commands import options


def down(
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    volumes: Annotated[
        bool, typer.Option("--volumes", help="Also delete the containers' data, for good.")
    ] = False,
    discard_writes: options.DiscardWrites = False,
) -> None:
    """Stop the containers of a federation loaded with --store fuseki-docker.

    Their data is kept, and the next command that needs them starts them again.

    \b
    Examples:
      sparql-loader down
      sparql-loader down --volumes
    """
    from federator.sites.containers import cluster
    from loader.deploy.generations import history

    folder = open_catalog(dir, catalog)
    if catalog or not cluster.stores(folder):
        folder.read()
        print(f"{folder} has no containers. Other local sites stop with their last command.")
    elif volumes:
        with history.exclusive(folder):
            if not discard_writes:
                history.check_no_writes(folder)
            print(f"Sites deleted with their data: {cluster.delete_all(folder)}.")
    else:
        print(f"Containers stopped: {cluster.down(folder)}. Their data is kept.")
