"""Cut a stream of lines into files that the database can read, one chunk ahead of it."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import BinaryIO, NamedTuple

from federator.readers.streams import lf_blocks

# The database's reader would cut a line at these, or drop them.
UNUSUAL_BYTES = (b"\0", b"\1")


class Chunk(NamedTuple):
    """Whole lines that end in LF. The file is valid until the next chunk is taken."""

    path: Path
    size: int
    first_line: int
    lines: int
    gap: str  # what most of its lines have between terms
    unusual: bool


@contextmanager
def chunk_files(file: BinaryIO, folder: Path, size: int) -> Iterator[Iterator[Chunk]]:
    """Cut a stream into chunks of about `size` bytes. A thread writes the next one meanwhile."""
    chunks = _write_chunks(file, folder, size)

    def ahead() -> Iterator[Chunk]:
        chunk = next(chunks, None)
        while chunk:
            following = writer.submit(next, chunks, None)
            yield chunk
            chunk = following.result()

    with ThreadPoolExecutor(1) as writer:
        yield ahead()


def _write_chunks(file: BinaryIO, folder: Path, size: int) -> Iterator[Chunk]:
    blocks = lf_blocks(file)
    line, carried = 1, b""
    for path in cycle([folder / "even.nq", folder / "odd.nq"]):
        first_line, unusual, block = line, False, carried or next(blocks, b"")
        if not block:
            return
        path.unlink(missing_ok=True)  # overwriting makes some file systems flush to disk
        with path.open("wb") as output:
            sample, carried = b"", b""
            while block:
                end = block.rfind(b"\n") + 1 if output.tell() + len(block) >= size else 0
                if end:
                    block, carried = block[:end], block[end:]
                output.write(block)
                line += block.count(b"\n")
                unended = not block.endswith(b"\n")
                unusual = unusual or any(byte in block for byte in UNUSUAL_BYTES)
                sample = sample if len(sample) > 1 << 14 else sample + block[-4096:]
                block = b"" if end else next(blocks, b"")
            written = output.tell()
        gaps = re.findall(rb">([ \t])<", sample)
        gap = "\t" if 2 * gaps.count(b"\t") > len(gaps) else " "
        yield Chunk(path, written, first_line, line - first_line + unended, gap, unusual)
