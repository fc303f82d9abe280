"""`svfit-kappa`: what each kappa does to a signal and a background."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any

from .._errors import SVfitError, advise
from ..declared.methods import QUICK_METHOD
from ..engine import values as _values
from ..engine.quantities import AUTO, DEFAULT_KAPPA
from ..engine.settings import SETTINGS
from ..io import paths
from ..io.config import Config
from . import options
from .program import guarded

_LEGEND = """\
median, bias    of the signal, in GeV and relative to {mass}
low, high       the signal's resolution: (median - q16) / median and (q84 - median) / median
tail            background above {tail:g} times its median
inside          background within the signal's central 68 %, with its binomial error
separation      distance of the medians over the facing widths, added in quadrature"""


def _scan(arguments: Sequence[str], config: Config, kappas: Sequence[float]) -> list[Any]:
    """The valid masses for each kappa, from one reading of the files."""
    import numpy as np

    from ..engine.fitter import Fitter
    from ..io import calibrate, job

    planner = calibrate.planned(paths.expand(arguments), config)
    trees, config = planner.advised(), planner.config
    fitters = [
        Fitter(dataclasses.replace(config.fit, kappa=dict.fromkeys(DEFAULT_KAPPA, k)))
        for k in kappas
    ]
    parts = [[np.zeros(0, np.float32)] for _ in kappas]
    for tree in trees:
        for inputs, *_ in job.read_inputs(tree, config, 2**16):
            for fitter, masses in zip(fitters, parts, strict=True):
                result = fitter.fit(inputs)
                masses.append(result["mass"][result["valid"]])
    found = [np.concatenate(masses) for masses in parts]
    if min(map(len, found)) < 20:
        raise SVfitError(f"{', '.join(arguments)} has fewer than 20 valid events; give more")
    return found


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
        from ..io.calibrate import planned

        config = planned(paths.expand([*arguments.signal, *arguments.background]), config).config
    config = config._replace(
        fit=dataclasses.replace(config.fit, variations=[], variation_fields=["mass"])
    )
    kappas = _values.several(_values.number(0, 20))(
        "--kappas", _values.typed_numbers(arguments.kappas)
    )
    mass, tail = (
        _values.number(1, 1e5)("--mass", arguments.mass),
        _values.number(1, 100)("--tail", arguments.tail),
    )
    signals, backgrounds = (
        _scan(files, config, kappas) for files in (arguments.signal, arguments.background)
    )

    from .metrics import resolution, separation, share_inside, window

    print(
        f"{len(signals[0]):,} signal and {len(backgrounds[0]):,} background events, unweighted; "
        f"method {config.fit.method[0]}\n"
    )
    print("kappa   median     bias    low   high     tail            inside  separation")
    for kappa, signal, background in zip(kappas, signals, backgrounds, strict=True):
        median, low, high = resolution(signal)
        above = (background > tail * resolution(background).median).mean()
        inside = share_inside(background, window(signal))
        error = (inside * (1 - inside) / len(background)) ** 0.5
        print(
            f"{kappa:5g} {median:8.1f} {median / mass - 1:+8.1%} {low:6.3f} {high:6.3f} "
            f"{above:8.2%} "
            f"{inside:8.2%} +- {error:5.2%} {separation(signal, background):11.3f}"
        )
    print("\n" + _LEGEND.format(mass=f"{mass:g} GeV", tail=tail))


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
        "--kappas", default="0,1,2,3,4,5,6,7,8", metavar="K,K,...", help="default: 0 to 8"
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
