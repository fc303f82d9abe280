"""Finding a bearer token by the rules of WLCG Bearer Token Discovery, and judging it."""

from __future__ import annotations

import base64
import contextlib
import json
import os
import re
import time
from pathlib import Path

_WHITESPACE = b" \f\n\r\t\v"
_SYNTAX = re.compile(rb"[A-Za-z0-9._~+/-]+=*")  # RFC 6750, section 2.1
_LAST_PLACE = "/tmp"


def in_environment() -> bytes:
    """It comes before any file. Empty if there is none."""
    return os.fsencode(os.environ.get("BEARER_TOKEN", "")).strip(_WHITESPACE)


def in_file(path: Path) -> bytes:
    return path.read_bytes().strip(_WHITESPACE) if os.path.isfile(path) else b""


def usual_file() -> Path:
    """The first that is not empty, or else where one is expected. A file that the user has named
    and that is missing ends the search, lest the jobs act with another token than was meant."""
    named, runtime = os.environ.get("BEARER_TOKEN_FILE"), os.environ.get("XDG_RUNTIME_DIR")
    if named and not os.path.exists(named):
        return Path(named).absolute()
    places = [Path(named)] if named else []
    places += [Path(each, f"bt_u{os.geteuid()}") for each in (runtime, _LAST_PLACE) if each]
    return next(filter(in_file, places), places[0]).absolute()


def problem_of(token: bytes) -> str:
    """Empty if there is none. Only a JSON Web Token tells when it ends. Many last just twenty
    minutes, so no time is asked to be left."""
    if not _SYNTAX.fullmatch(token):
        return "holds something that is no bearer token" if token else "is empty"
    with contextlib.suppress(ValueError, LookupError, TypeError, RecursionError):
        _, claims, _ = token.split(b".")
        if float(json.loads(base64.urlsafe_b64decode(claims + b"=="))["exp"]) <= time.time():
            return "has expired"
    return ""
