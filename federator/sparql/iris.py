"""Resolves relative IRIs (RFC 3986, section 5.2).

urllib's urljoin knows only a fixed list of schemes, and drops the empty fragment of `<ns#>`.
"""

import re

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_PARTS = re.compile(r"(//[^/?#]*|)([^?#]*)(\?[^#]*|)(.*)", re.S)


def resolve(reference: str, base: str) -> str:
    """The absolute IRI that `reference` names, relative to `base`."""
    if _SCHEME.match(reference):
        return reference
    scheme, _, rest = base.partition(":")
    base_authority, base_path, base_query, _ = _PARTS.findall(rest)[0]
    authority, path, query, fragment = _PARTS.findall(reference)[0]
    if not authority and not path:
        return f"{scheme}:{base_authority}{base_path}{query or base_query}{fragment}"
    if not authority and not path.startswith("/"):
        folder = base_path[: base_path.rfind("/") + 1]
        path = (folder or ("/" if base_authority else "")) + path
    return f"{scheme}:{authority or base_authority}{_without_dots(path)}{query}{fragment}"


def _without_dots(path: str) -> str:
    root = "/" if path.startswith("/") else ""
    segments = path[len(root) :].split("/")
    kept: list[str] = []
    for segment in segments:
        if segment == "..":
            del kept[-1:]
        elif segment != ".":
            kept.append(segment)
    if segments[-1] in (".", ".."):
        kept.append("")
    return root + "/".join(kept)
