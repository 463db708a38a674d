"""Results go to standard output, and progress and warnings to standard error."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec

from federator.console import printable
from loader.deploy.tasks import Progress


def print_json(value: object) -> None:
    """Print a value as indented JSON."""
    print(msgspec.json.format(msgspec.json.encode(value), indent=2).decode(), flush=True)


def warn(message: str) -> None:
    """Print a warning on standard error."""
    print(f"warning: {printable(message)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]], right_aligned: Sequence[int] = ()) -> None:
    """Print rows in aligned columns. `right_aligned` has the positions of those with numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [
            cell.rjust(width) if index in right_aligned else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        print(printable("  ".join(cells).rstrip()))


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Show progress: as bars on a terminal, and elsewhere as one line for each step."""
    if not sys.stderr.isatty():
        yield _plain_progress()
        return
    from rich import progress as rich
    from rich.console import Console

    bars = rich.Progress(
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    tasks: dict[str, rich.TaskID] = {}
    lock = threading.Lock()

    def show(step: str, done: int, total: int | None) -> None:
        with lock:
            if step not in tasks:
                # Sites load side by side; any other step is over when the next one starts.
                for earlier in [name for name in tasks if not name.startswith("Loading ")]:
                    bars.remove_task(tasks.pop(earlier))
                tasks[step] = bars.add_task(step, total=total)
            label = f"{step} ({done:,})" if done and total is None else step
            bars.update(tasks[step], description=printable(label), completed=done, total=total)

    with bars:
        yield show


def _plain_progress() -> Progress:
    start = time.monotonic()
    seen: set[str] = set()

    def show(step: str, done: int, total: int | None) -> None:
        if step not in seen:
            seen.add(step)
            sys.stderr.write(f"{time.monotonic() - start:7.1f}s  {printable(step)}\n")
            sys.stderr.flush()

    return show
