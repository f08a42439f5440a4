"""One log line for each event, on standard error, with the request's id and no secrets."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from linecause.service.basis.config import Config
from linecause.service.keys.secrets import redact

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}
_TALKATIVE = ("alembic", "celery", "httpcore", "httpx", "kombu", "python_multipart", "uvicorn")


def configure_logging(config: Config) -> None:
    as_text = config.log_format == "text" or (config.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(TextFormatter() if as_text else JsonFormatter())
    logging.basicConfig(level=config.log_level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        line = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **_details(record),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        # Value by value: a match that ran across the quotes would break the JSON.
        return json.dumps({key: _redacted(value) for key, value in line.items()})


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        details = " ".join(f"{key}={value}" for key, value in _details(record).items())
        line = f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:<7} "
        line += f"{record.getMessage()}  {details}".rstrip()
        # A request's path must not be able to move the cursor or forge a line.
        line = "".join(c if c.isprintable() else " " for c in line)
        if record.exc_info:
            line += "\n" + self.formatException(record.exc_info)
        return redact(line)


def _details(record: logging.LogRecord) -> dict[str, Any]:
    details = {k: v for k, v in vars(record).items() if k not in _STANDARD_FIELDS}
    details["request_id"] = request_id.get()
    return {key: value for key, value in details.items() if value is not None}


def _redacted(value: object) -> object:
    return value if isinstance(value, int | float) else redact(str(value))
