"""The `add-replica` and `remove-replica` commands."""

from typing import Annotated

import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from loader.commands import options
from loader.commands.output import print_json

Site = Annotated[str, typer.Argument(metavar="SITE", help="The site's name.")]
Url = Annotated[str, typer.Argument(metavar="URL", help="The replica's `url`, as in sites.toml.")]


def add_replica(
    site: Site,
    url: Url,
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of sites.toml, such as user or update_url."
        ),
    ] = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Fill it again, if the site has it already.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Add a replica to a site, and fill it from the others while queries and writes go on.

    It has the credentials of the site's first replica, unless --set gives others. A replica that
    the site has already is brought up to date.

    \b
    Example:
      sparql-loader add-replica s0 http://db5:3030/ds
    """
    from federator.errors import InputError
    from federator.sites.sites_file import replica_from
    from loader.deploy import replicas

    if any("=" not in each for each in setting or ()):
        raise InputError("--set takes KEY=VALUE")
    keys = dict(each.split("=", 1) for each in setting or ()) | {"url": url}
    opened = open_catalog(dir, catalog)
    endpoint = replica_from(keys, replicas.site_config(opened.read(), site))
    replicas.add_replica(opened, site, endpoint, rebuild=rebuild)
    if json:
        print_json({"site": site, "replica": endpoint.url, "in_sync": True})
    else:
        print(f"{endpoint.url} is in sync with site {site}. List it in sites.toml for later loads.")


def remove_replica(
    site: Site,
    url: Url,
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    json: options.Json = False,
) -> None:
    """Stop using a replica, alive or dead. Its store keeps what it holds.

    Another replica of the site must be in sync.

    \b
    Example:
      sparql-loader remove-replica s0 http://db1:3030/ds
    """
    from loader.deploy import replicas

    replicas.remove_replica(open_catalog(dir, catalog), site, url)
    if json:
        print_json({"site": site, "removed": url})
    else:
        print(f"Site {site} no longer uses {url}. Take it out of sites.toml for later loads.")
