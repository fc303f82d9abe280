"""`svfit-plot`: mass distributions, the response, discrimination, and one event's posterior."""

from __future__ import annotations

import argparse
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._errors import SVfitError
from ..declared.fields import Group
from ..declared.methods import names_with
from ..io import atomic, paths
from ..io.config import one_entry
from ..settings import values as _values
from ..settings.fit import takes
from ..settings.outputs import written
from ..settings.quantities import DEFAULT_KAPPA
from . import options
from .program import guarded


def _masses(output: Any) -> dict[str, Any]:
    fit = output.config.fit
    masses = {method: output.column(method, "mass") for method in fit.method}
    if "mass_vis" in written(fit, fit.method[0], varied=False):
        masses["visible"] = output.column(fit.method[0], "mass_vis")
    return masses


def _mass(arguments: argparse.Namespace, files: list[str]) -> Any:
    from ..jobs.results import open_results
    from . import figures

    if arguments.range and not -1e6 < arguments.range[0] < arguments.range[1] < 1e6:
        raise _values.refuse("--range", "LOW HIGH with LOW < HIGH", arguments.range)
    stems = [Path(path).stem for path in files]
    labels = arguments.label or (stems if len(set(stems)) == len(stems) else files)
    if len(labels) != len(files):
        raise SVfitError(f"{len(files)} files need as many --label, not {len(labels)}")
    samples = {
        label: _masses(open_results(path, arguments.tree))
        for label, path in zip(labels, files, strict=True)
    }
    return figures.distributions(
        samples, _values.whole(1, 10_000)("--bins", arguments.bins), arguments.range
    )


def _response(arguments: argparse.Namespace, files: list[str]) -> Any:
    import numpy as np

    from ..jobs.results import open_results
    from . import figures

    if arguments.source and len(files) > 1:
        raise SVfitError("--source works with one output at a time")
    outputs = [open_results(path, arguments.tree) for path in files]
    sources = paths.expand(arguments.source) if arguments.source else []
    truth = np.concatenate([output.input_column(arguments.truth, sources) for output in outputs])
    each = [_masses(output) for output in outputs]
    masses = {
        label: np.concatenate([m[label] for m in each])
        for label in each[0]
        if all(label in m for m in each)
    }
    return figures.response(masses, truth, _values.whole(1, 1000)("--bins", arguments.bins))


def _score(outputs: Sequence[Any], text: str) -> Any:
    """A field, or a sum of fields with signs."""
    import numpy as np

    terms = re.findall(r"([+-]?)(\w+)", text.replace(" ", ""))
    if not terms or "".join(map("".join, terms)) != text.replace(" ", ""):
        raise _values.refuse("--score", "a field, or a difference such as logl_H-logl_Z", text)

    def column(output: Any, name: str) -> Any:
        prefix = output.config.files.prefix
        return output.branch(prefix + name.removeprefix(prefix))

    return sum(
        (-1 if sign == "-" else 1) * np.concatenate([column(output, name) for output in outputs])
        for sign, name in terms
    )


def _roc(arguments: argparse.Namespace, files: list[str]) -> Any:
    from ..jobs.results import open_results
    from . import figures, metrics

    signal, background = (
        [open_results(path, arguments.tree) for path in each]
        for each in (files, paths.expand(arguments.background))
    )
    tested = [f"logl_{name}" for name in signal[0].config.fit.hypothesis]
    texts = arguments.score or ["mass", *["-".join(tested[:2])] * (len(tested) > 1)]
    scores = {text: (_score(signal, text), _score(background, text)) for text in texts}
    axes = figures.discrimination(scores)
    for text, (one, other) in scores.items():
        passing = metrics.background_passing(one, other, metrics.USUAL_EFFICIENCY)
        print(f"{text}: {passing:.1%} of the background passes with 68% of the signal")
    return axes


