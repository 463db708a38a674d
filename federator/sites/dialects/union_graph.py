"""The user's default graph on a store that serves the union of all graphs, ours included."""

from collections.abc import Callable

from federator.catalog.site_config import DefaultView
from federator.sparql import algebra as a
from federator.sparql.scope import variables_in
from federator.terms import RESERVED_PREFIX, integer, literal

IGNORES_FROM = f"ASK FROM <{RESERVED_PREFIX}no-graph> {{ ?s ?p ?o }}"


def is_ours(graph_variable: str) -> a.Expression:
    """The test for a graph that a load has made."""
    return a.Call("STRSTARTS", (a.Call("STR", (graph_variable,)), literal(RESERVED_PREFIX)))


def view(
    kind: DefaultView, triple: a.Triple, unnamed_graph: str | None, fresh: Callable[[], str]
) -> a.Pattern:
    """A pattern for the triple that no graph of ours can match. Its rows may repeat."""
    bgp, variables = a.Bgp((triple,)), variables_in(triple)
    if kind in ("plain", "distinct"):
        return bgp
    in_a_graph = a.Graph(bgp, graph := fresh())
    if kind == "graphs":
        theirs: a.Pattern = a.Filter(in_a_graph, a.Call("!", (is_ours(graph),)))
        if unnamed_graph:
            theirs = a.Union((theirs, a.Graph(bgp, f"<{unnamed_graph}>")))
        return a.Project(theirs, variables)
    # The union has a triple once for each graph, so the user's are those that outnumber ours.
    weight, total = fresh(), fresh()
    ours = a.Filter(in_a_graph, is_ours(graph))
    weighed = a.Union((a.Extend(bgp, weight, integer(1)), a.Extend(ours, weight, integer(-1))))
    summed = a.Group(weighed, variables, ((total, a.Aggregate("SUM", weight)),))
    return a.Project(a.Filter(summed, a.Call(">", (total, integer(0)))), variables)
