"""No store's status 200 means a whole answer, so every request asks for one more row.

It comes only if the graphs that the request reads exist, and on Fuseki last. An answer without it
was cut short, or is from a site that has lost its data.
"""

from collections.abc import Container
from typing import NamedTuple

from federator.terms import RESERVED_PREFIX

END = f"<{RESERVED_PREFIX}end>"
LOST_OR_CUT = (
    "its answer has no end marker: it has lost its graphs (was it restarted empty?), or it cut "
    "the answer short. `sparql-loader verify` tells which"
)


class Select(NamedTuple):
    variables: tuple[str, ...]  # at least one
    body: str  # a group
    graphs: tuple[str, ...] = ()  # that must not be empty; "" is the default graph

    def text(self, found_by_name: Container[str] = ()) -> str:
        """The graphs in `found_by_name` get a quicker test: the store lists no empty graph."""
        first = self.variables[0]
        triple = f"{first}_s {first}_p {first}_o"
        checks = "".join(
            [
                f" FILTER EXISTS {{ GRAPH <{graph}> {{ {triple} }} }}"
                if graph
                else f" FILTER EXISTS {{ {triple} }}"
                for graph in self.graphs
                if graph not in found_by_name
            ]
        )
        names = "".join([f"GRAPH <{g}> {{}} " for g in self.graphs if g in found_by_name])
        # On Virtuoso, a branch that is only a VALUES block empties the whole UNION.
        row = f"VALUES {first} {{ {END} }}" if checks else f"BIND({END} AS {first})"
        marker = f"{{ {names}{row}{checks} }}"
        return f"SELECT {' '.join(self.variables)} WHERE {{ {self.body} UNION {marker} }}"
