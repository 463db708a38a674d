import io

import pytest

from federator.errors import SiteError, SiteUnavailable
from federator.sites.blocking import BlockingClient
from tests.support.stores import Store

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"


@pytest.fixture(params=["oxigraph_sites", "fuseki_sites"])
def sites(request):
    return request.getfixturevalue(request.param)


def test_round_trip_reaches_one_site_only(sites):
    graph, line = "urn:test:round%20trip", '<urn:a> <urn:p> "é\\n"@fr .\n'.encode()
    with BlockingClient(sites[0]) as client, BlockingClient(sites[1]) as other:
        client.upload(graph, io.BytesIO(line))
        rows = client.select(f"SELECT ?s ?o {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")
        assert rows == [{"s": "<urn:a>", "o": '"é\\n"@fr'}]
        assert (client.count(graph), other.count(graph)) == (1, 0)
        client.download(graph, copy := io.BytesIO())
        assert copy.getvalue() == line
        client.update(f"DROP GRAPH <{graph}>")
        assert not client.ask(f"ASK {{ GRAPH <{graph}> {{ ?s ?p ?o }} }}")


@pytest.mark.parametrize("path", ["", "+"])
def test_rdfs_member_is_an_ordinary_property(sites, path):
    with BlockingClient(sites[0]) as client:
        client.update(
            f"INSERT DATA {{ GRAPH <urn:test:bag> {{ <urn:a> a <{RDF}Bag>; <{RDF}_1> <urn:b> }} }}"
        )
        member = f"<http://www.w3.org/2000/01/rdf-schema#member>{path}"
        assert not client.ask(f"ASK {{ GRAPH <urn:test:bag> {{ <urn:a> {member} ?o }} }}")


def test_a_refusal_names_the_site(sites):
    with BlockingClient(sites[2]) as client, pytest.raises(SiteError, match="site s2: .*HTTP 400"):
        client.ask("ASK")


def test_a_dead_and_a_silent_site(tmp_path):
    with Store("oxigraph", tmp_path) as store, BlockingClient(store.site("x")) as client:
        store.pause()
        with pytest.raises(SiteUnavailable, match="no answer in time"):
            client.ask("ASK {}", timeout=0.2)
        store.kill()
        with pytest.raises(SiteUnavailable, match="site x: .*Connection refused"):
            client.ask("ASK {}")
