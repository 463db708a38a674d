"""The `export` command."""

import bz2
import gzip
import lzma
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from federator.catalog.opening import open_catalog
from federator.console import CatalogUrl
from federator.errors import InputError
from loader.commands import options

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def export(
    dir: options.Dir = options.DEFAULT_DIR,
    catalog: CatalogUrl = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="May end in .gz, .bz2, .xz or .zst to compress."
        ),
    ] = None,
    unchecked: Annotated[
        bool,
        typer.Option(
            "--unchecked", help="Take what the sites hold, if the catalog has lost writes."
        ),
    ] = False,
) -> None:
    """Write the whole graph, with its writes, as N-Quads.

    Data with no named graphs comes out as plain N-Triples.

    \b
    Examples:
      sparql-loader export -o backup.nq.gz
      sparql-loader export | wc -l
    """
    from loader.deploy.export import exported

    folder = open_catalog(dir, catalog)
    named_graphs = bool(folder.read().named_graphs) or unchecked
    if output is None or str(output) == "-":
        with exported(folder, unchecked=unchecked) as lines:
            sys.stdout.buffer.writelines(map(str.encode, lines))
        sys.stdout.flush()
        return
    _check_name(output, named_graphs)
    # A file is replaced only by a whole export; a pipe or a device is written as it is.
    in_place = output.exists() and not output.is_file()
    target = output if in_place else output.resolve()
    draft = target if in_place else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with _opener(output)(draft) as file, exported(folder, unchecked=unchecked) as lines:
            file.writelines(lines)
        if not in_place:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from error
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _check_name(output: Path, named_graphs: bool) -> None:
    name = Path(output.name.lower())
    suffix = Path(name.stem).suffix if name.suffix in _COMPRESSED else name.suffix
    if suffix in (".rdf", ".xml", ".owl", ".json", ".jsonld") or (
        named_graphs and suffix in (".nt", ".ttl", ".trig")
    ):
        raise InputError(f"{output} would hold N-Quads: end its name in .nq")


def _opener(output: Path) -> Callable[[Path], IO[str]]:
    import zstandard

    openers: dict[str, Callable[..., Any]] = {
        ".gz": partial(gzip.open, compresslevel=4),
        ".bz2": bz2.open,
        ".xz": lzma.open,
        ".zst": zstandard.open,
    }
    return partial(openers.get(output.suffix.lower(), open), mode="wt", encoding="utf-8")
