"""What differs on Windows: the words of a command line, and the locks on files."""

from __future__ import annotations

import re
import shlex
import sys
import time
from collections.abc import Iterable
from typing import BinaryIO

WINDOWS = sys.platform == "win32"
_POLL = 0.1  # seconds between tries at a lock, for which Windows itself waits only ten times


def quoted(word: str) -> str:
    """For the user's shell. cmd.exe knows only double quotes, which PowerShell takes too."""
    if not WINDOWS:
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:,./-]+", word):
        return word
    doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word)
    return '"' + doubled.replace('"', r"\"") + '"'


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(quoted, words))


def words_of(text: str) -> list[str]:
    """As a shell splits it, except that a backslash stays where paths have them."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if WINDOWS:
        lexer.escape = ""
    return list(lexer)


def lock(file: BinaryIO, wait: bool) -> None:
    """Until it is closed, or this process ends in whatever way. Raises BlockingIOError if another
    has the lock, and another OSError if the file system has none."""
    if sys.platform == "win32":
        import msvcrt

        while True:
            try:
                return msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError:
                if not wait:
                    raise BlockingIOError from None
                time.sleep(_POLL)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
