"""Log records on standard error, one line each, as text or JSON."""

import json
import logging
import os
import re
from datetime import UTC, datetime

from aiohttp.http import HttpProcessingError

from federator.server.monitoring.trace import current_trace
from federator.server.options import LogOptions

_TOKEN_VARIABLE = re.compile(r"SPARQL_FEDERATOR_\w*TOKEN")
_URL_PASSWORD = re.compile(r"(://[^\s/:@<>\"']*:)[^\s/<>\"']*@")
_PLAIN = re.compile(r"[\w.:/,+-]+", re.ASCII)
_LONGEST_VALUE = 4000


def configure_logging(options: LogOptions) -> None:
    """Send all records to standard error. Of libraries, only warnings and errors are kept."""
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(as_json=options.format == "json"))
    level = logging.getLevelNamesMapping()[options.level.upper()]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("federator").setLevel(level)


def timestamp(seconds: float) -> str:
    """A time in UTC, to the millisecond, such as `2026-03-02T09:14:07.512Z`."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


class Redactor:
    """Hides the endpoint's tokens, and passwords in URLs, wherever a client has put them."""

    def __init__(self) -> None:
        values = [v.strip() for name, v in os.environ.items() if _TOKEN_VARIABLE.fullmatch(name)]
        self._tokens = sorted(filter(None, values), key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for token in self._tokens:
            text = text.replace(token, "***")
        return _URL_PASSWORD.sub(r"\1***@", text) if "@" in text else text


class LineFormatter(logging.Formatter):
    """A record's `fields` attribute adds keys. Lines are ASCII, so no value can break one."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._redact = Redactor()

    def format(self, record: logging.LogRecord) -> str:
        """The record as one line, with secrets hidden and long values cut."""
        trace = current_trace.get(None)
        fields = {
            "time": timestamp(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "id": trace and trace.id,
            **getattr(record, "fields", {}),
        }
        fields = {key: self._cleaned(value) for key, value in fields.items() if value is not None}
        if record.exc_info and isinstance(record.exc_info[1], HttpProcessingError):
            # Its text quotes the request's headers, which may hold credentials.
            fields["error"] = "the request is not valid HTTP"
        elif record.exc_info:
            fields["traceback"] = self._redact(self.formatException(record.exc_info))
        if self._as_json:
            return json.dumps(fields)
        return " ".join(f"{key}={_quoted(value)}" for key, value in fields.items())

    def _cleaned(self, value: object) -> object:
        if not isinstance(value, str):
            return value
        text = self._redact(value)
        return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."


def _quoted(value: object) -> str:
    text = ",".join(value) if isinstance(value, list) else str(value)
    return text if _PLAIN.fullmatch(text) else json.dumps(text)
