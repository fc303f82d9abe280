"""The flags that stand for settings, shared by the programs that fit."""

from __future__ import annotations

import argparse
import contextlib
import shlex
from collections.abc import Callable
from typing import Any

from .._errors import SVfitError
from .._version import __version__
from ..declared.methods import DEFAULT_METHOD, METHODS, SAMPLERS
from ..engine.settings import Settings, checks_of
from ..io import atomic, config, paths
from ..io.layouts.frameworks import KNOWN


def new_parser(name: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=name, description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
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
    parser.set_defaults(branch=[], variation=[])
    add = parser.add_argument_group("input").add_argument
    add("--config", metavar="FILE.toml", help="any setting and branch name; flags override it")
    if files:
        _add_reading(add)
    _add_meaning(add)
    _add_fit(parser.add_argument_group("fit").add_argument)
    if outputs:
        _add_writing(parser.add_argument_group("output").add_argument)


def _add_reading(add: Callable[..., Any]) -> None:
    add("--tree", metavar="NAME", help="default: the only tree, Events, or every tree with pairs")
    add(
        "--layout",
        metavar="NAME",
        help=(
            f"{', '.join(path.stem for path in sorted(KNOWN.glob('*.toml')))}, or FILE.toml; "
            "default: detected"
        ),
    )
    add(
        "--legs",
        metavar="A,B",
        help=(
            "such as dau1,dau2 or '*_3,*_4' or 'Tau[0],Tau[idx]'; two collections use the pair rule"
        ),
    )
    add(
        "--set-aside-z",
        action="store_true",
        default=None,
        help="keep two leptons of a Z boson out of the pair rule",
    )
    add(
        "--met",
        metavar="NAME",
        help="met, mvamet, PuppiMET, ...; default: one with a usable covariance",
    )
    add(
        "--branch",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="such as pt_1=lep_pt, metx=METx[0] or index_1=muIdx; repeatable",
    )
    add(
        "--read-timeout",
        type=float,
        metavar="SECONDS",
        help="for each request to a URL; default: 60",
    )
    add("--read-retries", type=int, metavar="N", help="after a request has failed; default: 4")
    add("--entries", metavar="START:STOP", help="a range, counted through all inputs")


def _add_meaning(add: Callable[..., Any]) -> None:
    add(
        "--channel",
        metavar="NAME",
        help="tt, mt, et, em, mm or ee; default: from pdgId branches or the tree's path",
    )
    add(
        "--met-resolution",
        type=_number,
        metavar="GEV",
        help="per axis, in place of a covariance; or a branch, or '0.7*sqrt(BRANCH)'",
    )
    add(
        "--met-scale",
        type=_number,
        metavar="S",
        help="multiplies the MET resolution; auto finds it from the events",
    )
    add("--units", metavar="NAME", help="GeV (default) or MeV; the output is in GeV")
    add("--met-units", metavar="NAME", help="of the MET and its covariance, if not the legs'")


def _add_fit(add: Callable[..., Any]) -> None:
    add(
        "--method",
        action="append",
        metavar="NAME",
        help=f"{', '.join(METHODS)}; default: {DEFAULT_METHOD}; several with commas",
    )
    add(
        "--sampler",
        metavar="NAME",
        help=f"how {DEFAULT_METHOD} integrates: {' or '.join(SAMPLERS)}; default: the first",
    )
    add(
        "--kappa", type=float, metavar="K", help="the penalty m^-K; default: 3, 4, 5 for ll, lt, tt"
    )
    add("--prior", metavar="NAME", help="kappa (default) or cross_section")
    add(
        "--samples",
        type=int,
        metavar="N",
        help="points per event; default: "
        + ", ".join(
            f"{m.samples} ({name})" for name, m in (METHODS | SAMPLERS).items() if m.samples
        ),
    )
    add(
        "--precision",
        type=float,
        metavar="P",
        help="relative, in the mass, at which a lattice stops growing",
    )
    add("--seed", type=int, metavar="N", help="default: 0")
    add(
        "--transfer-function",
        metavar="NAME",
        help="of a hadronic tau: off (default), paper or study",
    )
    add(
        "--met-correlation",
        type=float,
        metavar="R",
        help="share of that tau's error in MET; default: 1",
    )
    add("--tau-mass", metavar="NAME", help="measured (default), or unknown to marginalise it")
    add(
        "--mass-constraint",
        metavar="MEAN,WIDTH",
        help="a Gaussian prior on the pair's mass, in GeV",
    )
    add("--mass-window", type=numbers, metavar="LOW,HIGH", help="FastMTT's, in GeV")
    add(
        "--hypothesis",
        action="append",
        metavar="NAME",
        help="H, Z or NAME=MASS: write its log-likelihood as logl_NAME; repeatable",
    )
    add(
        "--vertices",
        action="store_true",
        default=None,
        help="use impact parameters and decay vertices",
    )
    add(
        "--spin",
        action="store_true",
        default=None,
        help="write polarimeter vectors and the CP angle",
    )
    add(
        "--ip-resolution",
        type=numbers,
        metavar="A,B,C,D",
        help="in micrometres: A + B/pT across the beam and C + D/pT along it, in quadrature",
    )
    add(
        "--pi0-resolution",
        type=numbers,
        metavar="A,B,ETA,PHI",
        help="relative in the energy, A + B/sqrt(E) in quadrature; and in the direction",
    )
    add("--prompt-leg", type=int, metavar="N", help="leg 1 or 2 is not from a tau")
    add("--sqrt-s", type=float, metavar="TEV", help="default: 13")
    add("--pdf", metavar="NAME", help="an LHAPDF6 set or its path; default: MSTW 2008 LO, built in")
    add("--threads", type=int, metavar="N", help="default: the cores available")


def _add_writing(add: Callable[..., Any]) -> None:
    add(
        "--variation",
        action="append",
        default=[],
        metavar="SPEC",
        help="'tesUp: leg=tau scale=1.03 decay_modes=0,1' or 'jesUp: met=met_JESUp'; repeatable",
    )
    add(
        "--variation-fields",
        metavar="NAMES",
        help="written for each variation; default: mass,status",
    )
    add("--prefix", metavar="TEXT", help="of the output branches; default: svfit_")


def _number(text: str) -> Any:
    """Text that is no number is left for the setting's own check to refuse."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def numbers(text: str) -> list[Any]:
    return [_number(part) for part in text.split(",")]


def assignments(flag: str, items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise SVfitError(f"{flag} expects KEY=VALUE, not '{item}'")
    return dict(item.split("=", 1) for item in items)


def _variation(text: str) -> dict[str, Any]:
    name, _, rest = text.partition(":")
    try:
        words = shlex.split(rest)
    except ValueError as error:
        raise SVfitError(f"--variation '{text}': {error}") from None
    branches = assignments("--variation", words)
    variation: dict[str, Any] = {"name": name.strip(), "leg": branches.pop("leg", None)}
    if "scale" in branches:
        variation["scale"] = _number(branches.pop("scale"))
    if "decay_modes" in branches:
        variation["decay_modes"] = numbers(branches.pop("decay_modes"))
    return variation | {"branches": branches or None}


def to_config(arguments: argparse.Namespace, **defaults: Any) -> config.Config:
    given = {key: getattr(arguments, key, None) for key in checks_of(Settings, config.FileSettings)}
    given["branches"] = assignments("--branch", arguments.branch)
    given["variations"] = [_variation(text) for text in arguments.variation]
    if arguments.method:
        given["method"] = ",".join(arguments.method)
    if arguments.mass_constraint is not None:
        given["mass_constraint"] = numbers(arguments.mass_constraint)
    return config.load(defaults, arguments.config, given)


def checked_job(arguments: argparse.Namespace) -> tuple[config.Config, list[str]]:
    """The settings and input files. The output may replace no input, config or file list."""
    settings, inputs = to_config(arguments), paths.expand(arguments.inputs)
    typed = [
        path
        for path in (arguments.config, arguments.layout, *map(paths.list_file, arguments.inputs))
        if path
    ]
    if not getattr(arguments, "dry_run", False):
        atomic.check_output(arguments.output, inputs + typed, arguments.force)
    return settings, inputs
