"""Whether a replica has all of its site's writes. Equal counts do not show that."""

from federator.catalog.dictionary import Dictionary
from federator.sites.blocking import BlockingClient
from federator.updates.locking.read_view import OUT_OF_STEP
from federator.updates.log.marks import mark_graph, number_of, progress_of, target_of
from federator.updates.log.state import State
from federator.updates.replicas.replica import read_marks
from loader.deploy.checks.isolation import ANSWER_SECONDS


def lag_of(client: BlockingClient, dictionary: Dictionary, state: State) -> tuple[int, str | None]:
    """How many writes the replica lacks, and why it must not be read, if so."""
    needed, absence = (
        state.done_marks.get(client.site.name, ""),
        state.absent.get(client.replica.key),
    )
    marks = client.run(read_marks(client.replica, mark_graph(dictionary), (), ANSWER_SECONDS))
    mark = min(marks or (), default="")
    lag = state.lag_of(client.site.name, progress_of(mark).whole_up_to)
    if absence:
        return lag, f"it is not in sync: {absence.cause}"
    if target_of(mark) == state.marks.get(client.site.name) != needed or mark == needed:
        return 0, None
    if number_of(mark) > number_of(needed) or not needed:
        return 0, OUT_OF_STEP
    return lag, "it lacks writes: it has lost its data, or was restored from a backup"
