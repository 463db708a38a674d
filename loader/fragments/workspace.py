"""A folder for a load's temporary files."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from federator.errors import InputError

_PREFIX = "sparql-loader-staging-"


@contextmanager
def workspace(parent: Path) -> Iterator[Path]:
    """A new folder, locked while in use. Unlocked ones, left by killed loads, are removed."""
    if any("\udc80" <= character <= "\udcff" for character in str(parent.absolute())):
        raise InputError(f"the path {parent} is not UTF-8: give another --dir")
    with ExitStack() as stack:
        try:
            parent.mkdir(parents=True, exist_ok=True)
            with _locked(parent, fcntl.LOCK_EX):
                _remove_abandoned(parent)
                folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent)).absolute()
                stack.enter_context(_locked(folder, fcntl.LOCK_EX))
        except OSError as error:
            raise InputError(
                f"cannot keep temporary files in {parent}: {error.strerror}"
            ) from error
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        yield folder


def check_space(folder: Path, needed: int, purpose: str, advice: str = "") -> None:
    """Raise an InputError unless the folder's disk has `needed` bytes free."""
    free = shutil.disk_usage(folder).free
    if free < needed:
        raise InputError(
            f"not enough disk space in {folder}: {purpose} needs about {needed >> 20:,} MiB, "
            f"and {free >> 20:,} MiB are free{advice}"
        )


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(_PREFIX + "*"):
        try:
            with _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB):
                shutil.rmtree(folder, ignore_errors=True)
        except OSError:
            continue  # in use, or someone else's


@contextmanager
def _locked(folder: Path, mode: int) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, mode)
        yield
    finally:
        os.close(descriptor)