def _posterior(arguments: argparse.Namespace, files: list[str]) -> Any:
    from .._status import Status
    from ..api.posterior import mass_curves
    from ..engine.as_fitted import as_fitted
    from ..engine.fitter import Fitter
    from ..jobs import calibrate
    from ..jobs.entry import entry_at, places_of
    from . import figures

    config = options.to_config(arguments)
    for method in set(config.fit.method) - set(names_with(Group.POSTERIOR)):
        raise SVfitError(f"method '{method}' has no posterior; choose another")
    planner = calibrate.planned(files, config)
    planner.advised()
    entry = one_entry("--entry", arguments.entry)
    place = places_of([planner], entry, "--entry")[0]
    if ":" not in entry:  # here a number counts from the start of `entries`, as in the output
        number = (config.files.entries[0] or 0) + place.number
        place = places_of([planner], str(number), "--entry")[0]
    found = entry_at(place)
    if not (found.read and found.passed):
        raise SVfitError(f"entry {entry} is outside the cut; choose another --entry")
    inputs, fit = found.read.inputs, found.mapped.config.fit
    curves, results = {}, {}
    for method in fit.method:
        chosen = dataclasses.replace(fit.for_method(method), variations=[], fields=None)
        result = Fitter(chosen).fit(inputs)
        if not result["valid"][0]:
            raise SVfitError(
                f"entry {entry} has no result ({Status(int(result['status'][0])).name}); "
                "choose another --entry"
            )
        free = dataclasses.replace(chosen, prior="kappa", kappa=dict.fromkeys(DEFAULT_KAPPA, 0.0))
        cases = {
            r", with $\kappa$" if chosen.prior == "kappa" else r", with $\sigma(m)$": chosen,
            r", $\kappa = 0$": free,
        }
        for label, settings in (cases if takes(method, "kappa") else {"": chosen}).items():
            (curves[method + label],) = mass_curves(settings, inputs.nominal)
            results[method + label] = result if settings is chosen else Fitter(settings).fit(inputs)
    first, event = next(iter(results.values())), as_fitted(inputs.nominal, fit, fit.method[0])
    quantiles = {
        label: [float(each[f"mass_{x}"][0]) for x in ("q16", "median", "q84")]
        for label, each in results.items()
    }
    axes = figures.posterior(curves, quantiles, float(first["mass_vis"][0]))
    figures.transverse_plane(axes.figure.axes[1], event, first)
    return axes


def _draw(arguments: argparse.Namespace) -> None:
    if Path(arguments.output).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise _values.refuse("the output", "a .png, .pdf or .svg file", arguments.output)
    files = paths.expand(arguments.inputs)
    others = paths.expand(arguments.background) if "background" in arguments else []
    atomic.check_output(arguments.output, files + others, arguments.force)
    from . import figures

    figures.save(arguments.draw(arguments, files), arguments.output, arguments.force)
    print(f"wrote {arguments.output}")


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser("svfit-plot", "Draw SVfit results.")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, draw: Any, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(draw=draw)
        options.add_inputs(sub)
        options.add_output(sub, "OUT.png", "a .png, .pdf or .svg file")
        return sub

    mass = command(
        "mass",
        _mass,
        "distributions of every method and the visible mass, from outputs of svfit-run",
    )
    mass.add_argument("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="in GeV")
    mass.add_argument("--label", action="append", metavar="TEXT", help="one for each file")
    response = command(
        "response", _response, "reconstructed over true mass, from outputs of svfit-run"
    )
    response.add_argument(
        "--truth",
        default="gen_mass",
        metavar="BRANCH",
        help="in the original inputs; default: gen_mass",
    )
    response.add_argument(
        "--source", action="append", metavar="FILE", help="the original inputs, if they have moved"
    )
    for sub, bins in ((mass, 50), (response, 12)):
        sub.add_argument("--bins", type=int, default=bins, metavar="N", help=f"default: {bins}")
        sub.add_argument("--tree", metavar="NAME", help="default: all together")
    roc = command(
        "roc",
        _roc,
        "how well fields separate a signal, whose outputs of svfit-run are the inputs, from a "
        "background",
    )
    roc.add_argument("--background", nargs="+", required=True, metavar="FILE", help="outputs too")
    roc.add_argument(
        "--score",
        action="append",
        metavar="FIELD",
        help="such as mass or logl_H-logl_Z; repeatable; default: those two",
    )
    roc.add_argument("--tree", metavar="NAME", help="default: all together")
    posterior = command(
        "posterior",
        _posterior,
        "one event's posterior with and without kappa, from an input of svfit-run",
    )
    posterior.add_argument(
        "--entry", default="0", metavar="N", help="or run:lumi:event; default: 0"
    )
    options.add_settings(posterior, outputs=False)
    arguments = parser.parse_args(argv)
    return guarded(parser.prog, lambda: _draw(arguments), argv)
