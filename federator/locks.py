"""File locks between processes. The kernel frees them when their holder dies."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def acquire(path: Path, *, shared: bool = False, wait: bool = True) -> int:
    """Lock a file, and return the descriptor. BlockingIOError if it is taken and not `wait`."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    try:
        fcntl.flock(descriptor, mode if wait else mode | fcntl.LOCK_NB)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


def release(descriptor: int) -> None:
    """Unlock and close. Closing alone fails if a child that is just starting has a copy."""
    fcntl.flock(descriptor, fcntl.LOCK_UN)
    os.close(descriptor)


@contextmanager
def locked(path: Path, *, shared: bool = False, wait: bool = True) -> Iterator[None]:
    """Hold a file's lock for the length of the block."""
    descriptor = acquire(path, shared=shared, wait=wait)
    try:
        yield
    finally:
        release(descriptor)


@contextmanager
def handed_over(path: Path) -> Iterator[int]:
    """Lock a file for a child process, which keeps the lock if it is given the descriptor."""
    descriptor = acquire(path)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def is_free(path: Path, *, shared: bool = False) -> bool:
    """Whether the lock could be taken right now."""
    try:
        with locked(path, shared=shared, wait=False):
            return True
    except BlockingIOError:
        return False
