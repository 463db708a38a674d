"""Reduce a query log to weighted shapes, in memory that does not grow with the log."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from federator.catalog.dictionary import Edge, Scope
from federator.errors import FederationError
from federator.terms import is_variable
from loader.workload.model import (
    OTHER,
    Binding,
    Block,
    Component,
    Form,
    FormUsage,
    QueryShape,
    Workload,
)
from loader.workload.reading import read_queries
from loader.workload.report import WorkloadReport
from loader.workload.templates import ParsedForm, Templates, respell

__all__ = ["Workload", "summarise", "summarise_queries"]

# The tables of forms and of constants grow to twice this, and then lose their rarest entries.
_CAPACITY = 10_000
_MAX_SAMPLE = 3000
_MAX_CONSTANT = 1000
_PROGRESS_EVERY = 5000


def summarise(
    paths: Iterable[str | Path],
    on_progress: Callable[[int], None] | None = None,
    encoding: str | None = None,
) -> Workload:
    """Read query logs of any supported format. `on_progress` gets the queries mined so far."""
    report = WorkloadReport()
    return summarise_queries(read_queries(paths, report, encoding), report, on_progress)


def summarise_queries(
    queries: Iterable[tuple[str, int]],
    report: WorkloadReport | None = None,
    on_progress: Callable[[int], None] | None = None,
) -> Workload:
    """From query texts, each with the number of times it was asked."""
    report = WorkloadReport() if report is None else report
    templates, tally = Templates(), _Tally()
    for position, (text, count) in enumerate(queries, 1):
        found = templates.read(text, report.default_graphs)
        if isinstance(found, FederationError):
            report.skip_error(found, text, count)
            refusal = templates.refusal(found, text)
        else:
            refusal = found[0].refusal
            if count > 0:
                tally.add(*found, text, count)
        if refusal and count > 0:
            report.refuse(refusal, text, count)
        if on_progress and position % _PROGRESS_EVERY == 0:
            on_progress(tally.queries)
    return tally.workload(report)


def _filled(template: tuple[Block, ...], constants: list[str]) -> tuple[Block, ...]:
    """With the query's constants in place of their numbers."""

    def term(vertex: str) -> str:
        if is_variable(vertex):
            return vertex
        constant = constants[int(vertex)]
        return (len(constant) <= _MAX_CONSTANT and respell(constant)) or f"<{vertex}>"

    return tuple(
        block._replace(triples=tuple((term(s), p, term(o)) for s, p, o in block.triples))
        for block in template
    )


class _Tally:
    def __init__(self) -> None:
        self.queries = 0
        self.forms: dict[Form, FormUsage] = {}
        self.shapes: dict[str, tuple[tuple[Edge, ...], Scope]] = {}
        self.constants: dict[tuple[Component, tuple[str, ...]], int] = {}

    def add(self, known: ParsedForm, constants: list[str], text: str, count: int) -> None:
        self.queries += count
        form, shapes, _, template = known.normalised
        if usage := self.forms.get(form):
            usage.count += count
        else:
            if len(self.forms) >= 2 * _CAPACITY:
                self._forget_rare_forms()
            self.forms[form] = FormUsage(count, text[:_MAX_SAMPLE], _filled(template, constants))
            self.shapes.update(zip((part.code for part in form.parts), shapes, strict=True))
        if len(text) > _MAX_CONSTANT:
            constants = [term if len(term) <= _MAX_CONSTANT else OTHER for term in constants]
        for part, positions in zip(form.parts, known.positions, strict=True):
            if positions:
                key = (part, tuple([constants[index] for index in positions]))
                self.constants[key] = self.constants.get(key, 0) + count
        if len(self.constants) >= 2 * _CAPACITY:
            self._forget_rare_constants()

    def workload(self, report: WorkloadReport) -> Workload:
        forms = dict(sorted(self.forms.items(), key=lambda entry: (-entry[1].count, entry[0])))
        counts: Counter[str] = Counter()
        samples: dict[str, str] = {}
        unexplained: Counter[Component] = Counter()
        for form, usage in forms.items():
            for code in dict.fromkeys(part.code for part in form.parts):
                counts[code] += usage.count
                samples.setdefault(code, usage.sample)
            for part in form.parts:
                unexplained[part] += usage.count
        bindings: dict[str, Counter[Binding]] = defaultdict(Counter)
        for (part, values), count in sorted(self.constants.items()):
            if count := min(count, unexplained[part]):
                unexplained[part] -= count
                binding = tuple(zip(part.fixed, map(respell, values), strict=True))
                bindings[part.code][binding] += count
        for part, count in (+unexplained).items():
            bindings[part.code][tuple((vertex, OTHER) for vertex in part.fixed)] += count
        shapes = {
            code: QueryShape(edges, count, dict(bindings[code]), samples[code], scope)
            for code, count in counts.most_common()
            for edges, scope in [self.shapes[code]]
        }
        return Workload(self.queries, shapes, forms, report)

    def _forget_rare_forms(self) -> None:
        ranked = sorted(self.forms.items(), key=lambda entry: -entry[1].count)
        self.forms = dict(ranked[:_CAPACITY])
        self.shapes = {p.code: self.shapes[p.code] for form in self.forms for p in form.parts}

    def _forget_rare_constants(self) -> None:
        """The Misra-Gries step: all lose alike, so that a late favourite can still get in."""
        loss = sorted(self.constants.values())[-_CAPACITY]
        self.constants = {key: n - loss for key, n in self.constants.items() if n > loss}
