"""Random graphs, workloads and queries over a tiny vocabulary, so that most patterns match."""

import re

PREFIX = "PREFIX : <http://example.org/> "
NODES = [f":n{number}" for number in range(7)]
LINKS = [":p", ":q", ":r", ":s"]
VALUES = ["1", "2", "3", "2.5", '"a"', '"b"@en', '""']
VARIABLES = ["?a", "?b", "?c", "?d"]


def graph(random):
    def triples(count):
        nodes = NODES + ["_:x", "_:y"] * with_blank_nodes
        links = [
            (random.choice(nodes), random.choice(LINKS), random.choice(nodes)) for _ in range(count)
        ]
        values = [(random.choice(nodes), ":v", random.choice(VALUES)) for _ in range(count // 5)]
        numbers = [
            (random.choice(nodes), ":w", str(random.randint(1, 4))) for _ in range(count // 5)
        ]
        return "".join(f"{s} {p} {o} .\n" for s, p, o in links + values + numbers)

    with_blank_nodes = random.random() < 0.5
    # Every node is in the default graph: Oxigraph has no zero-length path from one that is not.
    everyone = "".join(f"{node} a :Node .\n" for node in NODES)
    named = "".join(f"<http://example.org/g#{n}> {{ {triples(12)} }}\n" for n in (1, 2))
    return f"{PREFIX}\n{everyone}{triples(random.randint(25, 55))}{named}"


def template(random):
    """A connected pattern, with `{}` wherever a query puts a constant."""
    vertices, edges = ["?a"], []
    for _ in range(random.randint(2, 4)):
        old = random.choice(vertices)
        if random.random() < 0.2 or len(vertices) == len(VARIABLES):
            new = random.choice(vertices)
        else:
            vertices.append(new := VARIABLES[len(vertices)])
        subject, object_ = random.sample([old, new], 2)
        edges.append(f"{subject} {random.choice(LINKS[:3])} {object_} .")
    return " ".join(edges), random.sample(
        vertices, min(random.choice([1, 1, 2]), len(vertices) - 1)
    )


def instance(random, shape, nodes=NODES, keep=0.0):
    text, slots = shape
    for slot in slots:
        if random.random() >= keep:
            text = text.replace(slot, random.choice(nodes))
    return text


def workload(random, shapes):
    return [
        f"{PREFIX}SELECT * {{ {instance(random, shape, NODES[:2])} }}"
        for shape in shapes
        for _ in range(12)
    ]


class Queries:
    def __init__(self, random, shapes):
        self.random, self.shapes, self.fresh = random, shapes, 0

    def variable(self):
        return self.random.choice(VARIABLES)

    def new_variable(self):
        self.fresh += 1
        return f"?z{self.fresh}"

    def triple(self):
        choice, chance = self.random.choice, self.random.random
        subject = choice(NODES) if chance() < 0.15 else self.variable()
        predicate = choice([*LINKS, *LINKS, ":v", ":w", "?p"]) if chance() < 0.97 else ":absent"
        constants = VALUES if predicate in (":v", ":w") else NODES
        return (
            f"{subject} {predicate} {choice(constants) if chance() < 0.15 else self.variable()} ."
        )

    def bgp(self):
        if self.shapes and self.random.random() < 0.4:
            text = instance(self.random, self.random.choice(self.shapes), NODES[:4], keep=0.4)
            return text + (self.triple() if self.random.random() < 0.4 else "")
        return " ".join(self.triple() for _ in range(self.random.choice([1, 1, 2, 2, 3])))

    def path(self):
        p, q = self.random.sample(LINKS, 2)
        path = self.random.choice(
            [
                f"{p}+",
                f"{p}*",
                f"{p}?",
                f"({p}|{q})+",
                f"{p}/{q}*",
                f"^{p}/{q}",
                f"({p}/^{q})+",
                f"!({p}|{q})",
            ]
        )
        ends = [self.variable(), self.random.choice([*VARIABLES, *NODES[:3]])]
        self.random.shuffle(ends)
        return f"{ends[0]} {path} {ends[1]} ."

    def condition(self, depth):
        x, y, node = self.variable(), self.variable(), self.random.choice(NODES)
        if depth > 0 and self.random.random() < 0.35:
            inner = self.bgp()
            if self.random.random() < 0.5:
                inner += self.random.choice(
                    [f" FILTER({x} != {y})", f" OPTIONAL {{ {self.triple()} }}"]
                )
            return f"{self.random.choice(['', 'NOT '])}EXISTS {{ {inner} }}"
        if depth > 0 and self.random.random() < 0.25:
            operator = self.random.choice(["&&", "||"])
            return f"({self.condition(depth - 1)} {operator} {self.condition(depth - 1)})"
        return self.random.choice(
            [
                *(
                    f"{x} != {y}",
                    f"{x} = {y}",
                    f"{x} = {node}",
                    f"{x} IN ({node}, :n1)",
                    f"{x} != {node}",
                ),
                *(f"BOUND({x})", f"!BOUND({x})", f"isIRI({x})", f"isBlank({x})"),
                *(
                    f"(isNumeric({x}) && {x} > 1)",
                    f'(isIRI({x}) && STR({x}) > "http://example.org/n2")',
                ),
            ]
        )

    def group(self, depth):
        if depth == 0:
            return self.path() if self.random.random() < 0.15 else self.bgp()
        left, right = self.group(depth - 1), self.group(self.random.randrange(depth))
        x, y = self.random.sample(VARIABLES, 2)
        match self.random.randrange(12):
            case 0:
                return f"{{ {left} }} {{ {right} }}"
            case 1:
                return f"{{ {left} }} UNION {{ {right} }}"
            case 2:
                return f"{{ {left} }} OPTIONAL {{ {right} }}"
            case 3:
                return f"{{ {left} }} OPTIONAL {{ {right} FILTER({self.condition(1)}) }}"
            case 4:
                return f"{{ {left} }} MINUS {{ {right} }}"
            case 5 | 6:
                return f"{left} FILTER({self.condition(2)})"
            case 7:
                value = self.random.choice([x, f"COALESCE({x}, {y})", f"isBlank({x})", ":n1"])
                return f"{{ {left} }} BIND({value} AS {self.new_variable()})"
            case 8:
                cells = [*NODES[:3], "UNDEF"]
                rows = " ".join(
                    f"({self.random.choice(cells)} {self.random.choice(cells)})" for _ in "abc"
                )
                return f"{{ {left} }} VALUES ({x} {y}) {{ {rows} }}"
            case 9:
                distinct = self.random.choice(["", "DISTINCT"])
                return f"{{ {left} }} {{ SELECT {distinct} {x} {y} {{ {right} }} }}"
            case 10:
                counted = (
                    f"SELECT {x} (COUNT(*) AS {self.new_variable()}) {{ {right} }} GROUP BY {x}"
                )
                return f"{{ {left} }} {{ {counted} }}"
        name = self.random.choice(["?g", "<http://example.org/g#1>"])
        inner = self.bgp() + self.random.choice(["", f" OPTIONAL {{ {self.triple()} }}"])
        return f"{{ {left} }} GRAPH {name} {{ {inner} }}"

    def aggregation(self, depth):
        """A grouping over joins of stars, where the sites can aggregate each star beforehand."""
        choice = self.random.choice
        x, y, z = self.random.sample(VARIABLES, 3)
        numbers = choice([f"{x} :w ?n", f"OPTIONAL {{ {x} :w ?n }}", f"{x} :w ?n ; :p {y}"])
        parts = [f"{{ {self.group(depth)} }}", f"{y} {choice(LINKS)} {x} .", numbers]
        if self.random.random() < 0.3:
            parts.append(choice([f"FILTER({self.condition(1)})", f"MINUS {{ {self.bgp()} }}"]))
        aggregates = [
            *("COUNT(*)", f"COUNT({y})", f"COUNT({z})", f"COUNT(DISTINCT {x})", "COUNT(?n)"),
            *("SUM(COALESCE(?n, 7))", f"SUM(IF(BOUND({z}), COALESCE(?n, 0), 2))"),
        ]
        if not numbers.startswith("OPTIONAL"):
            aggregates += ["SUM(?n)", "AVG(?n)", "MAX(?n)", "SUM(DISTINCT ?n)", "AVG(?n * 2)"]
        chosen = self.random.sample(aggregates, self.random.randint(1, 3))
        columns = " ".join(f"({each} AS {self.new_variable()})" for each in chosen)
        keys = " ".join(self.random.sample([x, y, z], choice([0, 1, 1, 2])))
        grouping = f"GROUP BY {keys}" if keys else ""
        return f"{PREFIX}SELECT {keys} {columns} {{ {' '.join(parts)} }} {grouping}", False

    def census(self):
        """A question about one triple pattern, which the dictionary may be able to answer."""
        triple = self.random.choice(["?s ?p ?o", "?s a ?o", "?s :p ?o", "?s a :Node", "?s ?p ?s"])
        key = self.random.choice(["?p", "?o"])
        return PREFIX + self.random.choice(
            [
                f"SELECT (COUNT(*) AS ?n) {{ {triple} }}",
                f"SELECT {key} (COUNT(?s) AS ?n) {{ {triple} }} GROUP BY {key}",
                f"SELECT DISTINCT {key} {{ {triple} }}",
                f"SELECT (COUNT(DISTINCT {key}) AS ?n) (COUNT(DISTINCT ?s) AS ?m) {{ {triple} }}",
                f"SELECT (COUNT(*) AS ?n) {{ GRAPH ?g {{ {triple} }} }}",
            ]
        ), False

    def query(self, depth):
        """The text, and whether the order of its rows is fixed."""
        body = self.group(depth)
        x, y = self.random.sample(VARIABLES, 2)
        limit = f"LIMIT {self.random.randint(1, 6)} OFFSET {self.random.choice([0, 0, 2])}"
        distinct = self.random.choice(["", "DISTINCT"])
        match self.random.randrange(10):
            case 0:
                return f"{PREFIX}ASK {{ {body} }}", False
            case 1:
                return f"{PREFIX}CONSTRUCT {{ {x} :made {y} }} {{ {body} }}", False
            case 2:
                body = f"{{ {body} }} FILTER(!BOUND({x}) || !isLiteral({x}))"
                return (
                    f"{PREFIX}SELECT {distinct} {x} {{ {body} }} ORDER BY DESC({x}) {limit}",
                    True,
                )
            case 3:
                sums = "(SUM(?n) AS ?sum) (AVG(?n) AS ?mean) (MIN(?n) AS ?min)"
                counts = f"(COUNT({distinct} {y}) AS ?count) (COUNT({distinct} *) AS ?all)"
                key, grouping = self.random.choice([("", ""), (x, f"GROUP BY {x}")])
                body = f"{{ SELECT * {{ {body} }} }} {x} :w ?n"  # Oxigraph's * counts path steps
                return f"{PREFIX}SELECT {key} {sums} {counts} {{ {body} }} {grouping}", False
            case 4 | 5:
                return f"{PREFIX}SELECT {distinct} {x} {y} {{ {body} }}", False
            case 6:
                sliced = f"SELECT {distinct} {x} {{ {body} }} {limit}"
                return f"{PREFIX}SELECT (COUNT(*) AS ?count) {{ {sliced} }}", False
        return f"{PREFIX}SELECT * {{ {body} }}", False


def with_other_constants(random, query):
    """Other nodes, bounds and limits, so that it may be answered by the first one's plan."""
    renamed = dict(zip(NODES, random.sample(NODES, len(NODES)), strict=True))
    query = re.sub(r":n\d", lambda match: renamed[match[0]], query)
    return re.sub(r"(?<=[T>] )[1-9](?=[ )]|$)", lambda _: str(random.randint(1, 4)), query)
