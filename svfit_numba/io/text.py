"""Reading files that people type."""

from __future__ import annotations

import codecs
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import SVfitError
from ..settings.values import whole

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

CONFIG_FORMAT = 1  # of configs and of layout files
_MAX_TOML_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """From the first bytes of a file, which may end within a character."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"


def _as_text(data: bytes, path: str | Path, what: str, max_bytes: int) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    if len(data) > max_bytes:
        raise SVfitError(
            f"the {what} {path} is larger than the limit of {max_bytes // 2**20} MB; "
            "is it the right file?"
        )
    try:
        text = data.decode(encoding_of(data + b" "))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise SVfitError(f"the {what} {path} is not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_text(path: str | Path, what: str, max_bytes: int) -> str:
    try:
        with open(path, "rb") as file:
            return _as_text(file.read(max_bytes + 1), path, what, max_bytes)
    except OSError as error:
        raise SVfitError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from None


def read_toml(
    path: str | Path, what: str, check: Callable[[dict[str, Any]], dict[str, Any]]
) -> dict[str, Any]:
    text = read_text(path, what, _MAX_TOML_BYTES)
    try:
        given = tomllib.loads(text)
        version = given.pop("format_version", CONFIG_FORMAT)
        if whole(1, 2**31)("format_version", version) > CONFIG_FORMAT:
            raise SVfitError(
                f"format_version {version} is newer than this release reads; upgrade svfit-numba"
            )
        return check(given)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            "; text needs straight quotes, and a Windows path 'single' ones"
            if re.search("[\\\\\u201c\u2018]", text)
            else ""
        )
        raise SVfitError(f"the {what} {path} is not valid TOML: {error}{hint}") from None
    except ValueError as error:
        raise SVfitError(f"in the {what} {path}: {error}") from None
