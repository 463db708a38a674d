"""Leave out the statements that have a bad term, for parsers that stop at the first error."""

from collections.abc import Callable, Iterable, Iterator

from federator import terms
from federator.readers.cleaning import Cleaner, Quad
from federator.readers.faults import BadStatement

_MARK = "\0"  # around the reason, before a bad term as it was written


class SkippingCleaner(Cleaner):
    """Gives a marked term where `cleaner` would raise BadStatement."""

    def __init__(self, cleaner: Cleaner) -> None:
        vars(self).update(vars(cleaner))
        self._cleaner = cleaner
        self.iri = self._marked_iri

    def _marked_iri(self, written: str) -> str:
        try:
            return self._cleaner.iri(written)
        except BadStatement as bad:
            return f"{_MARK}{bad.reason}{_MARK}<{written}>"

    def literal(self, lexical: str, datatype: str | None, language: str | None) -> str:
        """The stored form of a literal, or the marked one."""
        try:
            return self._cleaner.literal(lexical, datatype, language)
        except BadStatement as bad:
            written = terms.literal(lexical, datatype or terms.XSD_STRING, language or "")
            return f"{_MARK}{bad.reason}{_MARK}{written}"

    @staticmethod
    def kept(quads: Iterable[Quad], reject: Callable[[None, str, bytes], None]) -> Iterator[Quad]:
        """The quads with no marked term. `reject` gets the reason and the text of each other."""
        for quad in quads:
            if marked := [term for term in quad if term.startswith(_MARK)]:
                written = " ".join(term.rpartition(_MARK)[2] for term in quad if term)
                reject(None, marked[0].split(_MARK)[1], f"{written} .".encode(errors="replace"))
            else:
                yield quad
