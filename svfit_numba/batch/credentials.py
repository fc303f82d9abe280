"""Getting a grid proxy or a bearer token to the jobs.

Its path is written into the job directory, so that nothing depends on the environment in which
DAGMan runs. HTCondor sends the file with each job as that starts, so a renewed one reaches the jobs
that are still waiting. Its own `use_scitokens` serves only the grid universe.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .._errors import SVfitError
from . import tokens
from .commands import plain
from .scripts import submit_text

_PROXY_SECONDS = 3600  # a proxy that ends sooner would expire in the queue
_VARIABLES = {"proxy": "X509_USER_PROXY", "token": "BEARER_TOKEN_FILE"}
_TOKEN = "token"  # a link in the job directory, and the file's name on the node
_COPY = "token.copy"  # of BEARER_TOKEN, since HTCondor can only send a file
# XRootD ignores a token that others can read.
_USE_TOKEN = (
    f'if [ -f {_TOKEN} ]; then chmod 600 {_TOKEN}; export BEARER_TOKEN_FILE="$PWD/{_TOKEN}"; fi'
)


def _usual_path(kind: str) -> Path:
    if kind == "token":
        return tokens.usual_file()
    return Path(os.environ.get(_VARIABLES[kind]) or f"/tmp/x509up_u{os.getuid()}").absolute()


def credential_for(inputs: Sequence[str]) -> str:
    """A URL that carries its own token needs none."""
    if not any(path.startswith("root://") and "authz=" not in path for path in inputs):
        return "none"
    if _usual_path("proxy").is_file():
        return "proxy"
    return "token" if tokens.in_environment() or tokens.in_file(tokens.usual_file()) else "proxy"


def _commands(directory: Path) -> dict[str, str]:
    """Those of job.sub, which a user may have edited."""
    text = os.fsdecode((directory / "job.sub").read_bytes())
    return dict(re.findall(r"(?m)^[ \t]*([+\w.]+)[ \t]*=[ \t]*(.*)$", text))


def _recorded_path(directory: Path, kind: str) -> Path | None:
    if kind == "token":
        return (directory / _TOKEN).readlink() if (directory / _TOKEN).is_symlink() else None
    stored = (x for key, x in _commands(directory).items() if key.lower() == "x509userproxy")
    return next((directory / path for path in stored), None)


def path_for(directory: Path, kind: str) -> Path:
    """The recorded one, unless the environment names one that exists. A token that the environment
    itself holds is put into a file."""
    copy = (directory / _COPY).absolute()
    if kind == "token" and (token := tokens.in_environment()):
        _refuse(kind, "BEARER_TOKEN", tokens.problem_of(token))
        copy.touch(0o600)
        copy.write_bytes(token)
        return copy
    recorded, usual = _recorded_path(directory, kind), _usual_path(kind)
    lasts = recorded and recorded.is_file() and recorded.name != _COPY
    named = _VARIABLES[kind] in os.environ or not lasts
    return usual if not recorded or (named and usual.is_file()) else recorded


def _set_commands(directory: Path, changes: dict[str, str]) -> None:
    """In job.sub, which otherwise stays as it is."""
    text = os.fsdecode((directory / "job.sub").read_bytes())
    names = "|".join([*changes, "use_scitokens"])
    text = re.sub(rf"(?mi)^[ \t]*({names})[ \t]*=.*\n", "", text)
    text = re.sub(r"(?m)^queue\s*\Z", lambda _: submit_text(changes), text)
    (directory / "job.sub").write_bytes(os.fsencode(text))


def record(directory: Path, kind: str, path: Path) -> None:
    """It also brings the directory of an earlier release up to date."""
    commands, changes = _commands(directory), dict[str, str]()
    if commands.get("should_transfer_files") == "NO":  # the nodes do not see the submit host's /tmp
        changes |= {"should_transfer_files": "YES", "when_to_transfer_output": "ON_EXIT"}
    if kind == "proxy":
        changes |= {
            "use_x509userproxy": "true",
            "x509userproxy": plain("the proxy's path", str(path)),
        }
    else:
        (directory / _TOKEN).unlink(missing_ok=True)
        (directory / _TOKEN).symlink_to(path)
        files = commands.get("transfer_input_files", "")
        if files.partition(",")[0] != _TOKEN:
            changes["transfer_input_files"] = ", ".join(filter(None, (_TOKEN, files)))
            changes["encrypt_input_files"] = _TOKEN
        first, _, rest = os.fsdecode((directory / "job.sh").read_bytes()).partition("\n")
        if _USE_TOKEN not in rest:
            (directory / "job.sh").write_bytes(os.fsencode(f"{first}\n{_USE_TOKEN}\n{rest}"))
    _set_commands(directory, changes)


def require_valid(kind: str, path: Path) -> None:
    problem = "" if path.is_file() else "does not exist"
    if kind == "token" and not problem:
        problem = tokens.problem_of(tokens.in_file(path))
    if kind == "proxy" and not problem and shutil.which("openssl"):
        command = ["openssl", "x509", "-noout", "-checkend", str(_PROXY_SECONDS), "-in", str(path)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        problem = "has expired, or will within an hour" if "will expire" in done.stdout else ""
    _refuse(kind, str(path), problem)


def _refuse(kind: str, where: str, problem: str) -> None:
    if problem:
        what, tool = (
            ("a token", "htgettoken") if kind == "token" else ("a grid proxy", "voms-proxy-init")
        )
        raise SVfitError(
            f"the jobs need {what}, and {where} {problem}; get one with {tool}. If the storage is "
            "public or takes Kerberos, prepare with --credential none"
        )
