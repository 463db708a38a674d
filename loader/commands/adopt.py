"""The `adopt` command."""

from federator.console import CatalogUrl
from loader.commands import options
from loader.commands.output import print_json, print_table, progress_display, warn


def adopt(
    sites: options.Sites = None,
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    discard_writes: options.DiscardWrites = False,
    json: options.Json = False,
) -> None:
    """Federate stores as they are, moving nothing.

    It reads their predicates and statistics. Without --sites, it reads the same stores again: do
    that when their data has changed.

    \b
    Examples:
      sparql-loader adopt --sites sites.toml
      sparql-loader adopt
    """
    from loader.adopt import adoption

    with progress_display() as progress:
        dictionary, warnings = adoption.adopt(
            sites, dir=dir, catalog=catalog, discard_writes=discard_writes, progress=progress
        )
    for warning in warnings:
        warn(warning)
    holders = [entry.sites for entry in dictionary.predicates.values()]
    shared = sum(len(names) > 1 for names in holders)
    found = [
        {
            "site": name,
            "kind": site.config.kind,
            "default_triples": site.graphs.get("", 0),
            "named_graphs": len(site.graphs.keys() - {""}),
            "predicates": sum(name in names for names in holders),
        }
        for name, site in dictionary.sites.items()
    ]
    if json:
        totals = {"predicates": len(holders), "shared_predicates": shared}
        print_json({"generation": dictionary.generation, **totals, "sites": found})
        return
    heading = [key.replace("_", " ") for key in found[0]]
    rows = [[f"{v:,}" if isinstance(v, int) else str(v) for v in row.values()] for row in found]
    print_table([heading, *rows], (2, 3, 4))
    print(
        f"Generation {dictionary.generation} is published: {len(holders):,} predicates, "
        f"{shared:,} of them on several stores."
    )
