"""Finds out, before the long work, whether the sites can be reached, written and told apart."""

import io
import secrets
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from federator.catalog.dictionary import graph_prefix
from federator.catalog.site_config import SiteConfig
from federator.errors import InputError, SiteError
from federator.sites.blocking import BlockingClient
from loader.deploy.tasks import in_parallel
from loader.deploy.upload.graphs import drop

ANSWER_SECONDS = 30


def check_writable(sites: Iterable[SiteConfig], federation: str) -> None:
    """Have every copy store a triple that names it, read that back and drop it."""
    graph = graph_prefix(federation) + "probe"
    subject = f"<{graph}:{secrets.token_hex(8)}>"
    written: list[BlockingClient] = []

    def write(client: BlockingClient) -> None:
        if not (client.endpoint.url or client.endpoint.store_url):
            raise InputError(f"site {client.site.name}: loading needs url or store_url")
        client.ask(f"ASK {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}", timeout=ANSWER_SECONDS)
        triple = f'{subject} {subject} "{clients.index(client)}" .\n'
        try:
            client.upload(graph, io.BytesIO(triple.encode()))
        except SiteError as error:
            raise client.error(f"cannot be written to: {error.cause}") from None
        written.append(client)

    def read(client: BlockingClient) -> None:
        rows = client.select(f"SELECT ?o WHERE {{ GRAPH <{graph}> {{ {subject} ?p ?o }} }}")
        seen = [clients[int(row["o"].split('"')[1])] for row in rows]
        if client not in seen:
            raise client.error(f"{client.url} does not show what is uploaded: check its URLs")
        if other := next((other for other in seen if other is not client), None):
            raise client.error(
                f"{client.url} and {other.url} ({other.site.name}) are the same store: "
                "each site and replica needs one of its own"
            )

    with ExitStack() as stack:
        clients = [
            stack.enter_context(BlockingClient(site, endpoint))
            for site in sites
            for endpoint in site.endpoints
        ]
        try:
            in_parallel(write, clients)
            in_parallel(read, clients)
        except Exception:
            for client in written:
                with suppress(SiteError):
                    drop(client, [graph])
            raise
        in_parallel(lambda client: drop(client, [graph]), clients)
