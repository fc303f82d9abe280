"""The pictures that `svfit-plot` draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import SVfitError, require
from ..engine.as_fitted import AsFitted
from ..io import atomic
from ..numerics.lanes import Array
from .metrics import background_passing

_MASS = r"$m_{\tau\tau}$"


def new_axes(x_label: str, y_label: str, panels: int = 1) -> Any:
    """The first panel of a new figure."""
    matplotlib, mplhep = (require(name, "plot", "Plotting") for name in ("matplotlib", "mplhep"))
    from matplotlib.figure import Figure

    matplotlib.rcParams.update(mplhep.style.CMS)
    matplotlib.rcParams.update({"font.size": 16, "legend.fontsize": 13})
    axes = Figure(figsize=(2 + 6 * panels, 6), layout="constrained").subplots(
        1, panels, squeeze=False
    )[0, 0]
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    return axes


def save(axes: Any, path: str, force: bool) -> None:
    axes.legend()
    with atomic.create(path, force) as file:
        axes.figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)


def _literal(label: str) -> str:
    """File names are not TeX, and a leading underscore would hide the legend entry."""
    return " " + label.replace("$", r"\$")


def _finite(values: Array, label: str) -> Array:
    if not np.isfinite(values).any():
        raise SVfitError(
            f"{label} has no valid event to draw; see the summary of svfit-run for why"
        )
    return values[np.isfinite(values)]


def distributions(
    samples: Mapping[str, Mapping[str, Array]], bins: int, limits: tuple[float, float] | None
) -> Any:
    """By file, then by estimator; the one named "visible" is dashed."""
    axes = new_axes(f"{_MASS} [GeV]", "Fraction of events")

    top = max(
        np.quantile(_finite(next(iter(masses.values())), name), 0.98)
        for name, masses in samples.items()
    )
    low, high = limits or (0, 1.25 * top)
    edges, colour = np.linspace(low, high, bins + 1), -1
    for name, masses in samples.items():
        first = colour + 1
        for label, values in masses.items():
            colour += label != "visible"
            style = (
                {"color": f"C{first}", "linestyle": "--", "linewidth": 1.2}
                if label == "visible"
                else {"color": f"C{colour}", "linewidth": 2}
            )
            shares = np.histogram(values, edges)[0] / max(np.isfinite(values).sum(), 1)
            axes.stairs(shares, edges, label=_literal(f"{name}: {label}"), **style)
    axes.set_xlim(edges[0], edges[-1])
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    return axes


def response(masses: Mapping[str, Array], truth: Array, bins: int) -> Any:
    """The ratio's median and central 68 %, in logarithmic bins with at least ten events."""
    axes = new_axes(f"True {_MASS} [GeV]", f"Reconstructed / true {_MASS}")
    from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

    known = _finite(np.where(truth > 0, truth, np.nan), "the true mass")
    which = np.digitize(truth, np.geomspace(0.999 * known.min(), 1.001 * known.max(), bins + 1))
    for i, (label, values) in enumerate(masses.items()):
        groups = [(which == b) & np.isfinite(values) for b in range(1, bins + 1)]
        groups = [group for group in groups if group.sum() >= 10]
        if groups:
            low, median, high = np.array(
                [np.quantile(values[g] / truth[g], [0.16, 0.5, 0.84]) for g in groups]
            ).T
            x = np.array([np.median(truth[group]) for group in groups]) * (
                known.max() / known.min()
            ) ** (0.008 * i)
            axes.errorbar(x, median, [median - low, high - median], fmt="o", capsize=3, label=label)
    if not axes.containers:
        raise SVfitError(
            "no bin of the true mass has ten valid events; lower --bins, or give more events"
        )
    axes.axhline(1, color="grey", linewidth=1)
    axes.set_xscale("log")
    axes.set_xlim(known.min() / 1.5, known.max() * 1.5)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.6))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.xaxis.set_minor_formatter(NullFormatter())
    return axes


