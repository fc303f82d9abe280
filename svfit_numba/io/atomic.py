"""Outputs appear whole or not at all."""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from .._errors import SVfitError
from .._system import WINDOWS, lock
from .remote import is_url

_unfinished: dict[Path, list[BinaryIO]] = {}  # with the files through which each is open


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def remove_unfinished() -> None:
    """For signal handlers."""
    for path, files in list(_unfinished.items()):
        for file in files if WINDOWS else ():  # which removes no open file
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nothing:
                os.dup2(nothing.fileno(), file.fileno())  # a thread may still write to that number
        _remove(path)


def _abandon(path: Path) -> None:
    """Remove a temporary file, or raise OSError if its writer is alive."""
    if WINDOWS:  # which refuses while it is open
        path.unlink()
        return
    with open(path, "r+b") as file:
        lock(file, wait=False)
        path.unlink()


def _locked(path: Path, wait: bool) -> BinaryIO:
    """Its holder removes the file, so a lock counts only if that still has its name."""
    while True:
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(open(path, "ab"))
            lock(file, wait)
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):
                    stack.pop_all()
                    return file


@contextlib.contextmanager
def turn_at(output: str, directory: str, wait: bool) -> Iterator[bool]:
    """False if another process is at this output of `directory`. Where nothing can be locked,
    everybody goes ahead, and only work is lost."""
    name = hashlib.sha256(os.fsencode(os.path.relpath(output, directory))).hexdigest()[:16]
    path, ours, files = Path(directory, f".svfit.{name}.lock"), True, []
    with contextlib.ExitStack() as stack:
        if WINDOWS:  # where only the last to close it can remove it
            stack.callback(_remove, path)
        try:
            os.makedirs(directory, exist_ok=True)
            files.append(stack.enter_context(_locked(path, wait)))
        except BlockingIOError:
            ours = False
        except OSError:
            pass
        if ours:
            stack.callback(_remove, path)
            stack.callback(_unfinished.pop, path, None)
            _unfinished[path] = files
        yield ours


def remove_abandoned(outputs: Iterable[str | Path]) -> None:
    """The temporary files of these outputs that a killed process has left."""
    wanted = {(Path(output).parent, Path(output).name[:100]) for output in outputs}
    for directory in {directory for directory, _ in wanted}:
        for path in directory.glob(".*.????????.part"):
            if (directory, path.name[1:].rsplit(".", 2)[0]) in wanted:
                with contextlib.suppress(OSError):
                    _abandon(path)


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
    _unfinished[temporary] = []
    try:
        yield temporary
    except OSError as error:
        reason = error.strerror or error
        in_use = WINDOWS and isinstance(error, PermissionError)
        cure = "close any program that has it open" if in_use else "free some space"
        raise SVfitError(
            f"cannot write {path}: {reason}; {cure}, or write somewhere else"
        ) from None
    finally:
        _remove(temporary)
        del _unfinished[temporary]


@contextlib.contextmanager
def create(path: str | Path, force: bool) -> Iterator[BinaryIO]:
    """A hidden temporary file that takes the name `path` if the block succeeds."""
    with _temporary_for(Path(path)) as temporary, open(temporary, "x+b") as held:
        if not WINDOWS:
            with contextlib.suppress(OSError):
                lock(held, wait=False)
        with open(os.dup(held.fileno()), "r+b") as file:  # a writer may close the one that it gets
            _unfinished[temporary] += [held, file]
            yield file
        os.fsync(held.fileno())
        if WINDOWS:  # which renames no open file. Elsewhere the lock has to last until then
            held.close()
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
