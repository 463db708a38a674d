"""Stream a TSV answer in whole lines, and fail unless it is complete."""

import re

from federator.errors import SiteError
from federator.sites.results.marker import END, LOST_OR_CUT, MARK_START

_CHUNK = 1 << 17
# A store that fails mid-answer appends a message. The tail is held so none is taken for a row.
_HELD_BACK = 1 << 13
_MARKER = re.compile(rb"<[\w:-]+>\t*\n")


class TsvAnswer:
    """Takes a response's bytes, and gives its rows without the header and the end marker."""

    def __init__(
        self, site: str, variables: tuple[str, ...], marker_is_last: bool, has_mark: bool = False
    ) -> None:
        self._site, self._marker_is_last = site, marker_is_last
        self._header = "\t".join(variables).encode() + b"\n"
        self._start = (MARK_START if has_mark else END).encode()  # of the marker's line
        self._buffer = bytearray()
        self.marker = ""  # its term, once it has come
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
            if not self._marker_is_last and not self.marker:
                lines = self._without_marker(lines)
            chunks.append(lines)
        return chunks

    def finish(self) -> bytes:
        """The remaining rows, or SiteError."""
        self._drop_header()
        lines = rest = bytes(self._buffer)
        is_whole = rest.endswith(b"\n") or not rest  # Oxigraph's message has no line end
        last = rest.rfind(b"\n", 0, -1) + 1
        if is_whole and _MARKER.fullmatch(rest, last) and rest.startswith(self._start, last):
            lines, self.marker = rest[:last], rest[last:].rstrip().decode()
            self.ended_with_marker = True
        elif is_whole and not self._marker_is_last and not self.marker:
            lines = self._without_marker(rest)
        if not (is_whole and self.marker):
            raise SiteError(self._site, _why_cut(rest))
        return lines

    def _without_marker(self, lines: bytes) -> bytes:
        start = 0 if lines.startswith(self._start) else lines.find(b"\n" + self._start) + 1
        if not lines.startswith(self._start, start) or not (line := _MARKER.match(lines, start)):
            return lines
        self.marker = line[0].rstrip().decode()
        return lines[:start] + lines[line.end() :]

    def _drop_header(self) -> None:
        if not self._buffer.startswith(self._header):
            start = self._buffer[:120].decode(errors="replace")
            cause = f"its answer is not the SPARQL TSV that was asked for: {start!r}"
            raise SiteError(self._site, cause)
        del self._buffer[: len(self._header)]
        self._header = b""


def _why_cut(tail: bytes) -> str:
    last = tail.rstrip(b"\n").rpartition(b"\n")[2]
    if b"\n##" in tail:
        last = tail[tail.index(b"\n##") + 1 :].partition(b"\n")[0]
    elif tail.endswith(b"\n") or not tail:
        return LOST_OR_CUT
    return f"it cut its answer short: {last[-200:].decode(errors='replace')}"
