"""Checking the submit commands that users add with `--set`."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping

from .._errors import SVfitError
from ..io.remote import is_url

_OURS = {"queue", "include", "if", "else", "elif", "endif", "executable", "arguments", "initialdir"}
_FILE_LISTS = ("transfer_input_files", "transfer_output_files")
_EXPRESSIONS = r"(\+|my\.|request_|periodic_|on_exit_)\w+|requirements|rank"


def plain(what: str, text: str) -> str:
    """Refuse text that HTCondor would expand, or read as more than one line."""
    if re.search(r"[$\x00-\x1f\x7f]|\\\s*$", text):
        raise SVfitError(
            f"{what} may not hold '$', a line break or a final backslash; "
            "edit job.sub by hand for macros"
        )
    return text


def _is_expression(text: str) -> bool:
    """As far as can be told: without HTCondor's bindings, only a number's unit is looked at."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import classad2
    except ImportError:
        return not re.fullmatch(r"[\d.]+\s*[A-Za-z]+", text)
    try:
        classad2.ExprTree(text)
    except Exception:  # which exception depends on the bindings' release
        return False
    return True


def _check_value(key: str, value: str) -> None:
    custom = re.match(r"(?i)\+|my\.", key)
    if custom and re.fullmatch(r"(?i)(?!(true|false|undefined)$|(my|target)\.)[a-z_][\w.]*", value):
        raise SVfitError(
            f"HTCondor would read {value} as an attribute, not as text; quote it, as --set "
            f"'{key}=\"{value}\"'"
        )
    size = key.lower() in ("request_memory", "request_disk")
    if size and re.fullmatch(r"(?i)[\d.]+\s*[kmgt]?b?", value):
        return
    if re.fullmatch(_EXPRESSIONS, key.lower()) and not _is_expression(value):
        expected = (
            "a size such as 2G or 500M"
            if size
            else "a ClassAd expression; text needs double quotes"
        )
        raise SVfitError(f"--set {key}={value} is not {expected}")


def _attribute(key: str) -> str:
    return key.lower().replace("+", "my.")


def with_users(ours: Mapping[str, object], given: Mapping[str, str]) -> dict[str, object]:
    """A user's command replaces ours, except that lists of files add up."""
    commands = dict(ours)
    for key, text in given.items():
        if not re.fullmatch(r"(\+|MY\.)?[A-Za-z_]\w*", key, re.ASCII) or key.lower() in _OURS:
            raise SVfitError(
                f"--set cannot set '{key}'; give a submit command such as request_memory=2G"
            )
        value = plain(f"--set {key}", text).strip()
        _check_value(key, value)
        key = next((name for name in commands if _attribute(name) == _attribute(key)), key)
        if key.lower() in _FILE_LISTS:
            if key not in commands:
                raise SVfitError(f"--set {key} needs file transfer; add --transfer")
            files = [name.strip() for name in value.split(",") if name.strip()]
            if key == _FILE_LISTS[0]:  # HTCondor would look for them in the job directory
                files = [f if is_url(f) else os.path.join(os.getcwd(), f) for f in files]
            value = ", ".join(
                [*(plain(f"--set {key}", name) for name in files), str(commands[key])]
            )
        commands[key] = value
        if _attribute(key) == "my.jobflavour" and "my.maxruntime" not in map(_attribute, given):
            commands.pop("+MaxRuntime", None)  # CERN takes one or the other
    return commands
