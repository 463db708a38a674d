"""A federator for tests: as a real process, or as an engine in this one."""

import os
import subprocess
import sys
from contextlib import aclosing, contextmanager, suppress
from pathlib import Path

import psutil
import requests
from prometheus_client.parser import text_string_to_metric_families

from federator.execution.results.formats import formats_for, serialise

BIN = Path(sys.executable).parent


class Server:
    def __init__(self, process, url):
        self.process = process
        self.url = url
        self.root = url.removesuffix("/sparql")

    def post(self, query, **options):
        return requests.post(self.url, data={"query": query}, timeout=60, **options)

    def rows(self, query):
        """The bindings of a SELECT that must succeed."""
        response = self.post(query)
        assert response.status_code == 200, response.text
        return response.json()["results"]["bindings"]

    def health(self):
        return requests.get(f"{self.root}/health", timeout=60)

    def metrics(self, **options):
        """By name and label value."""
        text = requests.get(f"{self.root}/metrics", timeout=30, **options).text
        samples = [
            each for family in text_string_to_metric_families(text) for each in family.samples
        ]
        return {
            " ".join(
                [each.name.removeprefix("sparql_federator_"), *each.labels.values()]
            ): each.value
            for each in samples
        }

    def workers(self):
        """The live ones. Any child may end while it is looked at."""
        found, parent = [], psutil.Process(self.process.pid)
        for child in parent.children():
            with suppress(psutil.NoSuchProcess):
                if child.cmdline() == parent.cmdline():
                    found.append(child)
        return found


@contextmanager
def serving(folder, *arguments, env=None, stderr=None):
    """`sparql-federator serve` on a free port."""
    command = [BIN / "sparql-federator", "serve", "--dir", folder, "--port", "0", *arguments]
    environment = {**os.environ, **(env or {})}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=stderr, text=True, env=environment
    ) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("SPARQL endpoint at "), f"the server did not start: {line!r}"
            yield Server(process, line.split()[-1])
        finally:
            process.terminate()
            process.wait(60)


async def answer_of(engine, query, **options):
    """The answer as JSON results or N-Triples, and the requests that each site got for it."""
    async with engine.query(query, **options) as answer:
        chosen = next(iter(formats_for(answer.form).values()))
        async with aclosing(serialise(answer, chosen)) as chunks:
            return b"".join([chunk async for chunk in chunks]), answer.context.requests
