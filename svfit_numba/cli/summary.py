"""The file of `--summary`, for workflow managers. docs/data-sets.md describes it."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .._errors import SVfitError
from .._version import __version__
from ..io import atomic
from ..io.remote import redacted, shown

SUMMARY_FORMAT = 1
_START = b'{\n "program": "svfit"'
WARNING = "warning: "  # how the programs' warnings start
_running: list[Summary] = []


def _is_summary(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(_START)) == _START


class Summary(logging.Handler):
    """Collects what a command did, and the warnings that it gave."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.path: str | None = None
        self.counts: dict[str, Any] = {}
        self.variations: dict[str, Any] = {}  # each one's effect on the mass
        self.outputs: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.started = time.perf_counter()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()).startswith(WARNING):
            self.warnings.append(text.removeprefix(WARNING))

    def claim(self, path: str | None) -> None:
        """Unless another kind of file is there. An earlier summary goes, lest it outlive a kill."""
        if path and _is_summary(path):
            os.remove(path)
        self.path = path if path and not os.path.lexists(path) else None

    def require(self, path: str, others: Sequence[str], force: bool) -> None:
        if os.path.realpath(path) in map(os.path.realpath, others):
            self.path = None
            raise SVfitError(
                f"the summary {path} is also an input or an output; choose another name"
            )
        self.claim(path)
        if os.path.lexists(path):
            atomic.check_output(path, others, force)
        self.path = path

    def note(self, output: str, state: str, inputs: Sequence[str], **more: Any) -> None:
        self.outputs.append(
            {"path": output, "state": state, "inputs": [*map(shown, inputs)], **more}
        )

    def count(self, state: str) -> int:
        return sum(output["state"] == state for output in self.outputs)

    def write(self, path: Path, error: str | None) -> None:
        content = {
            "program": "svfit",
            "format_version": SUMMARY_FORMAT,
            "version": __version__,
            "error": error,
            "seconds": round(time.perf_counter() - self.started, 2),
            "counts": self.counts,
            "variations": self.variations,
            "warnings": self.warnings,
            "outputs": self.outputs,
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic.create(path, force=True) as file:
            file.write(json.dumps(content, indent=1).encode() + b"\n")


def write_unfinished(error: str) -> None:
    """For signal handlers."""
    for summary in _running:
        if summary.path:
            with contextlib.suppress(SVfitError, OSError):
                summary.write(Path(summary.path), error)


@contextlib.contextmanager
def summarised() -> Iterator[Summary]:
    """If the block gives it a `path`, it is written there at the end, also after an error."""
    summary, logger, error = Summary(), logging.getLogger("svfit_numba"), None
    logger.addHandler(summary)
    _running.append(summary)
    try:
        yield summary
    except Exception as caught:
        error = redacted(str(caught))
        raise
    finally:
        logger.removeHandler(summary)
        try:
            if summary.path:
                summary.write(Path(summary.path), error)
        finally:
            _running.remove(summary)
