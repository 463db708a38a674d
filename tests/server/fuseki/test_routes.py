"""Each request gets from /ds what it gets from a real Fuseki, and leaves the same data."""

import re

import pyoxigraph as ox
import pytest
import requests

from tests.support.answers import comparable
from tests.support.loads import canonical
from tests.support.serving import serving
from tests.support.writing import BEARER, TOKEN

QUERY, UPDATE = "application/sparql-query", "application/sparql-update"
TURTLE, TRIG, N_QUADS = "text/turtle", "application/trig", "application/n-quads"
RESET = """PREFIX : <http://e/> DROP ALL; INSERT DATA {
  :s :p 1, "a\\"@en-gb\\t"@en-GB, [] . GRAPH :g { :s :p 2 } GRAPH :h { :s :p 2, 3 } }"""
SELECT = "SELECT ?o ?unbound { ?s ?p ?o FILTER(!isBlank(?o)) } ORDER BY STR(?o)"
CONSTRUCT = "PREFIX e: <http://e/> CONSTRUCT { ?s e:q ?o GRAPH e:n { ?s ?p 1 } } { ?s ?p ?o }"
INSERT = "INSERT DATA { <relative> <http://e/p> 9 }"
DOCUMENT = "<a> <http://e/p> 1, 2, 2 ."
DATASET = "<http://e/a> <http://e/p> 1 . <http://e/n> { <http://e/a> <http://e/p> 2 }"
ROUTES = ("/ds", "/ds/", "/ds/sparql", "/ds/query", "/ds/update", "/ds/data", "/ds/get")
RESULT_TYPES = (
    *(None, "*/*", "text/csv", "text/tab-separated-values", "text/plain", "text/html"),
    *("application/json", "application/xml", "application/sparql-results+thrift"),
    "application/sparql-results+xml;q=0.5, application/sparql-results+json;q=0.9",
)
GRAPH_TYPES = (
    *(None, "*/*", TURTLE, TRIG, N_QUADS, "text/plain", "application/n-triples", "image/png"),
    *("application/rdf+xml", "application/ld+json"),
)


def request(method, path, body=None, media_type=None, accept="*/*", **parameters):
    headers = {"Content-Type": media_type, "Accept": accept, **BEARER}
    options = {"data": body, "headers": headers, "params": parameters, "timeout": 60}
    label = " ".join(
        str(each)[:40] for each in (method, path, body, media_type, accept, parameters)
    )
    return pytest.param(lambda root: requests.request(method, root + path, **options), id=label)


def update(text, **parameters):
    return request("POST", "/ds/update", text, UPDATE, **parameters)


