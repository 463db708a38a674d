"""Starts `sparql-loader`, so that Ctrl-C is handled while its modules are imported."""

from federator.start import start


def loader() -> None:
    """The `sparql-loader` command."""
    start("loader.cli")
