"""Reading URLs from storage that stalls and fails, without showing the credentials in them."""

from __future__ import annotations

import functools
import io
import itertools
import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from .._errors import SVfitError, require

_T = TypeVar("_T")
_log = logging.getLogger("svfit_numba")
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0  # seconds; each pause is twice the one before
_REQUEST_BYTES = 2**23  # at most this much has to arrive within one time-out
# All up to the last @ of the host's part. A password may hold a slash too, and then it is no port.
_LOGIN = r"(\w://)(?:[^/\s:\[]*:(?!\d*/)[^/\s@]*/\S*?@(?:[^/\s]*@)?|[^/\s]*@)"
_FINAL_STATUSES = (400, 401, 403, 404, 405, 410, 416)  # of HTTP: asking again cannot help
_FINAL_WORDS = r"(?i)no such file|permission denied|not authori[sz]ed|auth failed|\[301[01]\]"


class Patience(NamedTuple):
    timeout: float = 60.0  # seconds for one request
    retries: int = 4


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]+://", path) is not None


def redacted(text: str) -> str:
    """Without the user names, passwords and query strings of its URLs, where tokens travel."""
    return re.sub(r"(\w://[^\s?]*)\?[^\s'\"]*", r"\1", re.sub(_LOGIN, r"\1", text))


def shown(path: str) -> str:
    """A file's name for messages and metadata."""
    return (
        re.sub(_LOGIN, r"\1", path.replace(" ", "\0")).replace("\0", " ").partition("?")[0]
        if is_url(path)
        else path
    )


def _without_secrets(text: str, url: str) -> str:
    """A library may quote a part of the URL by itself, as when it takes a password for the host."""
    login = re.search(_LOGIN, url.replace(" ", "_"))
    parts = re.split("[:@/?#]", url[login.end(1) : login.end()]) if login else []
    for secret in filter(None, (url.partition("?")[2], *parts)):
        text = re.sub(f"(?i){re.escape(secret)}", "", text) if len(secret) > 2 else text
    return redacted(text)


def extra_for(url: str) -> str | None:
    """The extra of this package that reading a URL needs."""
    return "xrootd" if url.startswith("root") else "http" if url.startswith("http") else None


def _file_system(url: str, patience: Patience) -> tuple[Any, str]:
    """A new fsspec file system, so with new connections, and the path on it."""
    import fsspec

    options: dict[str, Any] = {"skip_instance_cache": True}
    if url.startswith("roots:"):
        raise SVfitError(
            f"cannot open {shown(url)}: fsspec-xrootd does not read roots:// URLs. Write root://, "
            "which turns to TLS where the server asks for it, or https://"
        )
    if extra_for(url) == "xrootd":
        seconds = options["timeout"] = math.ceil(patience.timeout)
        limits = {"TIMEOUTRESOLUTION": 1, "CONNECTIONRETRY": 1, "STREAMERRORWINDOW": 0}
        limits |= dict.fromkeys(("CONNECTIONWINDOW", "REQUESTTIMEOUT", "STREAMTIMEOUT"), seconds)
        for name, value in limits.items():  # the client's own would wait for half an hour
            os.environ.setdefault(f"XRD_{name}", str(value))
        for module in ("XRootD.client", "fsspec_xrootd"):
            require(module, "xrootd", "Reading root:// URLs")
    elif extra_for(url):
        require("aiohttp", "http", "Reading http:// URLs")
    try:
        system, path = fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise SVfitError(f"cannot open {shown(url)}: {_without_secrets(str(error), url)}") from None
    return system, path


