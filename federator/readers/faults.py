"""What can be wrong in a document, and how it is told."""

NOT_UTF8 = "is not UTF-8"
RDF_12 = "RDF 1.2 {} are not supported"


class BadStatement(Exception):
    """A statement that cannot be loaded, though the rest of its document can."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
        self.line: int | None = None  # set by a parser that knows it


class BadDocument(Exception):
    """A fault past which a document cannot be read."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.reason = reason
        self.line = line


def describe(name: str, line: int | None, reason: str) -> str:
    """One printable line, whatever the file's name and content hold."""
    message = f"{name}, line {line}: {reason[:300]}" if line else f"{name}: {reason[:300]}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)


def describe_undecodable(error: UnicodeDecodeError) -> str:
    """A reason that names the byte which is not UTF-8."""
    return f"byte 0x{error.object[error.start]:02X} {NOT_UTF8}"
