"""Keeping compiled kernels.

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
import logging
import os
import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numba
import platformdirs
from numba.core import caching, serialize

_log = logging.getLogger("svfit_numba")
_KERNEL_SOURCES = (
    *("numerics/**/*.py", "physics/**/*.py", "methods/**/*.py"),
    *("declared/fields.py", "declared/inputs.py", "declared/processes.py"),
    *("engine/checks.py", "engine/verdict.py", "_status.py"),
)
_LOCK_PATIENCE = 120.0  # seconds
used: set[Path] = set()  # the files that this process has loaded or saved


@functools.cache
def source_key() -> str:
    """A digest of everything that goes into a kernel."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(numba.__version__.encode())
    for pattern in _KERNEL_SOURCES:
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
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


class Files:
    """One file for each signature and CPU, in place of Numba's index and numbered files."""

    def __init__(self, stem: str) -> None:
        self.stem = stem

    def _name(self, key: Any) -> str:
        signature, machine, *_ = key
        digest = hashlib.sha256(repr((signature, machine)).encode()).hexdigest()
        return f"{self.stem}.{digest[:16]}.nbc"

    def load(self, key: Any) -> Any:
        for place in filter(None, (directory(), *map(_within, _candidates()))):
            with contextlib.suppress(OSError):
                stored, size = (place / self._name(key)).read_bytes(), hashlib.sha256().digest_size
                if stored[:size] == hashlib.sha256(stored[size:]).digest():
                    used.add(place / self._name(key))
                    return pickle.loads(stored[size:])
        return None

    def save(self, key: Any, data: Any) -> None:
        if (place := directory()) is None:
            return
        payload, path = serialize.dumps(data), place / self._name(key)
        temporary = path.with_suffix(f".{os.urandom(4).hex()}")
        try:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
            temporary.replace(path)
            used.add(path)
        finally:
            temporary.unlink(missing_ok=True)


class _Locator(caching._CacheLocator):
    def get_cache_path(self) -> str:
        return str(directory())

    def ensure_cache_path(self) -> None:
        pass

    def get_source_stamp(self) -> str:
        return source_key()

    def get_disambiguator(self) -> str:
        return "kernel"

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> _Locator:
        return cls()


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


def _announce(function: Any) -> None:
    name = function.__name__.removesuffix("_kernel")
    _log.info("compiling the %s kernel; later runs load it from the cache", name)


class _KernelCache(caching.FunctionCache):
    """A Numba cache in `directory()` whose failures cost a compile, never the job."""

    _impl_class = _Implementation

    def __init__(self, function: Any, held: contextlib.ExitStack) -> None:
        super().__init__(function)
        self._held, self._cache_file = held, Files(self._impl.filename_base)

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            # Loading machine code does not need the slow refresh of Numba's registries.
            return self._load_overload(sig, target_context)
        except Exception:  # such as a file from another build of llvmlite
            return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """After a miss, one process compiles under a lock while the others wait to load."""
        found = self._load(sig, target_context)
        if found is None and directory():
            # A file system without locks, or a stuck holder, only costs a second compile.
            with contextlib.suppress(OSError, NotImplementedError):
                lock = filelock.FileLock(Path(self.cache_path) / "lock", timeout=_LOCK_PATIENCE)
                self._held.enter_context(lock)
            found = self._load(sig, target_context)
        if found is None:
            _announce(self._py_func)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


@contextlib.contextmanager
def attached(dispatcher: Any) -> Iterator[None]:
    """Let a Numba dispatcher that compiles within the block use the cache."""
    with contextlib.ExitStack() as held:
        dispatcher._cache = _KernelCache(dispatcher.py_func, held)
        yield
