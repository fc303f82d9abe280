"""Reading files that people type."""

from __future__ import annotations

import codecs
from pathlib import Path

from .._errors import SVfitError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if 0 in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def read_text(path: str | Path, what: str, max_bytes: int) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise SVfitError(
                f"the {what} {path} is larger than the limit of {max_bytes // 2**20} MB; "
                "is it the right file?"
            )
        text = _decode(data)
    except OSError as error:
        raise SVfitError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise SVfitError(f"the {what} {path} is not text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
