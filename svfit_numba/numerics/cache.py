"""Where compiled kernels are kept: in the package, or in a cache.

Numba's own cache goes stale when a callee in another file changes, depends on the install path,
takes no lock, runs damaged machine code, and fails when nothing is writable. Ours is keyed by the
package's source, so it can be copied to another machine. Each file starts with its own digest. It
reads from directories that it cannot write, and falls back to a private temporary one.
"""

from __future__ import annotations

import contextlib
import functools
import getpass
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs

SHIPPED = Path(__file__).parent.parent / "compiled"  # filled when the wheel is built
_KERNEL_SOURCES = (
    *("numerics/**/*.py", "physics/**/*.py", "methods/**/*.py"),
    *("declared/fields.py", "declared/four_body.py", "declared/inputs.py", "declared/processes.py"),
    *("engine/checks.py", "engine/verdict.py", "inputs/placeholders.py", "_status.py"),
)
_LOCK_PATIENCE = 240.0  # seconds; four times the longest compile on a slow node
_DOCSTRING = re.compile(r':\n *"""[^"]*(?:"(?!"")[^"]*)*"""')  # below a def or a class
_COMMENT = re.compile(r"#[ ].*")  # as the formatter writes them


def code_of(source: str) -> str:
    """The source without its comments, docstrings and blank lines.

    Python's own parser would take a tenth of a second at every start, and what it gives differs
    between versions of Python, which share one wheel. A test checks on every source that nothing
    else is left out.
    """
    bare = _COMMENT.sub("", _DOCSTRING.sub(":", f":\n{source}"))[1:]
    return "\n".join(filter(None, map(str.rstrip, bare.splitlines())))


@functools.cache
def source_key() -> str:
    """A digest of everything that goes into a kernel. Editing a comment leaves it as it is."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for pattern in _KERNEL_SOURCES:
        for path in sorted(package.glob(pattern)):
            digest.update(code_of(path.read_text(encoding="utf-8")).encode())
    return digest.hexdigest()[:16]


def _candidates() -> Iterator[Path]:
    for variable in ("SVFIT_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]).absolute()
    with contextlib.suppress(RuntimeError, KeyError):  # the user may have no home directory
        user_cache = platformdirs.user_cache_path("svfit_numba")
        if user_cache.is_absolute() and Path.home().is_dir():
            yield user_cache


def _private_temporary() -> Path:
    """Cache files are code, so a directory that someone else can write is not acceptable."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    path = Path(tempfile.gettempdir()) / f"svfit_numba-{user}"
    path.mkdir(mode=0o700, exist_ok=True)
    info = path.lstat()
    if os.name == "posix" and (info.st_uid != user or info.st_mode & 0o022):
        raise PermissionError(path)
    return path


def _within(root: Path) -> Path:
    return root / f"kernels-{source_key()}"


def _writable(root: Path) -> Path:
    path = _within(root)
    path.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=path).close()
    return path


@functools.cache
def directory() -> Path | None:
    """The first usable cache directory, or None: then every process compiles for itself."""
    for root in _candidates():
        with contextlib.suppress(OSError):
            return _writable(root)
    try:
        return _writable(_private_temporary())
    except OSError:
        return None


def _digest(name: str, image: bytes) -> bytes:
    """A file that was renamed, or is of another release, counts as damaged."""
    return hashlib.sha256(f"{source_key()} {name}".encode() + image).digest()


def _places() -> Iterator[Path]:
    """The package comes first, so that nothing is written where nothing has to be compiled."""
    yield from map(_within, (SHIPPED, *_candidates()))
    yield from filter(None, [directory()])


def load(name: str) -> bytes | None:
    size = hashlib.sha256().digest_size
    for place in _places():
        with contextlib.suppress(OSError):
            stored = (place / name).read_bytes()
            if stored[:size] == _digest(name, stored[size:]):
                return stored[size:]
    return None


def write(root: Path, name: str, image: bytes) -> None:
    """Put a kernel where a process finds it whose cache is `root`."""
    path = _writable(root) / name
    temporary = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        temporary.write_bytes(_digest(name, image) + image)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def save(name: str, image: bytes) -> None:
    """A failure costs a later compile, never the job."""
    if place := directory():
        with contextlib.suppress(OSError):
            write(place.parent, name, image)


@contextlib.contextmanager
def locked(name: str) -> Iterator[None]:
    """A file system without locks, or a stuck holder, only costs a second compile."""
    import filelock  # slow to import, and needed only to compile

    with contextlib.ExitStack() as held:
        if place := directory():
            with contextlib.suppress(OSError, NotImplementedError):
                held.enter_context(filelock.FileLock(place / f"{name}.lock", _LOCK_PATIENCE))
        yield
