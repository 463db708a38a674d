"""No store's status 200 means a whole answer, so every request asks for one more row.

This end marker comes only if the graphs that the request reads exist. An answer without it was cut
short, or is from a site that has lost its data. Where it may come before other rows, it carries
their number, or else the site is shown to have no cap at that size (`row_cap`). On a site that has
been written to, it also names the replica's last write.
"""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple, TypeVar

from federator.terms import RESERVED_PREFIX

T = TypeVar("T")

END = f"<{RESERVED_PREFIX}end>"
MARK_START = f"<{RESERVED_PREFIX}write:"  # of the term that stands for END, to name the last write
# To bind in rows that are counted (see `Dialect.counts_rightly`). A store folds a constant away.
ANY_VALUE = "STR(1)"
LOST_OR_CUT = (
    "its answer has no end marker: it has lost its graphs (was it restarted empty?), or it cut "
    "the answer short. `sparql-loader verify` tells which"
)


class Select(NamedTuple):
    """A subquery for one site."""

    variables: tuple[str, ...]  # at least one
    body: str  # a group, or a UNION of groups
    graphs: tuple[str, ...] = ()  # that must not be empty; "" is the default graph
    # Two subqueries with the same rows between them, for a site that finds this one too large.
    halves: Callable[[], Sequence["Select"]] | None = None
    mark: str = ""  # binds a mark: to the first variable in `text`, else to `mark_variable`
    # Counts the bytes of an answer that is read whole, and may raise. Fewer if negative.
    hold: Callable[[int], None] | None = None

    def text(self, found_by_name: Container[str] = ()) -> str:
        """The query with END in its marker. A graph in `found_by_name` is listed only if filled."""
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
        marker = f"{{ {names}{self.mark or row}{checks} }}"
        return f"SELECT {' '.join(self.variables)} WHERE {{ {self.body} UNION {marker} }}"

    def unused_variable(self) -> str:
        """A variable that no other in the subquery starts with."""
        name = "?_rows"
        while name in self.body or name in self.variables:
            name += "_"
        return name

    def mark_variable(self) -> str:
        """The mark's own column in a counted answer. RDF4J would join any other into the count."""
        return f"{self.unused_variable()}_mark"

    def counted_text(self, size: str) -> str:
        """The query with a last column, `size`, which only its marker binds: to the other rows."""
        columns = " ".join([*self.variables, *[self.mark_variable()] * bool(self.mark)])
        return f"SELECT {columns} {size} WHERE {{ {self.body} UNION {self.counting_group(size)} }}"

    def counting_group(self, size: str) -> str:
        """The marker alone, with the number of rows in `size`."""
        # Not EXISTS, for which Blazegraph reads the whole graph.
        checks = self.mark and f" {self.mark}"
        for number, graph in enumerate(self.graphs):
            triple = f"{size}_s{number} {size}_p {size}_o"
            pattern = f"GRAPH <{graph}> {{ {triple} }}" if graph else triple
            checks += f" {{ SELECT {size}_s{number} WHERE {{ {pattern} }} LIMIT 1 }}"
        rows = f"{{ {self.body} }} BIND({ANY_VALUE} AS {size}_one)"
        return f"{{ {{ SELECT (COUNT(*) AS {size}) WHERE {{ {rows} }} }}{checks} }}"


def divisible(items: Sequence[T], build: Callable[[Sequence[T]], Select]) -> Select:
    """The subquery that `build` makes for these bindings, able to split itself between them."""
    if len(items) < 2:
        return build(items)

    def halves() -> list[Select]:
        middle = len(items) // 2
        return [divisible(items[:middle], build), divisible(items[middle:], build)]

    return build(items)._replace(halves=halves)
