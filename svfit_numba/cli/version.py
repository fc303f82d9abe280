"""`--version`, with what a bug report needs."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import platform
import sys
from collections.abc import Iterator
from typing import Any

from .._dependencies import FOR_FILES, FOR_FITS, outdated
from .._version import __version__
from ..declared.methods import DEFAULT_METHOD


def _libraries() -> Iterator[str]:
    for name in sorted({*FOR_FILES, *FOR_FITS}):
        try:
            yield f"{name} {importlib.import_module(name).__version__}"
        except Exception as error:
            yield f"{name} cannot be imported ({error})"


def _kernels() -> Iterator[str]:
    """Of the default method. Nothing is compiled to find out."""
    from ..engine.precompile import calls_of
    from ..numerics import cache, instruction_sets
    from ..settings.fit import parse_settings

    call, runnable = next(calls_of(parse_settings({}))), instruction_sets.runnable()
    stored = next((each for each in runnable if cache.load(call.file_name(each))), None)
    target = stored or runnable[0]
    yield f"instruction set: {target.name} ({target.cpu})"
    if not stored:
        origin = "compiled at first use"
    elif any(cache.SHIPPED.glob(f"*{cache.source_key()}/{call.file_name(target)}")):
        origin = f"shipped in {cache.SHIPPED}"
    else:
        origin = "compiled earlier, and cached"
    yield f"kernels of {DEFAULT_METHOD}: {origin}"
    yield f"cache: {cache.directory() or 'none can be written'}"


def _details() -> Iterator[str]:
    yield f"platform: {platform.system()} {platform.release()} on {platform.machine()}"
    yield f"Python: {platform.python_version()} at {sys.executable}"
    yield f"libraries: {', '.join(_libraries())}"
    yield from outdated()
    try:
        yield from _kernels()
    except Exception as error:  # a broken install is when the other lines are needed most
        yield f"kernels: unknown ({type(error).__name__}: {error})"


class Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        with contextlib.suppress(BrokenPipeError):  # `head -1` has what it wants
            for lines in ([f"{parser.prog} {__version__}"], _details()):
                print(*lines, sep="\n", flush=True)
        parser.exit()
