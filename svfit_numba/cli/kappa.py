"""`svfit-kappa`: what each kappa does to a signal and a background."""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._errors import SVfitError, advise
from ..declared.methods import QUICK_METHOD
from ..io import paths
from ..io.config import Config
from ..settings import values as _values
from ..settings.fit import SETTINGS
from ..settings.quantities import AUTO, kappa
from . import options
from .program import guarded

_FEWEST = 20  # valid events in a sample
_LEGEND = """\
median, bias    of the signal, in GeV and relative to {mass}
low, high       the signal's resolution: (median - q16) / median and (q84 - median) / median
tail            background above {tail:g} times its median
inside          background within the signal's central 68 %, with its binomial error
separation      distance of the medians over the facing widths, added in quadrature"""


class _Sample(NamedTuple):
    masses: list[Any]  # for each kappa, of the events that are valid under all
    weights: Any  # or None


def _scan(
    files: Sequence[str], config: Config, kappas: Sequence[Any], field: str, weight: str | None
) -> _Sample:
    """From one reading of the files."""
    import numpy as np

    from ..engine.fitter import Fitter
    from ..jobs import calibrate, pieces

    planner = calibrate.planned(paths.expand(files), config)
    trees, config = planner.advised(), planner.config
    fitters = [Fitter(dataclasses.replace(config.fit, kappa=kappa("kappa", k))) for k in kappas]
    parts = [np.zeros((len(kappas) + 1, 0))]
    for tree in trees:
        for piece in pieces.read_inputs(tree, config, 2**16, weight=weight):
            masses = [fitter.fit(piece.inputs)[field] for fitter in fitters]
            rows = np.array(
                [*masses, np.ones(piece.inputs.size) if weight is None else piece.weights]
            )
            parts.append(rows[:, np.isfinite(masses).all(axis=0)])
    *found, weights = np.concatenate(parts, axis=1)
    if len(weights) < _FEWEST:
        raise SVfitError(f"{', '.join(files)} has fewer than {_FEWEST} valid events; give more")
    if not 0 < weights.sum() < np.inf:
        raise SVfitError(
            f"the weights {weight} of {', '.join(files)} add up to {weights.sum():g}; name a "
            "branch "
            "of finite numbers with a positive sum"
        )
    if (effective := weights.sum() ** 2 / (weights**2).sum()) < _FEWEST:
        raise SVfitError(
            f"with the weights {weight}, {', '.join(files)} counts like {effective:.0f} events; "
            "give "
            "more, or leave out those with huge weights by --cut"
        )
    return _Sample(found, None if weight is None else weights)


def _print(
    kappas: Sequence[Any], signal: _Sample, background: _Sample, mass: float, tail: float
) -> None:
    from .metrics import resolution, separation, share_inside, window

    weights, effective = background.weights, len(background.masses[0])
    if weights is not None:
        effective = weights.sum() ** 2 / (weights**2).sum()
    print("kappa   median     bias    low   high     tail            inside  separation")
    for value, wanted, other in zip(kappas, signal.masses, background.masses, strict=True):
        median, low, high = resolution(wanted, signal.weights)
        above = share_inside(other, (tail * resolution(other, weights).median, math.inf), weights)
        inside = share_inside(other, window(wanted, signal.weights), weights)
        error = abs(inside * (1 - inside) / effective) ** 0.5
        apart = separation(wanted, other, (signal.weights, weights))
        print(
            f"{value if value == AUTO else f'{value:g}':>5} {median:8.1f} "
            f"{median / mass - 1:+8.1%} "
            f"{low:6.3f} {high:6.3f} {above:8.2%} {inside:8.2%} +- {error:5.2%} {apart:11.3f}"
        )
    print("\n" + _LEGEND.format(mass=f"{mass:g} GeV", tail=tail))


def _run(arguments: argparse.Namespace) -> None:
    config = options.to_config(arguments, method=QUICK_METHOD)
    able = SETTINGS["kappa"].methods
    if (
        len(config.fit.method) > 1
        or config.fit.method[0] not in able
        or config.fit.prior != "kappa"
    ):
        raise SVfitError(
            f"the scan needs the prior 'kappa' and one method out of {', '.join(able)}"
        )
    if "kappa" in config.fit.given():
        advise("kappa has no effect on the scan; give its values with --kappas")
    if config.fit.met_scale == AUTO:
        from ..jobs.calibrate import planned

        config = planned(paths.expand([*arguments.signal, *arguments.background]), config).config
    only: dict[str, Any] = {
        "variations": [],
        "variation_fields": ["mass"],
        "fields": [arguments.field],
    }
    config = config._replace(fit=dataclasses.replace(config.fit, **only))
    kappas = _values.several(lambda key, k: k if k == AUTO else _values.number(0, 20)(key, k))(
        "--kappas", _values.typed_numbers(arguments.kappas)
    )
    mass, tail = (
        _values.number(1, 1e5)("--mass", arguments.mass),
        _values.number(1, 100)("--tail", arguments.tail),
    )
    signal, background = (
        _scan(files, config, kappas, arguments.field, arguments.weight)
        for files in (arguments.signal, arguments.background)
    )
    print(
        f"{len(signal.masses[0]):,} signal and {len(background.masses[0]):,} background events, "
        f"{f'weighted by {arguments.weight}' if arguments.weight else 'unweighted'}; "
        f"method {config.fit.method[0]}, field {arguments.field}\n"
    )
    _print(kappas, signal, background, mass, tail)


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser(
        "svfit-kappa",
        f"Scan kappa on a signal and a background. The default method here is {QUICK_METHOD}.",
    )
    for name in ("signal", "background"):
        parser.add_argument(
            f"--{name}", nargs="+", required=True, metavar="INPUT", help="inputs as for svfit-run"
        )
    parser.add_argument(
        "--mass",
        type=float,
        default=125.0,
        metavar="GEV",
        help="the signal's true mass; default: 125",
    )
    parser.add_argument(
        "--kappas",
        default="0,1,2,3,4,5,6,7,8",
        metavar="K,K,...",
        help="numbers, or auto; default: 0 to 8",
    )
    parser.add_argument("--weight", metavar="BRANCH", help="of each event, in both samples")
    parser.add_argument(
        "--field", choices=("mass", "mass_median"), default="mass", help="default: mass, the peak"
    )
    parser.add_argument(
        "--tail",
        type=float,
        default=1.5,
        metavar="FACTOR",
        help="where the background's tail starts; default: 1.5 medians",
    )
    options.add_settings(parser, outputs=False)
    arguments = parser.parse_args(argv)
    return guarded(parser.prog, lambda: _run(arguments), argv)
