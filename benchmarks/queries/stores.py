"""Builds the TDB2 stores of each layout."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

import loader
from benchmarks.queries.datasets import Dataset
from benchmarks.queries.steps import step
from federator.catalog.dictionary import BUCKETS, Dictionary, Predicate, Site
from federator.catalog.folder import Folder
from federator.catalog.site_config import SiteConfig
from federator.sites.local import fuseki
from federator.terms import BLANK_PREFIX
from loader.deploy.upload.bulk import build_store
from loader.fragments.staging import StageOptions, stage

SITES = ("s0", "s1", "s2", "s3")
_NAMED_BLANK = re.compile(b"<" + re.escape(BLANK_PREFIX.encode()) + b"([^>]*)>")


class Layout(NamedTuple):
    folder: Path
    stores: dict[str, Path]
    triples: int  # stored, copies included


def layout(dataset: Dataset, name: str) -> Layout:
    """single, split, shape, warp, horizontal or vertical."""
    if name in ("vertical", "horizontal"):
        return _ours(dataset, name)
    source = _triples(dataset)
    if name in ("shape", "warp"):
        folder = step(dataset.work / name, lambda folder: _baseline(dataset, name, source, folder))
        copies = int((folder / "copies").read_text())
        return Layout(folder, {site: folder / site / "store" for site in SITES}, copies)
    sites = SITES if name == "split" else SITES[:1]
    build = _split if name == "split" else _single
    folder = step(dataset.work / name, lambda folder: build(source, folder))
    return Layout(folder, {site: folder / site / "store" for site in sites}, size(dataset))


def size(dataset: Dataset) -> int:
    return sum(entry.triples for entry in _predicates(_triples(dataset)).values())


def _ours(dataset: Dataset, name: str) -> Layout:
    strategy: Literal["vertical", "horizontal"]
    strategy = "vertical" if name == "vertical" else "horizontal"

    def load(folder: Path) -> None:
        loader.load(
            dataset.files,
            workload=dataset.workload,
            dir=folder,
            local=len(SITES),
            store="fuseki",
            strategy=strategy,
        )

    folder = step(dataset.work / name, load)
    sites = Folder(folder).read().sites
    stores = {name: folder / str(site.config.local_store) for name, site in sites.items()}
    return Layout(folder, stores, sum(sum(site.graphs.values()) for site in sites.values()))


def _triples(dataset: Dataset) -> Path:
    """The distinct triples as the loader reads them, in four even parts by predicate."""

    def write(folder: Path) -> None:
        with stage(dataset.files, StageOptions(work_dir=folder)) as graph:
            sizes, predicates = dict.fromkeys(SITES, 0), {}
            for label, entry in sorted(graph.predicates.items(), key=lambda p: -p[1].triples):
                site = min(sizes, key=sizes.__getitem__)
                sizes[site] += entry.triples
                predicates[label] = replace(entry, sites=(site,))
            split = Dictionary(
                federation="split",
                generation=1,
                base_graph="urn:split",
                buckets=SITES[:1] * BUCKETS,
                sites={site: Site(config=SiteConfig(name=site, kind="fuseki")) for site in SITES},
                predicates=predicates,
            )
            for site in SITES:
                shutil.rmtree(folder / site, ignore_errors=True)
                graph.write_site(split, site, folder / site, per_graph=True)
        (folder / "predicates.json").write_bytes(msgspec.json.encode(predicates))

    return step(dataset.work / "triples", write)


def _predicates(source: Path) -> dict[str, Predicate]:
    return msgspec.json.decode((source / "predicates.json").read_bytes(), type=dict[str, Predicate])


def _files(source: Path, *sites: str) -> list[Path]:
    return [path for site in sites for path in sorted((source / site).rglob("*.nt"))]


def _split(source: Path, folder: Path) -> None:
    """Blank nodes stay IRIs here, or no peer could join on them across sites."""
    _bulk_load(folder, {site: _files(source, site) for site in SITES})


def _single(source: Path, folder: Path) -> None:
    files, with_blanks = _files(source, *SITES), folder / "data.nt"
    if any(p.blank_subjects or p.blank_objects for p in _predicates(source).values()):
        with with_blanks.open("wb") as output:
            for path in files:
                output.write(_NAMED_BLANK.sub(_blank_node, path.read_bytes()))
        files = [with_blanks]
    _bulk_load(folder, {SITES[0]: files})
    with_blanks.unlink(missing_ok=True)


def _blank_node(match: re.Match[bytes]) -> bytes:
    return b"_:b" + match[1].hex().encode()


def _baseline(dataset: Dataset, name: str, source: Path, folder: Path) -> None:
    from benchmarks.queries.baselines.layouts import write_layout

    files = {site: folder / f"{site}.nt" for site in SITES}
    write_layout(name, _files(source, *SITES), _predicates(source), dataset.workload, files, folder)
    _bulk_load(folder, {site: [path] for site, path in files.items()})
    for path in files.values():
        path.unlink()


def _bulk_load(folder: Path, files: dict[str, list[Path]]) -> None:
    jena = fuseki.find()

    def load(site: str) -> None:
        step(folder / site, lambda home: build_store(site, home / "store", files[site], jena))

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(load, files))
