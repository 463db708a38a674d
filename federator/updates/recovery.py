"""Ends a write: finishes it, or undoes it. Also for one whose process died or lost its lock."""

from collections.abc import Collection, Sequence

from msgspec.structs import replace

from federator.catalog.dictionary import Dictionary
from federator.errors import InputError, SiteError, SiteUnavailable
from federator.updates.changes.change_set import Changes
from federator.updates.log import format_1
from federator.updates.log.follower import Appender
from federator.updates.log.marks import mark_graph, mark_triples, next_mark
from federator.updates.log.state import (
    Absence,
    Body,
    Checkpoint,
    Done,
    Outcome,
    Step,
    body_of,
    header_of,
)
from federator.updates.replicas.applying import NOT_TAKEN, apply, remove_from_sync
from federator.updates.replicas.replica import Replica, parts_of, read_marks
from federator.updates.target import Target

Logged = tuple[Step, Body]


async def settle(target: Target, appender: Appender) -> bool:
    """End the write that the last holder of the lock left, if there is one.

    Once its last step is logged it may have been acknowledged, so then it is never undone.
    """
    state = appender.state
    if not state.sequence and format_1.has_files(target.folder, target.dictionary):
        await _take_over_format_1(target, appender)
        return True
    if state.is_settled:
        return False
    if not state.steps:
        await appender.append(Done())
        return True
    steps = await _steps_in_progress(appender)
    step, body = steps[-1]
    failures = await apply(target, step, body.changes, is_repeat=True)
    await remove_from_sync(appender, step, failures)
    if step.outcome:
        await finish(target, appender, step, body.dictionary)
    else:
        await undo(target, appender, steps)
    return True


async def finish(
    target: Target, appender: Appender, last: Step, dictionary: Dictionary | None
) -> None:
    """Make a write final, once every in-sync replica has its last step."""
    if last.outcome and last.outcome.changes_data:
        await appender.writer.mark_written(target.dictionary.generation)
    if dictionary:
        await appender.writer.publish(dictionary)
    await appender.append(Done(version=last.id))
    await appender.checkpoint_if_due()


async def undo(
    target: Target, appender: Appender, steps: Sequence[Logged], untouched: Collection[str] = ()
) -> None:
    """Log and apply the step that reverses these. No replica of an `untouched` site has any."""
    state = appender.state
    first = {site: mark for step, _ in reversed(steps) for site, mark in step.before.items()}
    before = {site: state.marks[site] for site in first if site not in untouched}
    step = Step(
        before=before,
        outcome=Outcome(),
        undoes=state.steps[0],
        restores=first,
        moves_data=steps[0][0].moves_data,
    )
    step = replace(
        step, marks={site: next_mark(site, mark, step.id) for site, mark in before.items()}
    )
    made = [changes for _, body in steps for changes in body.changes]
    reverse = tuple(Changes(changes.added, changes.removed) for changes in reversed(made))
    await appender.append(step, Body(reverse))
    await remove_from_sync(appender, step, await apply(target, step, reverse))
    await finish(target, appender, step, None)


async def _steps_in_progress(appender: Appender) -> list[Logged]:
    wanted = appender.state.steps
    records = await appender.follower.store.read_whole(wanted[0], wanted[-1])
    steps = [(step, body_of(r)) for r in records if isinstance(step := header_of(r), Step)]
    if len(steps) != len(wanted):
        raise InputError("the write log lacks a part of the write in progress")
    return steps


async def _take_over_format_1(target: Target, appender: Appender) -> None:
    folder, dictionary = target.folder, target.dictionary
    ledger = format_1.read_ledger(folder, dictionary)
    records = format_1.read_journal(folder, dictionary)
    steps = [record for record in records if isinstance(record, format_1.JournalStep)]
    commit = records[-1] if records and isinstance(records[-1], format_1.JournalCommit) else None
    absent: dict[str, Absence] = {}
    for site in {site for step in steps for site in step.earlier_stamps}:
        errors = {}
        for replica in target.replicas[site]:
            try:
                await _settle_journal(target, replica, steps, finishing=commit is not None)
            except SiteError as error:
                errors[replica.key] = error
        down = [error for error in errors.values() if isinstance(error, SiteUnavailable)]
        if down and len(errors) == len(target.replicas[site]):
            cause = f"{down[0].cause}. An interrupted write must be settled there first"
            raise SiteUnavailable(site, cause)
        absent |= {key: Absence(error.cause, 0, True) for key, error in errors.items()}
    if commit:
        ledger = commit.ledger
        if commit.changes_data:
            await appender.writer.mark_written(dictionary.generation)
        if commit.dictionary:
            await appender.writer.publish(commit.dictionary)
    state = replace(ledger.as_state(dictionary.generation), absent=absent)
    await appender.append(Checkpoint(state=state))
    format_1.remove_files(folder, dictionary)


async def _settle_journal(
    target: Target, replica: Replica, steps: Sequence[format_1.JournalStep], finishing: bool
) -> None:
    """That release set a replica's new mark first, and took it back last."""
    site, graph, stamp = replica.site, mark_graph(target.dictionary), steps[0].stamp
    earlier = next(s.earlier_stamps[site] for s in steps if site in s.earlier_stamps)
    required = () if earlier else tuple(target.dictionary.sites[site].graphs)[:1]
    found = await read_marks(replica.client, graph, (), 10) or set()
    if stamp not in found:
        if found != {earlier} - {""} or await replica.mark(required) is None:
            raise SiteError(site, NOT_TAKEN)
        if not finishing:
            return
        await replica.move_mark(earlier, stamp)
    old, new = ({graph: mark_triples(graph, mark)} for mark in (earlier, stamp))
    if finishing:
        await replica.change(stamp, [("DELETE", old), *parts_of([steps[-1].changes], site)])
    else:
        reverse = [Changes(step.changes.added, step.changes.removed) for step in reversed(steps)]
        await replica.change(stamp, [*parts_of(reverse, site), ("INSERT", old)])
        await replica.change(stamp, [("DELETE", new)])
