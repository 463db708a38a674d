"""Names for the syntax that Jena reads and we do not, so that an error can say what it met."""

_TRIPLE_TERMS = "RDF 1.2 triple terms are not supported"
_ANNOTATIONS = "RDF 1.2 reifiers and annotations are not supported"
_DIRECTIONS = "RDF 1.2 text directions are not supported"

# By the keyword that stands before an opening bracket.
_KEYWORDS = (
    {
        name: f"the RDF 1.2 function {name} is not supported"
        for name in (
            *("TRIPLE", "ISTRIPLE", "SUBJECT", "PREDICATE", "OBJECT"),
            *("LANGDIR", "STRLANGDIR", "HASLANGDIR"),
        )
    }
    | {name: f"Jena's {name}(path) is not supported" for name in ("DISTINCT", "MULTI", "SHORTEST")}
    | {name: f"Jena's {name} is not supported" for name in ("FOLD", "UNFOLD", "CALL")}
    | {"JSON": "Jena's JSON query form is not supported"}
)


def unsupported_syntax(previous: str, token: str, following: str, rest: str) -> str | None:
    """What begins at a token that the parser could not read, if it is known syntax.

    `rest` is the text from that token on, or enough of it.
    """
    if rest.startswith("<<") or (previous == "<" and rest.startswith("<")):
        return _TRIPLE_TERMS
    if rest.startswith(("~", "{|")) or (previous, token) == ("{", "|"):
        return _ANNOTATIONS
    if following in ("(", "{"):
        return _KEYWORDS.get(token.upper())
    return None


def text_direction(tokens: list[str]) -> str | None:
    """The same for the three tokens after a language tag, which may be `--ltr`."""
    return _DIRECTIONS if tokens in (["-", "-", "ltr"], ["-", "-", "rtl"]) else None
