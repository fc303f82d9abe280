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


def _claim(file: BinaryIO) -> bool:
    """Lock it, until it is closed or this process ends in whatever way."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


def remove_abandoned(outputs: Iterable[str | Path]) -> None:
    """The temporary files of these outputs that a killed process has left."""
    wanted = {(Path(output).parent, Path(output).name[:100]) for output in outputs}
    for directory in {directory for directory, _ in wanted}:
        for path in directory.glob(".*.????????.part"):
            if (directory, path.name[1:].rsplit(".", 2)[0]) in wanted:
                with contextlib.suppress(OSError), open(path, "r+b") as file:
                    if _claim(file):
                        path.unlink()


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
            mirror = f", or write {path}/ for one output for each input" * os.path.isdir(path)
            raise SVfitError(
                f"the output {path} is not a regular file; choose another name{mirror}"
            )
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
    with _temporary_for(Path(path)) as temporary, open(temporary, "x+b") as held:
        _claim(held)
        with open(os.dup(held.fileno()), "r+b") as file:  # a writer may close the one that it gets
            yield file
        os.fsync(held.fileno())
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
