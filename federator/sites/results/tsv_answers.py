"""Stream a TSV answer in whole lines, and fail unless it is complete."""

from federator.errors import SiteError
from federator.sites.results.marker import END, LOST_OR_CUT

_CHUNK = 1 << 17
# A store that fails mid-answer appends a message. The tail is held so none is taken for a row.
_HELD_BACK = 1 << 13


class TsvAnswer:
    """Takes a response's bytes, and gives its rows without the header and the end marker."""

    def __init__(self, site: str, variables: tuple[str, ...], marker_is_last: bool) -> None:
        self._site, self._marker_is_last = site, marker_is_last
        self._header = "\t".join(variables).encode() + b"\n"
        self._marker = END.encode() + b"\t" * (len(variables) - 1) + b"\n"
        self._buffer, self._is_marked = bytearray(), False
        self.ended_with_marker = False  # if not, a cap on rows could have cut it after the marker

    def add(self, received: bytes) -> list[bytes]:
        """The chunks of rows that can be passed on by now."""
        buffer, chunks = self._buffer, []
        buffer += received
        while len(buffer) > _CHUNK + _HELD_BACK:
            self._drop_header()
            if not (end := buffer.find(b"\n", _CHUNK, -_HELD_BACK) + 1):
                break
            lines = bytes(buffer[:end])
            del buffer[:end]
            if not self._marker_is_last and not self._is_marked:
                lines, self._is_marked = _without(self._marker, lines)
            chunks.append(lines)
        return chunks

    def finish(self) -> bytes:
        """The remaining rows, or SiteError."""
        self._drop_header()
        rest, marker = bytes(self._buffer), self._marker
        self.ended_with_marker = rest.endswith(marker)
        if self._marker_is_last:
            lines, is_marked = rest[: -len(marker)], self.ended_with_marker
        elif rest and not rest.endswith(b"\n"):  # Oxigraph's message has no line end
            lines, is_marked = rest, False
        else:
            lines, is_marked = (rest, True) if self._is_marked else _without(marker, rest)
        if not is_marked:
            raise SiteError(self._site, _why_cut(rest))
        return lines

    def _drop_header(self) -> None:
        if not self._buffer.startswith(self._header):
            start = self._buffer[:120].decode(errors="replace")
            cause = f"its answer is not the SPARQL TSV that was asked for: {start!r}"
            raise SiteError(self._site, cause)
        del self._buffer[: len(self._header)]
        self._header = b""


def _without(marker: bytes, lines: bytes) -> tuple[bytes, bool]:
    if lines.startswith(marker):
        return lines[len(marker) :], True
    start = lines.find(b"\n" + marker) + 1
    return (lines[:start] + lines[start + len(marker) :], True) if start else (lines, False)


def _why_cut(tail: bytes) -> str:
    last = tail.rstrip(b"\n").rpartition(b"\n")[2]
    if b"\n##" in tail:
        last = tail[tail.index(b"\n##") + 1 :].partition(b"\n")[0]
    elif tail.endswith(b"\n") or not tail:
        return LOST_OR_CUT
    return f"it cut its answer short: {last[-200:].decode(errors='replace')}"
