"""Finds the data on the sites without the catalog's word for it, since that has lost writes."""

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary, Site
from federator.catalog.site_config import Endpoint, SiteConfig
from federator.errors import SiteError
from federator.sites.blocking import BlockingClient
from federator.updates.log.marks import mark_graph, progress_of
from federator.updates.restore_check import Switch, switches_graph
from loader.deploy.checks.isolation import ANSWER_SECONDS
from loader.deploy.tasks import in_parallel
from loader.deploy.upload import graphs


def as_on_the_sites(outdated: Dictionary) -> Dictionary:
    """A dictionary of the newest base, with each site's most advanced replica as its only one.

    Every replica must answer, since any may have the last writes.
    """
    configs = [site.config for site in outdated.sites.values()]
    switches = [
        Switch.parse(literal)
        for config in configs
        for endpoint in config.endpoints
        for literal in _objects(config, endpoint, switches_graph(outdated))
    ]
    base = max([Switch(outdated.switches, outdated.base_graph), *switches]).base_graph
    dictionary = replace(
        outdated, base_graph=base, named_prefix=f"{base.removesuffix('base')}named:"
    )
    sites = {
        site.config.name: site for site in in_parallel(lambda c: _found(dictionary, c), configs)
    }
    if not any(site.graphs for site in sites.values()):
        raise SiteError(
            configs[0].name, "neither it nor any other has the newest generation's data"
        )
    named = {graph for site in sites.values() for graph in site.graphs} - {base}
    return replace(
        dictionary, sites=sites, named_graphs=dict.fromkeys(map(dictionary.user_graph, named), 0)
    )


def _found(dictionary: Dictionary, config: SiteConfig) -> Site:
    def writes_on(endpoint: Endpoint) -> int:
        mark = min(_objects(config, endpoint, mark_graph(dictionary)), default="")
        return progress_of(mark).whole_up_to

    def held_by(endpoint: Endpoint) -> tuple[int, int, Site]:
        with BlockingClient(config, endpoint) as client:
            names = {
                row["g"][1:-1]
                for row in client.select("SELECT DISTINCT ?g { GRAPH ?g {?s ?p ?o} }")
            }
            ours = {name for name in names if name.startswith(dictionary.named_prefix)}
            sizes = graphs.count(client, ours | names & {dictionary.base_graph})
        site = Site(config=replace(config, endpoints=(endpoint,)), graphs=sizes)
        return writes_on(endpoint), sum(sizes.values()), site

    return max(map(held_by, config.endpoints), key=lambda held: held[:2])[2]


def _objects(config: SiteConfig, endpoint: Endpoint, graph: str) -> list[str]:
    with BlockingClient(config, endpoint) as client:
        query = f"SELECT ?o {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}"
        return [row["o"] for row in client.select(query, timeout=ANSWER_SECONDS)]
