"""Guards around other libraries' loaders."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from cmccodec._support.errors import CodecError

LARGEST_WHOLE_LOAD_BYTES = 10**9


def refuse_large(n_bytes: int, format_name: str) -> None:
    if n_bytes > LARGEST_WHOLE_LOAD_BYTES:
        raise CodecError(
            f"{format_name} must be loaded whole, and this file holds {n_bytes / 1e6:,.0f} MB; the "
            f"limit is {LARGEST_WHOLE_LOAD_BYTES / 1e6:,.0f} MB. Split it, or save it as EDF, BDF, "
            "BrainVision, FIF or CSV, which are read in blocks"
        )


@contextmanager
def blaming_the_file(cause: str) -> Iterator[None]:
    """Loaders meet a damaged file with exceptions of every type; make them one."""
    try:
        yield
    except (CodecError, PermissionError):
        raise
    except Exception as error:
        raise CodecError(f"{cause} ({str(error).strip() or type(error).__name__})") from error


@contextmanager
def errors_logged(logger_name: str) -> Iterator[list[str]]:
    """Keep a loader's log off the terminal, and collect the errors in it."""
    errors: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger(logger_name)
    logger.addFilter(intercept)
    try:
        yield errors
    finally:
        logger.removeFilter(intercept)
