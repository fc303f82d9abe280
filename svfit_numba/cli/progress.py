"""Showing that a job is alive: a bar on a terminal, and elsewhere a line now and then."""

from __future__ import annotations

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from typing import Any

_FIRST_LINE, _LONGEST_SILENCE = 10.0, 120.0  # seconds; each wait is twice the one before


class Progress:
    """Call it with each number of entries that are done. A data set counts its `inputs` too."""

    def __init__(self, inputs: int, bar: Any) -> None:
        self._entries, self._inputs, self._bar = 0, inputs, bar
        self._done, self._inputs_done = 0, 0
        self._started, self._wait = time.monotonic(), _FIRST_LINE
        self._due = self._started + self._wait

    def expect(self, entries: int) -> None:
        """Of a data set, only the number of inputs is known beforehand."""
        self._entries = entries
        if self._bar is not None and not self._inputs:
            self._bar.reset(entries)

    def _share(self) -> str:
        if self._inputs:
            return f"{self._inputs_done:,} of {self._inputs:,} inputs"
        return f"{self._done / (self._entries or 1):.0%}"

    def __call__(self, entries: int) -> None:
        self._done += entries
        if self._bar is not None:
            self._bar.update(entries)
        elif (now := time.monotonic()) >= self._due:
            self._wait = min(2 * self._wait, _LONGEST_SILENCE)
            self._due = now + self._wait
            logging.getLogger("svfit_numba").info(
                f"{self._done:,} entries after {now - self._started:.0f} s ({self._share()})"
            )

    def next_input(self) -> None:
        self._inputs_done += 1
        if self._bar is not None:
            self._bar.set_postfix_str(self._share(), refresh=False)
        self(0)


@contextlib.contextmanager
def progress_of(inputs: int, quiet: bool) -> Iterator[Progress]:
    if quiet or not sys.stderr.isatty():
        yield Progress(inputs, None)
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would keep the workers from being forked
    with tqdm(unit=" events", unit_scale=True, leave=False) as bar:
        yield Progress(inputs, bar)
