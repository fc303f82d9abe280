"""What each tuned number of the kernels buys: the errors and the cost with it lowered and raised.

The events are the reference's and toys from the awkward corners. Half of them are fitted with the
default settings, and half at kappa = 0 with a transfer function. A cell has the distance in %
from a long run that holds 99 % of the three quantiles of the mass and the two taus' pT, then the
distance that holds 95 % of the peaks, and then the cost: for `fast` the fallbacks in per cent, and
for `classic` the time relative to that with the numbers as they are.
"""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np

from devtools import knobs, toys
from devtools.events import REFERENCE, fit, read
from devtools.samples import table
from devtools.toys import Columns
from svfit_numba import Status

FIELDS = ("mass_q16", "mass_median", "mass_q84", "tau1_pt", "tau2_pt")
SETTINGS: tuple[dict[str, Any], ...] = ({}, {"kappa": 0, "transfer_function": "study"})
SAMPLING = ("integrator", "cube", "guide")  # the modules that only `classic` depends on
FACTOR = 1.5
DERIVED = ("_AREA", "_PER_", "_NEAR", "_FAR", "_KERNEL_BINS", "_PARABOLA", "_ROUNDER", "_STIFFNESS")


def fitted(events: Columns, **settings: Any) -> Columns:
    halves = (toys.select(events, slice(i, None, 2)) for i in (0, 1))
    pairs = zip(halves, SETTINGS, strict=True)
    return toys.joined([fit(half, threads=1, **own, **settings) for half, own in pairs])


def measured(events: Columns, long: Columns, method: str) -> tuple[float, float, float]:
    started = time.process_time()
    result = fitted(events, method=method)
    cost = time.process_time() - started
    remarks = Status.MET_INCOMPATIBLE.value | Status.NOT_CONVERGED.value
    judged = (result["status"] | long["status"]) & remarks == 0
    if method == "fast":
        cost = 100 * np.mean(result["status"] & Status.FULL_INTEGRAL.value > 0)
    off = {name: 100 * abs(result[name] / long[name] - 1)[judged] for name in ("mass", *FIELDS)}
    return np.percentile([off[name] for name in FIELDS], 99), np.percentile(off["mass"], 95), cost


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="parts of the numbers' names; default: all")
    wanted, every = parser.parse_args().names, knobs.install()
    rng = np.random.default_rng(0)
    corners = [toys.awkward_corners(rng, 500, channel) for channel in ("tt", "mt", "em")]
    events = toys.joined([read(REFERENCE), *corners])
    long = fitted(events, samples=2**16, seed=1)
    fitted(events, method="fast")  # compiles
    usual = {method: measured(events, long, method) for method in ("fast", "classic")}

    def cell(method: str, found: tuple[float, float, float]) -> str:
        cost = found[2] / usual[method][2] if method == "classic" else found[2]
        return f"{found[0]:.2f}, {found[1]:.2f}, {cost:.1f}"

    rows = [["as they are", method, "", *[cell(method, usual[method])] * 2] for method in usual]
    for name, knob in every.items():
        unwanted = wanted and not any(part in name for part in wanted)
        if unwanted or any(part in name for part in DERIVED):
            continue
        method, found = "classic" if name.startswith(SAMPLING) else "fast", []
        for factor in (1 / FACTOR, FACTOR):
            knob.cell[0] = knob * factor
            found.append(measured(events, long, method))
        knob.cell[0] = knob
        if any(each[:2] != usual[method][:2] for each in found):
            rows.append([f"`{name}`", method, f"{knob:g}", *(cell(method, f) for f in found)])
    table(["number", "method", "value", f"over {FACTOR}", f"times {FACTOR}"], rows)


if __name__ == "__main__":
    main()
