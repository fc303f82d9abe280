"""The flags that stand for settings, shared by the programs that fit."""

from __future__ import annotations

import argparse
import functools
import os
import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

from .._errors import Guess, SVfitError, advise
from ..io import atomic, config, paths
from ..io.remote import redacted
from ..jobs import mirror
from ..settings.correction_files import tables_in
from ..settings.declaration import Flag, declarations_of
from ..settings.fit import Settings
from .summary import Summary
from .version import Version

_DECLARED = declarations_of(config.FileSettings, Settings)
BLANK = "<?>"  # no setting takes it


class _LastCounts(argparse.Action):
    """Stores a value as argparse does, but says so if that replaces another."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: Any, values: Any, flag: str | None = None
    ) -> None:
        earlier = vars(namespace).setdefault("first_values", {}).setdefault(self.dest, values)
        if flag and earlier != values:
            message = f"{flag} is given more than once, and only the last counts; give it once"
            print(f"{parser.prog}: warning: {message}", file=sys.stderr)
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    """A class of its own, so that the parsers of subcommands are of it too."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _LastCounts)

    def error(self, message: str) -> NoReturn:
        super().error(redacted(message))


def new_parser(name: str, description: str) -> argparse.ArgumentParser:
    parser = _Parser(prog=name, description=description, allow_abbrev=False)
    parser.add_argument(
        "--version",
        action=Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the version, the platform and where the kernels come from",
    )
    return parser


def add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="ROOT, Parquet, CSV or npz files, URLs, globs, or lists of them (.txt, or @FILE)",
    )


def add_output(
    parser: argparse.ArgumentParser, example: str, meaning: str, required: bool = True
) -> None:
    parser.add_argument("-o", "--output", required=required, metavar=example, help=meaning)
    parser.add_argument("--force", action="store_true", help="replace an existing output")


def add_settings(
    parser: argparse.ArgumentParser, *, files: bool = True, outputs: bool = True
) -> None:
    """`files`: whether the program reads events; `outputs`: whether it writes result branches."""
    groups = {name: parser.add_argument_group(name) for name in ("input", "fit", "output")}
    groups["input"].add_argument(
        "--config", metavar="FILE.toml", help="any setting and branch name; flags override it"
    )
    for key, declared in (_DECLARED if files else declarations_of(Settings)).items():
        if (flag := declared.flag) and (outputs or flag.group != "output"):
            name = flag.name or f"--{key.replace('_', '-')}"
            groups[flag.group].add_argument(name, dest=key, **_argument(flag, declared.default))


def _argument(flag: Flag, default: Any) -> dict[str, Any]:
    if not flag.metavar:
        return {"action": "store_true", "default": None, "help": flag.help}
    words = [flag.help, *["repeatable"] * bool(flag.gather)]
    if isinstance(default, int | float):
        words.append(f"default: {default:g}")
    elif isinstance(default, str) and default[0].isalpha():
        words.append(f"default: {default}")
    return {
        "action": "append" if flag.gather else None,
        "type": flag.type,
        "metavar": flag.metavar,
        "help": "; ".join(words),
    }


def cured(typed: Sequence[str], cure: Mapping[str, Any]) -> list[str]:
    """A command line with the flags for these settings. It has a blank for a value that is not
    known, and in place of one that was typed: only the user changes that."""
    added = [("--branch", f"{role}=", name) for role, name in cure.get("branches", {}).items()]
    added += [(f"--{key.replace('_', '-')}", "", x) for key, x in cure.items() if key != "branches"]
    words = [x for word in typed for x in (word.split("=", 1) if word.startswith("--") else [word])]
    for flag, start, value in added:
        blank = isinstance(value, Guess)
        for i in reversed(range(len(words) - 1)):
            if words[i : i + 1] == [flag] and words[i + 1].startswith(start):
                del words[i : i + 2]
                blank = True
        text = BLANK if blank else f"{value:g}" if isinstance(value, float) else value
        words += [flag, start + text]
    return words


def to_config(arguments: argparse.Namespace, **defaults: Any) -> config.Config:
    given = {}
    for key, declared in _DECLARED.items():
        if (flag := declared.flag) and (value := getattr(arguments, key, None)) is not None:
            given[key] = flag.gather(value) if flag.gather else value
    if (entry := getattr(arguments, "explain", None)) is not None:  # a flag of `svfit-run` alone
        given["explain"] = entry
    return config.load(defaults, arguments.config, given)


class Request(NamedTuple):
    """What `svfit-run` or `svfit-condor prepare` was asked for."""

    config: config.Config
    inputs: list[str]
    output: str
    mirrored: dict[str, str] | None  # with an output directory: each input's output
    force: bool


def _require_no_outputs(outputs: Collection[str]) -> None:
    if existing := [output for output in outputs if os.path.lexists(output)]:
        more = f" and {len(existing) - 1:,} more exist" if existing[1:] else " exists"
        raise SVfitError(
            f"the output {existing[0]}{more}; give --skip-existing to resume, or --force to start "
            "again"
        )


def _like_the_friends_in(
    directory: str, replaced: set[str], settings: config.Config
) -> config.Config:
    """So that the friends of some of a data set's inputs can be chained with the rest."""
    from ..io import sections
    from ..jobs import friends

    if not sections.inputs_decide_branches(settings):
        return settings
    names = (
        friends.written_variations(output) for output, _ in friends.samples(directory, replaced)
    )
    return sections.also_writing(settings, (name for each in names for name in each))


def checked_job(arguments: argparse.Namespace, summary: Summary) -> Request:
    """No output may replace an input, a config or a file list."""
    explains = getattr(arguments, "explain", None) is not None
    writes = not (explains or getattr(arguments, "dry_run", False))
    summary.claim(arguments.summary if writes else None)  # so that it also tells of a bad setting
    settings, output, force = to_config(arguments), arguments.output or "", arguments.force
    files, many = settings.files, mirror.is_directory(output)
    if files.explain and "explain" not in arguments:
        raise SVfitError("only svfit-run can explain an entry; take explain out of the config")
    writes &= not files.explain
    summary.claim(files.summary if writes else None)
    if writes and arguments.output is None:
        raise SVfitError("there is no output to write to; name one with -o, or give --dry-run")
    own = functools.partial(mirror.is_own_output, output)
    inputs = paths.expand(arguments.inputs, keep_missing=many, skip=own)
    lists = map(paths.list_file, arguments.inputs)
    typed = [path for path in (arguments.config, arguments.layout, *lists) if path]
    typed += [table["file"] for table in tables_in(settings.as_dict())]
    base = files.base and os.path.expanduser(paths.plain(files.base))
    mirrored = mirror.outputs_for(inputs, output, typed, base, files.patience) if many else None
    if mirrored and files.when:
        replaced = {*mirrored.values()} if force and not files.skip_existing else set()
        settings = _like_the_friends_in(output, replaced, settings)
    if arguments.base and output and not many:
        advise(f"--base has no effect on the one output {output}; leave it out, or give -o DIR/")
    if writes:
        outputs, replace = (
            [*(mirrored or {"": output}).values()],
            force or settings.files.skip_existing,
        )
        if settings.files.summary:
            summary.require(settings.files.summary, [*inputs, *typed, *outputs], force)
        if mirrored is None:
            atomic.check_output(output, inputs + typed, replace)
        elif not replace:
            _require_no_outputs(outputs)
        atomic.remove_abandoned(outputs)
    return Request(settings, inputs, output, mirrored, force)
