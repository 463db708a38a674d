"""Random queries over awkward literals: the answer is one Fuseki's, wherever it is computed."""

import json
import re
from collections import Counter, defaultdict
from contextlib import AsyncExitStack

import pytest
import requests

import loader
from federator.engine.engine import Engine
from federator.engine.options import EngineOptions
from federator.errors import SiteError
from federator.expressions.order import time_line_key
from federator.expressions.pushdown.kinds import kind_of
from federator.expressions.values.convert import respelled
from federator.terms import XSD, literal
from tests.expressions.generate import POOLS, PREFIXES, SCALE, SEED, VARIABLES, Generator
from tests.expressions.stores import has_no_order
from tests.support.serving import answer_of

SUBJECTS = 14
SORTS = {variable: sort for sort, names in VARIABLES.items() for variable in names.split()}
# `$p` and `$q` are predicates with terms of one sort. `$where` binds the expressions' variables.
SHAPES = [
    "SELECT * { $where FILTER($b) }",
    "SELECT * { $where FILTER($b) }",
    "SELECT * { ?a $p ?v ; :group ?g FILTER(?g = :g0 || ?v IN ($held, $held) || ?v > $held) }",
    "SELECT * { ?a $p ?v FILTER(sameTerm(?v, $held)) }",
    "SELECT * { ?a $p|$q ?v FILTER(?v = $held) }",
    "SELECT ?a ?v { $where BIND($e AS ?v) }",
    "SELECT ?a ?v ?w { $where BIND($n AS ?v) BIND(?v * 2 > 3 AS ?w) }",
    "SELECT ?a ?c { ?a :next ?c OPTIONAL { $where FILTER($b) BIND(1 AS ?one) } FILTER(?one) }",
    "SELECT * { ?a $p ?v OPTIONAL { ?a $q ?w FILTER(?v < ?w || ?v = ?w) } }",
    "SELECT DISTINCT ?v { $where BIND($e AS ?v) }",
    "SELECT ?v (COUNT(*) AS ?k) { $where } GROUP BY ($e AS ?v)",
    "SELECT ?a (COUNT(DISTINCT ?v) AS ?k) { ?a :next?/($p|$q) ?v } GROUP BY ?a",
    "SELECT ?a ?c { ?a $p ?v . ?c $q ?v }",
    "SELECT ?a { ?a $p ?v MINUS { ?c $q ?v } }",
    "SELECT ?a { ?a $p ?v FILTER NOT EXISTS { ?c $q ?v } }",
    "SELECT ?v { ?a $p ?v } ORDER BY $direction(?v) LIMIT 5",
    "SELECT ?v { ?a $p|$q ?v } ORDER BY $direction(?v)",
    "SELECT (MIN(?v) AS ?least) (MAX(?v) AS ?most) { ?a $p ?v }",
    "SELECT ?g ($aggregate(?v) AS ?w) { ?a :group ?g ; $summed ?v } GROUP BY ?g",
    "SELECT ?a ($aggregate(?v) AS ?w) { ?a :next?/$summed ?v } GROUP BY ?a",
    "SELECT ?a (GROUP_CONCAT(?v) AS ?w) { ?a $p ?v } GROUP BY ?a",
]
AGGREGATES = ["SUM", "SUM", "AVG", "AVG", "MEDIAN", "STDEV", "VAR_POP"]
# Jena's faults with durations are not copied: see test_against_fuseki.
DURATION_ARITHMETIC = re.compile(r"(\?d|uration>|\?t|\?u)\)* [-+*/] |[-+] \(*(\?d|\"-?P)|Duration")


class Case:
    """A graph with a predicate for each kind of term, and some with a mix, and queries on it."""

    def __init__(self, folder):
        self.random = random = Generator(SEED)
        self.predicates, self.terms, self.summed = defaultdict(list), {}, []
        lines = [
            f":s{n} :next :s{(n + 5) % SUBJECTS} ; :group :g{n % 3} ." for n in range(SUBJECTS)
        ]
        for sort in VARIABLES:
            by_kind = defaultdict(list)
            for term in POOLS[sort]:
                by_kind[kind_of(term)].append(term)
            mixes = [sum(random.sample([*by_kind.values()] * 2, 2), []) for _ in range(4)]
            mixes += [POOLS[sort] + ["_:b"] * 9 * (sort == "x")] * 2
            for terms in [*(by_kind.values() if sort != "x" else ()), *mixes]:
                self.predicates[sort].append(name := f":{sort}{len(self.terms)}")
                self.terms[name] = random.choices(terms, k=SUBJECTS)
                lines += [f":s{n} {name} {term} ." for n, term in enumerate(self.terms[name])]
                if sort == "n" and not re.search("float|double|[0-9]{10}", "".join(terms)):
                    self.summed.append(name)  # the order of floating-point sums is left open
        self.data = folder / "data.ttl"
        self.data.write_text(PREFIXES + "\n".join(lines), encoding="utf-8")

    def query(self):
        random, shape = self.random, self.random.choice(SHAPES)
        depth = random.choice([1, 1, 2])
        p, q = random.choices(self.predicates[random.choice("nstdx")], k=2)
        parts = {"$p": p, "$q": q, "$summed": random.choice(self.summed)}
        parts |= {"$direction": random.choice(["ASC", "DESC"])}
        parts |= {"$aggregate": random.choice(AGGREGATES)}
        parts["$held"] = random.choice(self.terms[p]).replace("_:b", '"abc"')
        sorts = {"$b": "b", "$n": "n", "$e": random.choice("nsbx")}
        parts |= {name: random.expression(sort, depth) for name, sort in sorts.items()}
        used = " ".join(parts[name] for name in sorts if name in shape)
        terms = [term for name in ("$p", "$q") if name in shape for term in self.terms[parts[name]]]
        is_ordered = re.search("ORDER|MIN\\(", shape)
        if DURATION_ARITHMETIC.search(used) or (is_ordered and has_no_order(terms)):
            return self.query()
        parts["$where"] = "?a :next ?b . " + " ".join(
            f"{random.choice(['?a', '?a', '?b'])} {random.choice(self.predicates[sort])} {each} ."
            for each, sort in SORTS.items()
            if each in used
        )
        return PREFIXES + re.sub(r"\$[a-z]+", lambda name: parts[name[0]], shape)

    def load(self, folder, sites, knows_kinds=True):
        loader.load(self.data, dir=folder, sites=sites)
        for path in [] if knows_kinds else folder.rglob("dictionary*.json"):
            path.write_text(re.sub(r',\s*"object_kinds":\s*\[[^]]*]', "", path.read_text()))
        return folder


