"""Write the content of an `rdf:parseType="Literal"` element as the literal's text."""

from collections.abc import Callable
from xml.parsers.expat import XMLParserType

from federator.readers.xml_parser import split_name

_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_IN_ATTRIBUTE = str.maketrans({"&": "&amp;", "<": "&lt;", '"': "&quot;"})


class XmlLiteral:
    """Takes over a parser's handlers until the current element ends, then gives `done` the text.

    As in Jena, attributes are sorted, empty elements get an end tag, and a namespace is declared
    on the outermost elements that use it and nowhere else.
    """

    def __init__(self, parser: XMLParserType, done: Callable[[str], None]) -> None:
        self._parser = parser
        self._done = done
        self._parts: list[str] = []
        self._declared: list[dict[str, str]] = [{}]
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = lambda text: self._parts.append(text.translate(_IN_TEXT))
        parser.CommentHandler = lambda text: self._parts.append(f"<!--{text}-->")
        parser.ProcessingInstructionHandler = lambda to, text: self._parts.append(
            f"<?{to} {text}?>"
        )

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        element = split_name(name)
        named = {split_name(attribute): value for attribute, value in attributes.items()}
        used = {
            "xmlns:" + written.partition(":")[0] if ":" in written else "xmlns": namespace
            for namespace, _, written in [element, *(each for each in named if each[0])]
        }
        outer = self._declared[-1]
        self._declared.append(outer | used)
        new = [(key, iri) for key, iri in sorted(used.items()) if iri and outer.get(key) != iri]
        values = sorted((written, value) for (_, _, written), value in named.items())
        text = "".join(f' {key}="{value.translate(_IN_ATTRIBUTE)}"' for key, value in new + values)
        self._parts.append(f"<{element[2]}{text}>")

    def _end(self, name: str) -> None:
        self._declared.pop()
        if self._declared:
            self._parts.append(f"</{split_name(name)[2]}>")
            return
        self._parser.CommentHandler = self._parser.ProcessingInstructionHandler = None
        self._done("".join(self._parts))
