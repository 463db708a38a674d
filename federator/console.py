"""What both commands share: errors as one message, Ctrl-C, and --version."""

import os
import signal
import sys
import threading
from typing import Annotated, NoReturn

import typer

from federator.errors import FederationError

CatalogUrl = Annotated[
    str | None,
    typer.Option(
        "--catalog",
        metavar="URL",
        envvar="SPARQL_FEDERATOR_CATALOG",
        help="A postgresql:// URL that keeps the federation for several hosts, in place of DIR.",
    ),
]


def new_app(help: str) -> typer.Typer:
    """A command line whose help is plain text, so that examples appear as written."""
    app = typer.Typer(
        help=help,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_common_options)
    return app


def run(app: typer.Typer) -> None:
    """Run a command line. Exit with 1 on a failure, 2 on misuse, 130 on Ctrl-C, 143 on SIGTERM."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwind, to stop local sites
    sys.unraisablehook = _repeat_lost_interrupt
    try:
        app()
    except FederationError as error:
        fail(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        fail(f"{place}{error.strerror or error}")
    except Exception as error:
        if not _was_interrupt(error):
            raise
        sys.exit(130)


def _was_interrupt(error: BaseException | None) -> bool:
    """A module that is being imported may raise another error in place of Ctrl-C's."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _repeat_lost_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python prints and drops a Ctrl-C that arrives in a finaliser, as imports run many."""
    if isinstance(unraisable.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
    else:
        sys.__unraisablehook__(unraisable)


def fail(message: str) -> NoReturn:
    """Print an error message and exit with 1."""
    print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(1)


def printable(text: str) -> str:
    """The text with control characters escaped, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sparql-federator {version('sparql-federator')}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
