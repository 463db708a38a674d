"""What XML 1.0 can hold of a literal."""

import re

from federator.errors import NotWritable

_CONTROLS = bytes({*range(32)} - {*b"\t\n\r"})
_FORBIDDEN = re.compile(rb"[%b]|\xef\xbf[\xbe\xbf]" % re.escape(_CONTROLS))


def faithful(xml: bytes) -> bytes:
    """The XML with carriage returns as references, which a parser would take for line feeds.

    Raises NotWritable for a character that XML has no way to write.
    """
    # The quick tests are many times faster than the search.
    if len(xml.translate(None, _CONTROLS)) < len(xml) or b"\xef" in xml:
        if found := _FORBIDDEN.search(xml):
            raise NotWritable(
                f"the answer has the character U+{ord(found[0].decode()):04X}, which XML cannot "
                "hold: ask for another format"
            )
    return xml.replace(b"\r", b"&#13;")
