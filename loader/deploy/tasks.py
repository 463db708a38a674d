"""Work on several sites at once."""

import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Generic, Self, TypeAlias, TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")
_WIND_DOWN_SECONDS = 3

# A step's name, how much of it is done, and how much there is if known. Called from any thread.
Progress: TypeAlias = Callable[[str, int, int | None], None]


def no_progress(step: str, done: int, total: int | None) -> None:
    """A `Progress` that shows nothing."""


class Cancelled(Exception):
    """Raised in a task that sees `Tasks.cancelled` set."""


class Tasks(Generic[_R]):
    """Threads that, unlike an executor's, hold up no error or Ctrl-C for a site that hangs."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self._threads: list[threading.Thread] = []
        self._ended = threading.Semaphore(0)
        self._failures: list[BaseException] = []
        self._results: dict[int, _R] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancelled.set()
        deadline = time.monotonic() + _WIND_DOWN_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def start(self, work: Callable[[], _R]) -> None:
        """Run the work on a thread of its own."""
        index = len(self._threads)

        def run() -> None:
            try:
                self._results[index] = work()
            except BaseException as error:
                self._failures.append(error)
            self._ended.release()

        self._threads.append(threading.Thread(target=run, daemon=True))
        self._threads[-1].start()

    def raise_failure(self) -> None:
        """Raise the first failure, if there has been one."""
        if self._failures:
            raise self._failures[0]

    def results(self) -> list[_R]:
        """Wait for the results, in the order started. A failure is raised as it happens."""
        for _ in self._threads:
            self._ended.acquire()
            self.raise_failure()
        return [self._results[index] for index in range(len(self._threads))]


def in_parallel(work: Callable[[_T], _R], items: Iterable[_T]) -> list[_R]:
    """The result of `work` for each item, all at once. The first failure is raised."""
    with Tasks[_R]() as tasks:
        for item in items:
            tasks.start(partial(work, item))
        return tasks.results()
