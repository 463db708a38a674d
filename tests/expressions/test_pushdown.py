"""Whatever an evaluator is trusted with, a real store of that kind evaluates as the evaluator does.

Each variable gets a few kinds of term at random, as if the dictionary had listed them.
"""

from collections import Counter, defaultdict
from itertools import pairwise

import pytest

from federator.expressions import aggregates, order
from federator.expressions.compiler import compile_condition, compile_term
from federator.expressions.environment import Environment
from federator.expressions.pushdown import facts
from federator.expressions.pushdown.base import Untrusted
from federator.expressions.pushdown.kinds import SPECIAL, UNKNOWN, kind_of
from federator.expressions.values.convert import respelled
from federator.sites.dialects import dialect_of
from federator.sparql import algebra as a
from federator.sparql.writer import write_expression, write_rows
from federator.terms import FALSE, TRUE, integer
from tests.expressions.generate import ALL_FORMS, POOLS, SCALE, SEED, VARIABLES, Generator, parsed
from tests.expressions.stores import has_no_order, is_same, select, values_on

SORTS = {variable: sort for sort, names in VARIABLES.items() for variable in names.split()}


class Trial:
    """One store, and one choice of kinds and terms after another."""

    def __init__(self, site, jena):
        self.dialect, self.jena = dialect_of(site), jena
        self.url = site.endpoints[0].url + "/query" * (site.kind == "oxigraph")
        self.random = Generator(SEED)
        key = str if self.dialect.compares_spellings else self.dialect.identity.key
        self.environment = Environment(term_key=key)
        self._by_kind = {}
        for sort, terms in POOLS.items():
            self._by_kind[sort] = defaultdict(list)
            held = values_on(self.url, "?x", ["?x"], [(term,) for term in terms])
            for term, as_held in zip(terms, held, strict=True):
                self._by_kind[sort][kind_of(term)].append(as_held)
        self.counts, self.differences = Counter(), []

    def draw(self, text, jena_order=True):
        """An evaluator for the variables of the text, these, and rows."""
        variables, known, pools = [v for v in SORTS if v in text], {}, []
        for variable in variables:
            by_kind = self._by_kind[SORTS[variable]]
            kinds = self.random.sample(
                sorted(by_kind), self.random.choice([1, 1, 1, 2, 3]) % len(by_kind) or 1
            )
            is_unknown = self.random.random() < 0.1
            known[variable] = facts.of_kinds(UNKNOWN if is_unknown else frozenset(kinds))
            pools.append(
                [term for kind in (by_kind if is_unknown else kinds) for term in by_kind[kind]]
            )
        rows = {tuple(self.random.choice([*pool * 9, ""]) for pool in pools) for _ in range(30)}
        evaluator = self.dialect.evaluator(known.__getitem__, self.jena, jena_order)
        return evaluator, variables, sorted(rows)

    def written(self, method, argument):
        try:
            written = method(argument)
        except Untrusted:
            return None
        self.counts[method.__name__] += 1
        return written

    def finish(self, **fewest):
        shown = self.differences[:: len(self.differences) // 25 + 1]
        assert not shown, "\n".join(map(str, shown))
        assert all(self.counts[name] >= count for name, count in fewest.items()), self.counts


@pytest.fixture(params=["oxigraph", "fuseki"])
def site(request):
    return request.getfixturevalue(f"{request.param}_sites")[0]


@pytest.mark.parametrize("jena", [False, True], ids=["standard", "jena"])
def test_values_and_conditions(site, jena):
    trial = Trial(site, jena)
    for form in ALL_FORMS * round(SCALE * (4 if site.kind == "oxigraph" else 1)):
        text = trial.random.filled(form, trial.random.choice([1, 1, 2]))
        expression, (evaluator, variables, rows) = parsed(text), trial.draw(text)
        if written := trial.written(evaluator.value, expression):
            evaluate = compile_term(expression, variables, jena)
            found = values_on(trial.url, write_expression(written), variables, rows)
            is_respelled = evaluator.facts(written).spelling == facts.CANONICAL
            for row, theirs in zip(rows, found, strict=True):
                ours = evaluate(row, trial.environment)
                if is_respelled:
                    ours, theirs = respelled(ours), respelled(theirs)
                if theirs is not None and not is_same(ours, theirs):
                    trial.differences.append((text, row, ours, theirs))
                elif ours and not _may_be(evaluator.facts(expression), ours):
                    trial.differences.append((text, row, ours, evaluator.facts(expression)))
            continue
        exact = trial.written(evaluator.condition, expression)
        if written := exact or trial.written(evaluator.prefilter, expression):
            holds = compile_condition(expression, variables, jena)
            test = write_expression(a.Call("IF", (written, TRUE, FALSE)))
            for row, theirs in zip(rows, values_on(trial.url, test, variables, rows), strict=True):
                ours = holds(row, trial.environment)
                if theirs is not None and ours != (theirs == TRUE) and (ours or exact):
                    trial.differences.append((f"FILTER {text}", row, ours, theirs))
    trial.finish(value=50)


def _may_be(known, term):
    """Computed values are only bounded by family, and by the kinds that stores stumble on."""
    families = ["numeral string wide", "tagged regional wideTagged", f"float double {SPECIAL}"]
    families += ["small integer long decimal fineDecimal huge"]
    kind = kind_of(term)
    if kind == "other" and term.endswith(("float>", "double>")):
        return known.may_be({"other", SPECIAL}) or not term.startswith(('"NaN', '"-0.0"', '"-0.0e'))
    family = next((each.split() for each in families if kind in each.split()), [kind])
    return known.may_be({"other", *family}) or kind == "other"


@pytest.mark.parametrize("jena_order", [False, True], ids=["time line", "jena"])
def test_sort_keys(site, jena_order):
    trial = Trial(site, jena_order)
    texts = ["?x", "?x", "?n", "?n", "?s", "?t", "(?n / 0e0)", "xsd:double(STR(?x))", "(?n + ?m)"]
    for text in texts * round(SCALE * (30 if site.kind == "oxigraph" else 2)):
        expression, (evaluator, variables, rows) = parsed(text), trial.draw(text, jena_order)
        if not (keys := trial.written(evaluator.sort_keys, expression)):
            continue
        table = write_rows([(integer(number), *row) for number, row in enumerate(rows)])
        by = " ".join(f"ASC({write_expression(key)})" for key in keys)
        query = f"SELECT ?i {{ VALUES (?i {' '.join(variables)}) {{ {table} }} }} ORDER BY {by}"
        evaluate = compile_term(expression, variables, jena_order)
        terms = [
            evaluate(rows[int(i.split('"')[1])], trial.environment)
            for (i,) in select(trial.url, query)
        ]
        ranks = order.ranks(set(terms), jena_order)
        for first, second in pairwise(terms):
            if ranks[first] > ranks[second] and not has_no_order(terms):
                trial.differences.append((text, first, second))
    trial.finish(sort_keys=10 * (jena_order or site.kind == "oxigraph"))


@pytest.mark.parametrize("jena", [False, True], ids=["standard", "jena"])
def test_aggregates(site, jena):
    jena_order = jena or site.kind == "fuseki"
    trial = Trial(site, jena)
    names = ["SUM", "AVG", "MIN", "MAX", "SAMPLE", "GROUP_CONCAT"]
    for name in names * round(SCALE * (40 if site.kind == "oxigraph" else 8)):
        text = trial.random.choice(["?x", "?n", "?n", "?s", "(?n + 1)"])
        evaluator, variables, rows = trial.draw(text, jena_order)
        rows = trial.random.choices(rows, k=trial.random.choice([0, 1, 2, 3]))
        if not (written := trial.written(evaluator.aggregate, a.Aggregate(name, parsed(text)))):
            continue
        table = f"VALUES ({' '.join(variables)}) {{ {write_rows(rows)} }}"
        head = f"({name}({write_expression(written.argument)}) AS ?v) (COUNT(*) AS ?c)"
        # Oxigraph has no row for an aggregate over what it can tell is empty.
        [(theirs, _)] = select(trial.url, f"SELECT {head} {{ {table} }}") or [(None, 0)]
        terms = [compile_term(parsed(text), variables, jena)(r, trial.environment) for r in rows]
        if name == "GROUP_CONCAT":
            ours = aggregates.group_concat(terms, " ", jena)
        else:
            ours = aggregates.aggregate(name, Counter(terms), jena_order)
        if theirs is None or (name in ("MIN", "MAX") and has_no_order(terms)):
            continue
        if not is_same(respelled(ours), respelled(theirs), 1e-6):
            if trial.environment.term_key(ours) != trial.environment.term_key(theirs):
                trial.differences.append((name, text, terms, ours, theirs))
    trial.finish(aggregate=30)
