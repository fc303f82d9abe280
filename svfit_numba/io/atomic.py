"""Outputs appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from .._errors import SVfitError
from .remote import is_url

_unfinished: set[Path] = set()


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def remove_unfinished() -> None:
    """For signal handlers."""
    for path in list(_unfinished):
        _remove(path)


def check_output(path: str | Path, inputs: Iterable[str | Path], force: bool) -> None:
    if is_url(str(path)):
        raise SVfitError(
            f"the output {path} is a URL; write to a local path and copy it afterwards"
        )
    if os.path.lexists(path):
        if os.path.exists(path) and any(
            os.path.exists(other) and os.path.samefile(path, other) for other in inputs
        ):
            raise SVfitError(f"the output {path} is also an input; choose another name")
        if os.path.exists(path) and not os.path.isfile(path):
            raise SVfitError(f"the output {path} is not a regular file; choose another name")
        if not force:
            raise SVfitError(f"the output {path} exists; choose another name, or give --force")
    if not Path(path).parent.is_dir():
        raise SVfitError(
            f"the output's directory {Path(path).parent} does not exist; create it first"
        )


def _publish(temporary: Path, path: Path, force: bool) -> None:
    if not force:
        try:
            os.link(
                temporary, path
            )  # unlike a rename, this fails if the output has appeared meanwhile
            return
        except OSError:  # or the file system has no hard links
            check_output(path, (), force)
    os.replace(temporary, path)


@contextlib.contextmanager
def _temporary_for(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    _unfinished.add(temporary)
    try:
        yield temporary
    except OSError as error:
        reason = error.strerror or error
        raise SVfitError(
            f"cannot write {path}: {reason}; free some space, or write somewhere else"
        ) from None
    finally:
        _remove(temporary)
        _unfinished.discard(temporary)


@contextlib.contextmanager
def create(path: str | Path, force: bool) -> Iterator[BinaryIO]:
    """A hidden temporary file that takes the name `path` if the block succeeds."""
    with _temporary_for(Path(path)) as temporary:
        with open(temporary, "x+b") as file:
            yield file
        with open(temporary, "r+b") as file:
            os.fsync(file.fileno())
        _publish(temporary, Path(path), force)


@contextlib.contextmanager
def create_directory(path: Path) -> Iterator[Path]:
    """Like `create`, for a directory that must not exist."""
    if os.path.lexists(path):
        raise SVfitError(f"{path} exists; choose another name, or remove it first")
    check_output(path, (), False)
    with _temporary_for(path) as temporary:
        temporary.mkdir()
        yield temporary
        temporary.rename(path)