def rows_of(document, query, key):
    """Blank nodes have no label, also as text, and a computed double has 12 digits."""

    def term(cell):
        if cell["type"] != "literal":
            return cell["value"] * (cell["type"] == "uri")
        text, datatype = cell["value"], cell.get("datatype", XSD + "string")
        if re.search("STDEV|VAR_POP", query) and datatype == XSD + "double":
            return f"{float(text):.9g}"
        written = literal(re.sub(r"_:[-\w]+", "_:", text), datatype)
        return key(respelled(written) if "E" in text else written) + cell.get("xml:lang", "")

    bindings = document["results"]["bindings"]
    rows = [tuple(sorted((name, term(cell)) for name, cell in row.items())) for row in bindings]
    return rows if "ORDER" in query else Counter(rows)


async def engines(stack, folder):
    """One that pushes down what it can, and one that evaluates everything itself."""
    options = (EngineOptions(optimise=optimise) for optimise in (True, False))
    return [await stack.enter_async_context(Engine.open(folder, each)) for each in options]


async def answer(engine, query, jena, key=str):
    body, _ = await answer_of(engine, query, jena=jena)
    return rows_of(json.loads(body), query, key)


def shows_a_label(query):
    """Whether the answer may depend on the label of a blank node, which each store chooses."""
    return re.search(r"(\w|\) [<>]=? )\(*(STR\(|\()*STR\(.*\?[xy]", query.partition("SELECT")[2])


def report(query, ours, theirs):
    extra, missing = (Counter(a) - Counter(b) for a, b in ((ours, theirs), (theirs, ours)))
    return f"{query.partition('SELECT')[2]}\n  + {list(extra)[:2]}\n  - {list(missing)[:2]}"


async def test_the_answer_is_that_of_one_fuseki(one_fuseki, fuseki_sites, tmp_path):
    case, wrong, with_rows = Case(tmp_path), [], 0
    one_fuseki.hold(case.data.read_text(encoding="utf-8"))
    async with AsyncExitStack() as stack:
        one, _ = await engines(stack, case.load(tmp_path / "one", fuseki_sites[:1]))
        several = await engines(stack, case.load(tmp_path / "three", fuseki_sites[1:]))
        for _ in range(round(90 * SCALE)):
            if shows_a_label(query := case.query()):
                continue
            # Jena's optimiser repeats a row that passes two tests of a disjunction.
            unoptimised = query.replace("FILTER(", "FILTER COALESCE(")
            try:
                response = requests.post(
                    one_fuseki.endpoint().url, {"query": unoptimised}, timeout=20
                )
                expected = rows_of(response.json(), query, str)
            except requests.JSONDecodeError:
                continue  # Jena refuses an invalid pattern, and fails on some operands
            with_rows += bool(expected)
            for place, engine in enumerate((one, *several)):
                if (found := await answer(engine, query, True)) != expected:
                    wrong.append(f"engine {place}: {report(query, found, expected)}")
    assert not wrong, "\n".join(wrong[:25])
    assert with_rows > 40


@pytest.mark.parametrize("knows_kinds", [True, False], ids=["kinds known", "format 1"])
async def test_the_answer_does_not_depend_on_the_plan(sites, knows_kinds, tmp_path):
    case, wrong, with_rows = Case(tmp_path), [], 0
    is_fuseki = sites[0].kind == "fuseki"
    async with AsyncExitStack() as stack:
        pushing, local = await engines(stack, case.load(tmp_path / "f", sites[:3], knows_kinds))
        statistics = (await pushing.current()).cluster.statistics
        assert bool(statistics.any_predicate.object_kinds) == knows_kinds
        key = statistics.dialects.distinct_key
        for number in range(round(SCALE * (40 if is_fuseki else 150))):
            query, jena = case.query(), not is_fuseki and number % 2 == 0
            if jena and "REGEX" in query or jena and "REPLACE" in query:
                jena = False  # an invalid pattern would be refused
            expected = await answer(local, query, jena, key)
            with_rows += bool(expected)
            try:
                found = await answer(pushing, query, jena, key)
            except SiteError as error:
                found = [str(error)]
            if found != expected and not _ties_may_differ(
                query, found, expected, jena or is_fuseki
            ):
                wrong.append(f"{jena=} {report(query, found, expected)}")
    assert not wrong, "\n".join(wrong[:25])
    assert with_rows > 20


def _ties_may_differ(query, found, expected, jena_order):
    """On the time line, equal values of different types tie, and either may come first."""
    if jena_order or not re.search("ORDER|MIN\\(", query):
        return False
    terms = [[term for row in rows for _, term in row] for rows in (found, expected)]
    keys = [[time_line_key(t) if t[:1] == '"' and t[-1] in '">' else t for t in ts] for ts in terms]
    return keys[0] == keys[1]
