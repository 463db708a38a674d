"""Choose an answer's format from the `format` parameter or the Accept header."""

from collections.abc import Sequence
from functools import lru_cache

from aiohttp import web

from federator.errors import InputError
from federator.execution.results.formats import GRAPH_FORMATS, RESULTS_FORMATS, Format, formats_for

# Other names that clients use. One name may mean a results format and a graph format.
_ALIASES = {
    "json": ("srj", "application/json"),
    "xml": ("srx", "sparql", "application/xml", "text/xml"),
    "tsv": ("text", "text/plain"),
    "turtle": ("ttl", "n3", "graph", "text", "application/x-turtle", "text/n3", "text/rdf+n3"),
    "ntriples": ("nt", "n-triples", "text/plain"),
    "rdfxml": ("xml", "rdf", "rdf+xml", "application/xml", "text/xml"),
    "jsonld": ("json", "json-ld", "application/json"),
    "trig": ("text/trig",),
    "nquads": ("nq", "n-quads", "text/n-quads"),
    "rdfthrift": ("thrift",),
}
# Chosen only if a client takes no other, so that those who list them keep getting what they got.
_LAST_RESORTS = ("thrift", "trig", "nquads", "rdfthrift")
_FOR_DATASETS = ("trig", "nquads", "jsonld", "rdfthrift")
_FORMATS: dict[str, Format] = {**RESULTS_FORMATS, **GRAPH_FORMATS}
_ALL_NAMES = {
    name: (name, each.media_type, *_ALIASES.get(name, ())) for name, each in _FORMATS.items()
}


def name_of_format(form: str, parameter: str) -> str | None:
    """The format that a `format` parameter names, or None if it is for another form of query."""
    wanted = parameter.strip().lower().replace(" ", "+")  # a `+` that the client did not encode
    if found := [name for name in formats_for(form) if wanted in _ALL_NAMES[name]]:
        return found[0]
    if not any(wanted in names for names in _ALL_NAMES.values()):
        raise InputError(f"unknown format {parameter!r}: use one of {', '.join(_ALL_NAMES)}")
    return None


@lru_cache(maxsize=256)
def negotiate(form: str, parameter: str | None, accept: str, has_graphs: bool = False) -> Format:
    """The format for an answer to this form of query. Answers 406 if none is acceptable.

    An answer that `has_graphs` gets a format that can hold them, if the client takes any.
    """
    formats, ranges = formats_for(form), weights(accept or "*/*")
    if parameter and (named := name_of_format(form, parameter)):
        return formats[named]
    usual = [name for name in formats if name not in _LAST_RESORTS]
    for names in (_FOR_DATASETS if has_graphs else usual, formats):
        best = max(names, key=lambda name: _score(name, ranges))
        if _score(best, ranges)[0] > 0:
            return formats[best]
    # Some clients send one Accept header whatever the query's form, and stores then answer anyway.
    if any(_score(name, ranges)[0] > 0 for name in _ALL_NAMES if name not in formats):
        for name, each in formats.items():
            if each.media_type not in ranges:
                return formats[name]
    offered = ", ".join(each.media_type for each in formats.values())
    raise web.HTTPNotAcceptable(text=f"a {form} answer is available as {offered}\n")


def weights(header: str) -> dict[str, float]:
    """The q-value of each entry of an Accept or Accept-Encoding header, in order."""
    found: dict[str, float] = {}
    for entry in header.lower().split(","):
        name, *parameters = (part.strip() for part in entry.split(";"))
        stated = [p.partition("=")[2] for p in parameters if p.partition("=")[0].strip() == "q"]
        try:
            found.setdefault(name, float(stated[0]) if stated else 1.0)
        except ValueError:
            found.setdefault(name, 1.0)
    return found


def _score(name: str, ranges: dict[str, float]) -> tuple[float, int, int]:
    _, media_type, *aliases = _ALL_NAMES[name]
    return score(media_type, aliases, ranges)


def score(
    media_type: str, aliases: Sequence[str], ranges: dict[str, float]
) -> tuple[float, int, int]:
    """How much a client wants a media type, starting with the q-value of the most specific range.

    Ties go to the more specific range, and then to the earlier.
    """
    candidates = [[media_type], aliases, [media_type.partition("/")[0] + "/*"], ["*/*", "*"]]
    for vagueness, names in enumerate(candidates):
        if listed := [each for each in ranges if each in names]:
            best = max(listed, key=ranges.__getitem__)
            return ranges[best], -vagueness, -list(ranges).index(best)
    return 0.0, 0, 0
