import io
import tarfile
import zipfile

import pyoxigraph as ox

from federator.execution.results.spelling import restore_blank_nodes
from federator.terms import repair_iri
from loader.sources.inputs import expand
from loader.sources.report import ReadReport
from loader.sources.sources import SourceReader
from tests.support.loads import canonical

BASE = "http://base.test/dir/doc"


class ListSink:
    """In the database's place, which takes longer to start than these files take to read."""

    chunk_size = 1 << 20

    def __init__(self, folder):
        self.folder, self.quads = folder, []

    @property
    def statements(self):
        return len(self.quads)

    def add_quads(self, quads):
        self.quads += quads

    def add_plain_lines(self, chunk, cleaner):
        return chunk.path.read_bytes().split(b"\n")

    def mark(self):
        size = len(self.quads)
        return lambda: self.quads.__delitem__(slice(size, None))


def read(folder, *paths, strict=False, rejects=None, base_iri=BASE, encoding=None):
    """The quads that the loader reads from these files, and its report."""
    (work := folder / ".work").mkdir(exist_ok=True)
    sink, report = ListSink(work), ReadReport()
    reader = SourceReader(sink, report, strict, rejects, base_iri, encoding)
    reader.read(expand(paths, report.skipped_files), lambda *_: None)
    return sink.quads, report


def dataset_of(quads):
    """Quads in stored form, in a form that is equal for isomorphic datasets."""
    lines = restore_blank_nodes("".join("\t".join(quad) + "\t.\n" for quad in quads).encode())
    return canonical(ox.parse(lines, ox.RdfFormat.N_QUADS))


def dataset_in(n_quads):
    """The same for N-Quads, with invalid IRIs percent-encoded."""

    def stored(term):
        if isinstance(term, ox.Literal) and term.language:
            return ox.Literal(term.value, language=term.language)
        return ox.NamedNode(repair_iri(term.value)) if isinstance(term, ox.NamedNode) else term

    parsed = ox.parse(n_quads, ox.RdfFormat.N_QUADS, lenient=True)
    return canonical(ox.Quad(*map(stored, quad)) for quad in parsed)


def zipped(files):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return output.getvalue()


def tarred(files, mode="w", **options):
    with tarfile.open(fileobj=(output := io.BytesIO()), mode=mode, **options) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name.rstrip("/"))
            entry.type, entry.size = tarfile.DIRTYPE if name[-1] == "/" else b"0", len(content)
            archive.addfile(entry, io.BytesIO(content))
    return output.getvalue()