def _within(seconds: float, call: Callable[[], _T]) -> _T:
    """A stalled call cannot be interrupted, so it is left behind in a thread of its own."""
    outcome: Future[_T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise TimeoutError(f"no answer within {seconds:g} s")
    return outcome.result()


def _diagnosis(error: BaseException, url: str) -> tuple[str, bool]:
    """The server's reason, and whether it is final."""
    error = error.__cause__ or error  # fsspec calls any failure over HTTP a missing file
    if status := getattr(error, "status", None):
        return f"HTTP {status} {getattr(error, 'message', '')}".strip(), status in _FINAL_STATUSES
    if isinstance(error, FileNotFoundError | PermissionError):
        return "no such file, or no permission", True
    reason = " ".join(_without_secrets(str(error), url).split())[:200] or type(error).__name__
    return reason, bool(re.search(_FINAL_WORDS, reason))


class _Server:
    def __init__(self, url: str, patience: Patience) -> None:
        self.url, self.patience = url, patience
        self.system, self.path = _file_system(url, patience)

    def ask(self, request: Callable[[Any, str], _T]) -> _T:
        """`request` gets the file system and the path."""
        timeout, retries = self.patience
        for attempt in itertools.count(1):
            try:
                return _within(timeout, functools.partial(request, self.system, self.path))
            except MemoryError:
                raise
            except Exception as error:
                reason, final = _diagnosis(error, self.url)
            if final or attempt > retries:
                break
            pause = min(_FIRST_PAUSE * 2 ** (attempt - 1), _LONGEST_PAUSE)
            _log.warning(
                f"reading {shown(self.url)} failed ({reason}); retry {attempt} of {retries} in "
                f"{pause:g} s"
            )
            time.sleep(pause)
            self.system = _file_system(self.url, self.patience)[0]
        cure = (
            "check the path and your access to it"
            if final
            else "try later, or raise --read-timeout or --read-retries"
        )
        raise SVfitError(f"cannot read {shown(self.url)} ({reason}); {cure}")


def remote_matches(pattern: str) -> list[str]:
    pattern, mark, query = pattern.partition("?")
    server = _Server(pattern, Patience())
    head = pattern[: pattern.rindex(server.path)]
    found = server.ask(lambda system, path: system.glob(path))
    return [head + match + mark + query for match in sorted(found)]


class RemoteFile(io.RawIOBase):
    """A URL as a seekable file, each of whose requests has a time-out and is retried."""

    def __init__(self, url: str, patience: Patience) -> None:
        self._server, self._at = _Server(url, patience), 0
        self._whole: bytes | None = None  # from a server that ignores ranges
        self._size = self._server.ask(lambda system, path: system.info(path)["size"])
        if self._size is None:
            self._whole = self._server.ask(lambda system, path: system.cat_file(path))
            self._size = len(self._whole or b"")

    def _fetch(self, ranges: Sequence[tuple[int, int]], system: Any, path: str) -> list[bytes]:
        starts, stops = map(list, zip(*ranges, strict=True))
        if self._whole is None:
            parts = (
                system.cat_ranges([path] * len(ranges), starts, stops)
                if len(ranges) > 1
                else [system.cat_file(path, starts[0], stops[0])]
            )
            for part, (start, stop) in zip(parts, ranges, strict=True):
                if isinstance(part, Exception):
                    raise part
                if len(part) == self._size > stop - start:
                    self._whole = part
                elif len(part) != stop - start:
                    raise OSError(f"the server sent {len(part):,} of {stop - start:,} bytes")
        whole = self._whole
        return parts if whole is None else [whole[start:stop] for start, stop in ranges]

    def ranges(self, wanted: Sequence[tuple[int, int]]) -> list[bytes]:
        """Several at once, which saves round trips."""
        pieces = [
            (i, (first, min(first + _REQUEST_BYTES, stop, self._size)))
            for i, (start, stop) in enumerate(wanted)
            for first in range(start, min(stop, self._size), _REQUEST_BYTES)
        ]
        totals = itertools.accumulate(stop - start for _, (start, stop) in pieces)
        found: list[list[bytes]] = [[] for _ in wanted]
        for _, group in itertools.groupby(
            zip(pieces, totals, strict=True), lambda x: x[1] // _REQUEST_BYTES
        ):
            owners, spans = zip(*(piece for piece, _ in group), strict=True)
            for i, part in zip(
                owners, self._server.ask(functools.partial(self._fetch, spans)), strict=True
            ):
                found[i].append(part)
        return [b"".join(parts) for parts in found]

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else self._at + size
        (data,) = self.ranges([(self._at, stop)])
        self._at += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
