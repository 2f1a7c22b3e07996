"""One JSON object per line on standard error, with nothing in it that came from a patient's row."""

import logging
import traceback
from datetime import UTC, datetime
from typing import Any

import orjson

logger = logging.getLogger("gbmixed")


def log(event: str, level: int = logging.INFO, error: BaseException | None = None, **fields: Any) -> None:
    logger.log(level, event, exc_info=error, extra={"fields": fields})


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # An exception's message may quote a cell, so only its type and its place are kept.
            line["error"] = type(error).__name__
            frames = traceback.extract_tb(error.__traceback__)
            line["stack"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return orjson.dumps(line, default=str).decode()


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    # No line shows them, and looking them up costs every request.
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logger.setLevel(level.upper())
    # DBOS installs a plain-text handler unless it finds one.
    logging.getLogger("dbos").addHandler(logging.NullHandler())
    # The multipart parser quotes the bytes that it cannot read.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