def posterior(
    curves: Mapping[str, tuple[Array, Array]],
    quantiles: Mapping[str, Sequence[float]],
    visible: float,
) -> Any:
    """Each curve scaled to a maximum of one, as in the paper's likelihood figure. Above it are its
    quantiles of 16, 50 and 84 %. The second panel is left for `transverse_plane`."""
    axes = new_axes(f"{_MASS} [GeV]", "Posterior density / maximum", panels=2)
    reach = []
    for label, (masses, density) in curves.items():
        peak = masses[density.argmax()]
        axes.plot(
            masses, density / density.max(), linewidth=2, label=f"{label}: peak at {peak:.1f} GeV"
        )
        reach.append(min(1.15 * masses[density > 0.02 * density.max()][-1], 4 * peak))
    for i, (low, median, high) in enumerate(quantiles.values()):
        bar = [[median - low], [high - median]]
        label = f"median {median:.1f}; 16 to 84 %: {low:.1f} to {high:.1f} GeV"
        axes.errorbar(
            median, 1.05 + 0.06 * i, xerr=bar, fmt="o", color=f"C{i}", capsize=4, label=label
        )
        reach.append(1.05 * high)
    axes.axvline(visible, color="grey", linestyle="--", label="visible mass")
    axes.set_xlim(0.7 * visible, max(reach))
    axes.set_ylim(0, 1.3 + 0.25 * len(curves))
    axes.set_yticks(np.linspace(0, 1, 6))
    return axes


def transverse_plane(axes: Any, event: AsFitted, result: Mapping[str, Array]) -> None:
    """The legs, each with its neutrinos at its tip; and the MET, with its ellipses of one and two
    standard deviations, beside the sum of the neutrinos."""
    neutrinos = event.neutrinos(result)

    def arrow(start: complex, step: complex, label: str, colour: str, style: str = "-") -> None:
        tip = start + step
        ends = [start.real, tip.real], [start.imag, tip.imag]
        axes.plot(*ends, style, color=colour, linewidth=2, label=f"{label}: {abs(step):.1f} GeV")
        head = (3, 0, np.degrees(np.angle(step)) - 90)
        axes.plot(tip.real, tip.imag, marker=head, markersize=11, color=colour)

    for n, (leg, lost) in enumerate(zip(event.visible, neutrinos, strict=True), 1):
        arrow(0j, leg, f"leg {n}", f"C{n + 1}")
        arrow(leg, lost, r"its $\nu$", f"C{n + 1}", ":")
    arrow(0j, event.met, "MET", "black")
    arrow(0j, sum(neutrinos), r"sum of $\nu$", "grey", ":")
    turn = np.linspace(0, 2 * np.pi, 100)
    x, y = np.linalg.cholesky(event.covariance) @ [np.cos(turn), np.sin(turn)]
    for size in (1, 2):
        axes.fill(event.met.real + size * x, event.met.imag + size * y, color="black", alpha=0.07)
    low, high = axes.get_ylim()
    width = np.ptp(axes.get_xlim())
    axes.update_datalim([(0, high + 0.3 * max(high - low, width))])  # room for the legend
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="$p_x$ [GeV]", ylabel="$p_y$ [GeV]")
    title = rf"MET pull: {event.pull(result)[1]:.1f}$\sigma$; shaded: 1$\sigma$ and 2$\sigma$"
    axes.legend(
        loc="upper center", ncols=3, title=title, title_fontsize=13, fontsize=11, columnspacing=1
    )


def discrimination(scores: Mapping[str, tuple[Array, Array]]) -> Any:
    """By name, the values of the signal and of the background."""
    axes, efficiency = (
        new_axes("Signal efficiency", "Background efficiency"),
        np.linspace(0.05, 1, 96),
    )
    for label, (signal, background) in scores.items():
        passing = background_passing(_finite(signal, label), _finite(background, label), efficiency)
        axes.plot(efficiency, passing, linewidth=2, label=_literal(label))
    axes.set(yscale="log", xlim=(0, 1), ylim=(None, 1))
    return axes