READS = [
    *(request("GET", path) for path in (*ROUTES, "/ds/absent", "/ds/data/name", "/other/sparql")),
    *(request("GET", path, query="ASK {}") for path in ROUTES),
    *(request("GET", path, update="DROP ALL") for path in ROUTES),
    *(request("GET", path, unknown="1") for path in ROUTES),
    *(request("POST", path, {"query": SELECT}) for path in ROUTES),
    *(request("POST", path, SELECT, QUERY) for path in ROUTES),
    *(request("POST", path, "x", "text/unknown") for path in ROUTES),
    *(request("POST", path, {"a": "b"}) for path in ROUTES),
    *(
        request(method, path)
        for path in ROUTES
        for method in ("POST", "DELETE", "OPTIONS", "PATCH")
    ),
    request("HEAD", "/ds", query="ASK {}"),
    request("POST", "/ds/sparql", query="ASK {}"),
    *(request("GET", "/ds", accept=a, query=q) for a in RESULT_TYPES for q in ("ASK {}", SELECT)),
    *(request("GET", "/ds", accept=accept, query=CONSTRUCT) for accept in GRAPH_TYPES),
    *(request("GET", "/ds/data", accept=accept) for accept in GRAPH_TYPES),
    *(
        request("GET", "/ds/get?default", accept=accept)
        for accept in (None, "*/*", "text/plain", "application/ld+json", "application/rdf+xml")
    ),
    *(
        request("GET", "/ds", query=query, output=name)
        for query in ("ASK { FILTER(false) }", SELECT)
        for name in ("json", "xml", "sparql", "text", "csv", "tsv", "thrift", "ttl", "unknown")
    ),
    *(
        request("GET", "/ds", query="DESCRIBE <http://e/s>", format=name)
        for name in ("json", "xml", "text", "ttl", "nt", "trig", "n-quads", "json-ld", "csv")
    ),
    *(request("GET", "/ds", query="ASK {}", timeout=t) for t in ("9", "8,9.5", "-1,9", "9s", "")),
    *(request("GET", "/ds", query=text) for text in ("", "nonsense", ["ASK {}"] * 2)),
    request("GET", "/ds", query="SELECT (<relative> AS ?x) {}"),
    request("GET", "/ds", query="SELECT (COUNT(*)) { ?s ?p ?o }", accept="text/csv"),
    request("GET", "/ds", query=SELECT, **{"default-graph-uri": "http://e/h"}),
    *(
        request(method, path, graph=name)
        for method, path in (("GET", "/ds"), ("GET", "/ds/get"), ("HEAD", "/ds/data"))
        for name in ("http://e/g", "union", "default", "urn:x-arq:UnionGraph", "http://e/no", "rel")
    ),
    request("GET", "/ds/data", graph="urn:x-arq:DefaultGraph"),
    request("GET", "/ds/data?default", graph="http://e/g"),
    request("PUT", "/ds/get?default", DOCUMENT, TURTLE),
]
WRITES = [
    *(request("POST", path, {"update": INSERT}) for path in ROUTES),
    *(request("POST", path, INSERT, UPDATE) for path in ROUTES),
    *(request("POST", path, DOCUMENT, TURTLE) for path in ROUTES),
    *(
        request("POST", "/ds", {"update": INSERT}, accept=a)
        for a in ("application/json", "text/csv")
    ),
    request("PATCH", "/ds/update", INSERT, UPDATE),
    *map(update, ("", "nonsense", "DROP GRAPH <http://e/no>", "CREATE GRAPH <http://e/g>")),
    *map(update, ("CLEAR GRAPH <http://e/no>", "COPY <http://e/no> TO <http://e/g>")),
    *map(update, ("CREATE GRAPH <http://e/n>", "CLEAR GRAPH <http://e/g>")),
    update("INSERT { ?s ?p ?o } WHERE { ?s ?p ?o }", **{"using-graph-uri": "http://e/h"}),
    *(
        request(method, path, DOCUMENT, TURTLE, graph=name)
        for method, path in (("PUT", "/ds"), ("POST", "/ds/data"), ("DELETE", "/ds/data"))
        for name in ("http://e/g", "http://e/n", "default", "union", "rel")
    ),
    request("PUT", "/ds/data", "", TURTLE, graph="http://e/g"),
    request("PUT", "/ds/data", DOCUMENT, TURTLE, grpah="http://e/g"),
    *(request(method, "/ds/data", DATASET, TRIG) for method in ("PUT", "POST")),
    *(request("PUT", "/ds/data?default", DOCUMENT, each) for each in (None, "text/unknown")),
    request("PUT", "/ds/data?default", "nonsense", TURTLE),
]


def outcome(response, root):
    """All that a client could tell two responses apart by, but for layout and messages."""
    media_type = response.headers.get("Content-Type", "").partition(";")[0]
    if not response.ok or response.request.method == "OPTIONS":
        return response.status_code
    body = response.content.replace(root.encode(), b"http://host")
    if not body or media_type == "text/html":
        content = b"succeeded" in body
    elif body.lstrip(b"{ \n").startswith((b'"count"', b'"statusCode"')):
        content = response.json()
    elif re.search(r"results\+(json|xml)|application/(json|xml)", media_type):
        codec = ox.QueryResultsFormat.from_extension(media_type.replace("+", "/").split("/")[-1])
        content = comparable(ox.parse_query_results(body, codec), ordered=True)
    elif (codec := ox.RdfFormat.from_media_type(media_type)) and (
        media_type != "text/plain" or body.startswith(b"<")
    ):
        content = canonical(ox.parse(body, codec))
    else:
        content = body
    tags = "ld+json" in media_type or b"en-GB" in body
    return response.status_code, media_type, content, tags, b"PREFIX e: <http://e/>" in body


def state(root):
    def get(path, accept, **parameters):
        headers = {"Accept": accept, **BEARER}
        return outcome(requests.get(root + path, parameters, headers=headers, timeout=60), root)

    return (
        get("/ds", N_QUADS),
        get("/ds", "text/csv", query="SELECT ?g { GRAPH ?g {} } ORDER BY ?g"),
        [get("/ds", TURTLE, graph=f"http://e/{name}") for name in "gn"],
    )


def reset(*roots):
    for root in roots:
        assert requests.post(f"{root}/ds", {"update": RESET}, headers=BEARER, timeout=60).ok


class TestReads:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def data(federator, fuseki):
        reset(federator, fuseki)

    @pytest.mark.parametrize("send", READS)
    def test_as_on_fuseki(self, send, federator, fuseki):
        assert outcome(send(federator), federator) == outcome(send(fuseki), fuseki)


