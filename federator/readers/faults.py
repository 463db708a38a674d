"""What can be wrong in a document, and how it is told."""


class BadStatement(Exception):
    """A statement that cannot be loaded."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


def describe(name: str, line: int | None, reason: str) -> str:
    """One printable line, whatever the file's name and content hold."""
    message = f"{name}, line {line}: {reason[:300]}" if line else f"{name}: {reason[:300]}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
