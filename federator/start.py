"""Starts a command. This imports next to nothing, so that Ctrl-C is handled from the outset."""

import os
import signal
from importlib import import_module


def start(module: str) -> None:
    """Import a command's module and call its `main`. Ctrl-C during the import exits with 130."""
    # An exception would not do: imports turn it into others, or print it and go on.
    usual = signal.getsignal(signal.SIGINT)
    if usual != signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    main = import_module(module).main
    try:
        signal.signal(signal.SIGINT, usual)
        main()
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def federator() -> None:
    """The `sparql-federator` command."""
    start("federator.cli")