@pytest.mark.parametrize("send", WRITES)
def test_a_write_as_on_fuseki(send, federator, fuseki):
    reset(federator, fuseki)
    assert state(federator) == state(fuseki)  # and now the cache has the list of graphs
    assert outcome(send(federator), federator) == outcome(send(fuseki), fuseki)
    assert state(federator) == state(fuseki)


def test_ping_needs_no_token(federator, fuseki):
    for root in (federator, fuseki):
        for method in ("GET", "POST"):
            assert re.match(r"\d{4}-\d\d-\d\dT", requests.request(method, f"{root}/$/ping").text)


@pytest.mark.parametrize("path", ["/ds", "/ds/data", "/sparql", "/data", "/metrics"])
def test_the_token_is_also_a_password(federator, path):
    refused = requests.get(federator + path, auth=("reader", "wrong"))
    assert refused.status_code == 401
    schemes = [each.split()[0] for each in refused.raw.headers.getlist("WWW-Authenticate")]
    assert schemes == (["Basic"] if path.startswith("/ds") else ["Bearer", "Basic"])
    assert requests.get(federator + path, headers={"Authorization": "Basic é"}).status_code == 401
    for user in ("anyone", ""):
        assert requests.get(federator + path, auth=(user, "reader")).status_code == 200


@pytest.mark.parametrize("path", ["/ds", "/ds/update", "/update", "/sparql"])
def test_a_write_needs_the_update_token_and_no_foreign_page(federator, path):
    def status(password, **headers):
        form, auth = {"update": "DROP SILENT GRAPH <urn:x:no>"}, ("admin", password)
        return requests.post(federator + path, form, auth=auth, headers=headers).status_code

    assert (status("reader"), status(TOKEN, Origin="http://other.test")) == (401, 403)
    assert {status(TOKEN), status(TOKEN, Origin=federator)} == {200 if "ds" in path else 204}


def test_the_first_row_has_a_deadline_of_its_own(federator):
    numbers = " ".join(map(str, range(200)))
    slow = " ".join(f"VALUES ?{name} {{ {numbers} }}" for name in "abcd")
    query = f"SELECT (SUM(?a + ?b + ?c + ?d) AS ?n) {{ {slow} }}"
    for timeout, message in (("0.1,50", "no first row after 0.1"), ("50,0.1", "after 0.1")):
        response = requests.post(
            f"{federator}/ds", {"query": query, "timeout": timeout}, headers=BEARER
        )
        assert response.status_code == 503 and message in response.text


def test_only_the_fuseki_routes_speak_jenas_dialect(federator):
    reset(federator)
    for _ in range(2):  # the second time from the cache
        for path, graphs in (("/ds", True), ("/sparql", False)):
            form = {"query": "DESCRIBE <http://e/s>", "format": "nt"}
            assert ('"3"' in requests.post(federator + path, form, headers=BEARER).text) is graphs
    drop = {"update": "DROP GRAPH <http://e/no>"}
    assert requests.post(f"{federator}/update", drop, headers=BEARER).status_code == 400


@pytest.mark.parametrize(
    ("query", "accept", "media_type", "size"),
    [
        (CONSTRUCT, "*/*", TRIG, 4),
        (CONSTRUCT, N_QUADS, N_QUADS, 4),
        (CONSTRUCT, TURTLE, TURTLE, 3),
        ("DESCRIBE <http://e/s>", TRIG, TRIG, 3),
        ("DESCRIBE <http://e/s>", f"{TRIG}, {TURTLE};q=0.5", TURTLE, 3),
    ],
)
def test_the_standard_route_has_formats_for_datasets(federator, query, accept, media_type, size):
    reset(federator)
    headers = {"Accept": accept, **BEARER}
    response = requests.post(f"{federator}/sparql", {"query": query}, headers=headers)
    assert response.headers["Content-Type"].startswith(media_type)
    quads = list(ox.parse(response.content, ox.RdfFormat.from_media_type(media_type)))
    assert len(quads) == size


def test_a_union_default_graph_is_for_queries_and_not_for_dumps(federator, folder):
    reset(federator)
    with serving(folder, "--union-default-graph") as united:
        assert len(united.rows("SELECT * { ?s ?p ?o }")) == 5
        assert state(united.root) == state(federator)


def test_another_name_for_the_dataset(folder):
    with serving(folder, "--dataset", "/my/books") as server:
        assert requests.get(f"{server.root}/my/books/query", {"query": "ASK {}"}).json()["boolean"]
        assert requests.get(f"{server.root}/ds/query", {"query": "ASK {}"}).status_code == 404
        assert requests.post(f"{server.root}/my/books", {"update": "DROP ALL"}).status_code == 403
