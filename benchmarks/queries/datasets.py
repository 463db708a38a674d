"""The data sets, and the queries that warm up and measure each."""

import json
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from benchmarks.queries.options import Options
from federator.errors import FederationError, InputError
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.sparql.parser import parse_query

SHARED = os.environ.get("SPARQL_FEDERATOR_SHARED") or Path(__file__).parents[3] / "shared"

Groups: TypeAlias = dict[str, list[str]]  # query texts by template


class Suite(NamedTuple):
    measured: Groups
    practice: Groups  # the same templates, and none of the same texts


@dataclass(frozen=True)
class Dataset:
    name: str
    options: Options

    @property
    def folder(self) -> Path:
        folder = self.options.shared / "data" / self.name
        if not (folder / "queries.jsonl").exists():
            raise InputError(f"{folder} has no queries.jsonl: give --shared")
        return folder

    @property
    def work(self) -> Path:
        return self.options.work / self.name

    @property
    def files(self) -> list[Path]:
        return sorted(p for p in self.folder.iterdir() if {".nt", ".ttl"} & set(p.suffixes))

    @property
    def has_templates(self) -> bool:
        return (self.folder / "workload.jsonl").exists()

    @property
    def workload(self) -> Path:
        choices = (self.folder / name for name in ("workload.jsonl", "access.log", "queries.jsonl"))
        return next(path for path in choices if path.exists())

    def suite(self) -> Suite:
        queries = read_groups(self.folder / "queries.jsonl")
        if not self.has_templates:
            usable = [item for item in queries.items() if _gives_json_by_itself(item[1][0])]
            count = min(self.options.real_queries, len(usable))
            sample = dict(usable[index * len(usable) // count] for index in range(count))
            return suite_of(sample, sample)
        workload = read_groups(self.workload)
        measured = {}
        for template, texts in queries.items():
            unseen_first = sorted(dict.fromkeys(texts), key=set(workload[template]).__contains__)
            measured[template] = unseen_first[: self.options.per_template]
        return suite_of(measured, workload)

    def favoured(self) -> Suite:
        """The workload's most frequent queries, of each template that has a choice of constants."""
        counts = {name: Counter(texts) for name, texts in read_groups(self.workload).items()}
        # The space keeps them new to the contenders, which were warmed up on the workload.
        measured = {
            template: [text + " " for text, _ in count.most_common(3)]
            for template, count in counts.items()
            if len(count) > 1
        }
        return suite_of(measured, measured)


def suite_of(measured: Groups, practice: Groups) -> Suite:
    """A practice query that is also measured gets a final newline, which makes it another text."""
    return Suite(
        measured,
        {
            template: [text + "\n" if text in texts else text for text in practice[template]]
            for template, texts in measured.items()
        },
    )


def read_groups(path: Path) -> Groups:
    """A query with no template is a template of its own, named after its line."""
    groups: Groups = {}
    with path.open(encoding="utf-8") as lines:
        for number, line in enumerate(lines, 1):
            entry = json.loads(line)
            groups.setdefault(entry.get("template", f"q{number:03}"), []).append(entry["query"])
    return dict(sorted(groups.items()))


def _gives_json_by_itself(text: str) -> bool:
    """SELECT or ASK, naming nothing that a contender might try to fetch."""
    try:
        query = parse_query(text)
    except FederationError:
        return False
    calls_out = any(isinstance(part, a.Service) for part in scope.walk(query.pattern))
    return query.form in ("SELECT", "ASK") and not query.dataset and not calls_out
