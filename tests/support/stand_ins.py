"""Stand-ins for the stores that cannot be had, each as its documentation describes it."""

import hashlib
import hmac
import json
import re
import threading
from urllib.parse import parse_qsl, quote, urlsplit

import pyoxigraph as ox

from tests.support.relay import JSON

AWS_KEY, AWS_SECRET, AWS_REGION = "AKIDTESTONLY", "a-secret-for-the-stand-in", "eu-west-1"


def graphdb(rdf4j_url):
    """RDF4J's protocol and engine, with an inferred row unless the request turns inference off."""

    def answer(request):
        status, headers, body = request.sent_to(rdf4j_url)
        if "json" in headers["Content-Type"] and request.parameters.get("infer") != "false":
            if rows := (results := json.loads(body)).get("results"):
                inferred = {"type": "uri", "value": "urn:inferred"}
                rows["bindings"].append(dict.fromkeys(results["head"]["vars"], inferred))
                body = json.dumps(results).encode()
        return status, headers | {"Server": "GraphDB/10.8.0 RDF4J/5.1.0"}, body

    return answer


class UnionStore:
    """Every triple is in a named graph, and the default graph has each triple once."""

    def __init__(self, unnamed_graph):
        self._store, self._lock = ox.Store(), threading.Lock()
        self._unnamed = unnamed_graph

    def __call__(self, request):
        try:
            with self._lock:
                return self._answer(request.parameters, request)
        except (SyntaxError, RuntimeError) as error:
            return 400, {}, str(error).encode()

    def _answer(self, given, request):
        store = self._store
        if "query" in given:
            body = store.query(given["query"]).serialize(format=ox.QueryResultsFormat.JSON)
            return 200, {"Content-Type": JSON}, body
        if "update" not in given and not (request.path == "/sparql/gsp/" and "graph" in given):
            return 400, {}, b""
        if request.method == "GET":
            graph = ox.NamedNode(given["graph"])
            body = store.dump(format=ox.RdfFormat.N_TRIPLES, from_graph=graph)
            return 200 if body else 404, {}, body
        store.clear_graph(ox.DefaultGraph())
        if "update" in given:
            store.update(given["update"])
        else:
            store.load(request.body, ox.RdfFormat.N_TRIPLES, to_graph=ox.NamedNode(given["graph"]))
        store.update(f"ADD DEFAULT TO <{self._unnamed}>")
        store.update("INSERT { ?s ?p ?o } WHERE { GRAPH ?g { ?s ?p ?o } }")
        return 200, {}, b""


def qlever():
    return UnionStore("http://qlever.cs.uni-freiburg.de/builtin-functions/default-graph")


def neptune():
    """With IAM on. The tests themselves come in by a header of their own."""
    store = UnionStore("http://aws.amazon.com/neptune/vocab/v01/DefaultNamedGraph")

    def answer(request):
        if not (request.headers["X-Owner"] or _is_signed(request)):
            token = request.headers["X-Amz-Security-Token"]
            return 403, {}, f"The signature does not match: x-amz-security-token:{token}".encode()
        return store(request) if request.path in ("/sparql", "/sparql/gsp/") else (404, {}, b"")

    return answer


def _is_signed(request):
    """Signature Version 4, worked out without botocore."""
    fields = re.fullmatch(
        rf"AWS4-HMAC-SHA256 Credential={AWS_KEY}/(\d+/{AWS_REGION}/neptune-db/aws4_request), "
        r"SignedHeaders=(\S+), Signature=(\w+)",
        request.headers["Authorization"] or "",
    )
    if not fields:
        return False
    scope, names, signature = fields.groups()
    pairs = sorted(parse_qsl(urlsplit(request.target).query, keep_blank_values=True))
    canonical = [
        request.method,
        request.path,
        "&".join(f"{quote(name, '')}={quote(value, '')}" for name, value in pairs),
        "".join(f"{name}:{request.headers[name]}\n" for name in names.split(";")),
        names,
        hashlib.sha256(request.body).hexdigest(),
    ]
    digest = hashlib.sha256("\n".join(canonical).encode()).hexdigest()
    key = f"AWS4{AWS_SECRET}".encode()
    text = f"AWS4-HMAC-SHA256\n{request.headers['X-Amz-Date']}\n{scope}\n{digest}"
    for part in (*scope.split("/"), text):
        key = hmac.digest(key, part.encode(), "sha256")
    return "host" in names.split(";") and key.hex() == signature
