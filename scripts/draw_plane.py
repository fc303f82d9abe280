"""Draw the figure of docs/proposal.md: the MET likelihood over the two energy ratios."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from svfit_numba.methods.pair import Pair, make_leg
from svfit_numba.methods.proposal.plane import Box, make_line, make_plane, ratios_at
from svfit_numba.methods.rows import HADRON
from svfit_numba.physics.kinematics import direction
from svfit_numba.physics.met import Covariance

RESOLUTION = 10.0
WINDOW = 13.0  # in chi-squared, as in the survey
EVENTS = {  # the azimuth between the legs, and the true energy ratios
    "boosted: an ellipse": (1.5, 2.0, 2.2),
    "back to back: a band": (3.05, 2.0, 2.2),
    "close in azimuth: lines split": (0.05, 2.8, 2.8),
}


def draw(axes: Any, opening: float, true1: float, true2: float) -> None:
    one, two = (
        make_leg(HADRON, -1.0, direction(eta, phi), 45 * np.cosh(eta), 0.6)
        for eta, phi in ((0.0, 0.0), (0.8, opening))
    )
    x, y = true1 * one.px + true2 * two.px, true1 * one.py + true2 * two.py
    pair = Pair(one, two, x, y, Covariance(RESOLUTION**2, 0.0, RESOLUTION**2), 0.0)
    y1, y2 = np.meshgrid(*[np.linspace(1, one.y_high, 300)] * 2)
    chi2 = (x - y1 * one.px - y2 * two.px) ** 2 + (y - y1 * one.py - y2 * two.py) ** 2
    axes.pcolormesh(y1, y2, np.exp(-0.5 * chi2 / RESOLUTION**2), cmap="Blues", vmax=1.3)
    plane, box = make_plane(pair, true1, true2), Box(1.0, one.y_high, 1.0, two.y_high)
    for u in np.linspace(0.5, 2.5, 11):
        line = make_line(plane, box, u, WINDOW)
        nodes = ratios_at(line, line.start + np.linspace(0, line.length, 12))
        axes.plot(*nodes[:2], ".", color="C1", ms=4)
        axes.plot(y1[0], np.exp(u) / y1[0], color="grey", linewidth=0.4)
    axes.set(xlabel="$y_1$", ylabel="$y_2$", xlim=(1, one.y_high), ylim=(1, two.y_high))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="such as plane.png")
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    for axes, (title, event) in zip(figure.subplots(1, 3), EVENTS.items(), strict=True):
        draw(axes, *event)
        axes.set_title(title)
    figure.savefig(parser.parse_args().output, dpi=90)
