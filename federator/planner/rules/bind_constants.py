"""Turn a test for given IRIs into a lookup of them.

?s :p ?o FILTER(?s = :a)           becomes    :a :p ?o BIND(:a AS ?s)
?s :p ?o FILTER(?s IN (:a, :b))    becomes    VALUES ?s { :a :b } ?s :p ?o
"""

from federator.planner.context import PlanningContext
from federator.sparql import algebra as a
from federator.sparql import scope
from federator.terms import is_variable


def bind_constants(pattern: a.Pattern, context: PlanningContext) -> a.Pattern:
    """Replace every test of a certainly bound variable against a list of IRIs."""
    if isinstance(pattern, a.Service):
        return pattern
    pattern = scope.map_children(pattern, lambda child: bind_constants(child, context))
    if not isinstance(pattern, a.Filter):
        return pattern
    inner, bound = pattern.pattern, scope.certain(pattern.pattern)
    choices: dict[str, list[str]] = {}
    remaining = []
    for condition in scope.conjuncts(pattern.condition):
        test = _membership(condition)
        if test and test[0] in bound and test[0] not in choices:
            choices[test[0]] = list(dict.fromkeys(test[1]))
        else:
            remaining.append(condition)
    fixed = {variable: iris[0] for variable, iris in choices.items() if len(iris) == 1}
    if isinstance(inner, a.Bgp):
        get = fixed.get
        inner = a.Bgp(tuple((get(s, s), get(p, p), get(o, o)) for s, p, o in inner.triples))
    elif isinstance(inner, a.Graph) and inner.name in fixed.keys() - scope.mentioned(inner.pattern):
        fixed = {inner.name: fixed[inner.name]}
        inner = a.Graph(inner.pattern, fixed[inner.name])
    else:
        fixed = {}
    tables = [
        a.Values((variable,), tuple((iri,) for iri in iris))
        for variable, iris in choices.items()
        if variable not in fixed
    ]
    inner = a.Join((*tables, inner)) if tables else inner
    for variable, iri in fixed.items():
        inner = a.Extend(inner, variable, iri)
    return scope.filtered(inner, remaining)


def _membership(condition: a.Expression) -> tuple[str, list[str]] | None:
    """The variable and the IRIs, if the condition holds exactly when it is one of them."""
    match condition:
        case a.Call("=" | "SAMETERM", (str(left), str(right))) if is_variable(right):
            return _membership(a.Call("IN", (right, left)))
        case a.Call("=" | "SAMETERM" | "IN", (str(variable), *options)) if is_variable(variable):
            iris = [option for option in options if isinstance(option, str) and option[0] == "<"]
            return (variable, iris) if len(iris) == len(options) else None
        case a.Call("||", alternatives):
            tests = [test for each in alternatives if (test := _membership(each))]
            if len(tests) == len(alternatives) and len({test[0] for test in tests}) == 1:
                return tests[0][0], [iri for test in tests for iri in test[1]]
    return None
