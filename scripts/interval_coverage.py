"""How often the interval from mass_q16 to mass_q84 holds the true mass."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from devtools import toys
from devtools.events import fit
from devtools.samples import CHANNELS, load_samples, table
from devtools.toys import Columns, joined


def covered(events: Columns, result: Columns) -> np.ndarray:
    return (result["mass_q16"] < events["gen_mass"]) & (events["gen_mass"] < result["mass_q84"])


def percent(inside: np.ndarray, weights: np.ndarray | None = None) -> str:
    weights = np.ones(len(inside)) if weights is None else weights
    if len(inside) < 20:
        return "–"
    share, count = np.average(inside, weights=weights), weights.sum() ** 2 / (weights**2).sum()
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / count):.1f}"


def on_toys(millions: int) -> None:
    rng, rows = np.random.default_rng(7), []
    for channel, kappa in (("tt", 5), ("mt", 4), ("em", 3)):
        rows.append([channel])
        for smearing, name in (({}, "off"), ({"response": toys.STUDY}, "study")):
            toy = joined(
                [
                    toys.from_the_model(rng, 10**6, channel, kappa, **smearing)
                    for _ in range(millions)
                ]
            )
            rows[-1].append(percent(covered(toy, fit(toy, transfer_function=name)), toy["weight"]))
    table(["toys from the model", "transfer function off", "on"], rows)


def on_samples(samples: dict[str, Columns]) -> None:
    rows = []
    for name, events in samples.items():
        result = fit(events)
        inside = covered(events, result)
        rows.append([name, *(percent(inside[events["channel"] == c]) for c in CHANNELS.values())])
        smeared = fit(events, transfer_function="study", met_correlation=0)
        rows[-1].append(percent(abs(result["mass"] - events["gen_mass"]) < result["mass_err"]))
        rows[-1].append(percent(covered(events, smeared)))
    table(["sample", *CHANNELS, "all: mass ± mass_err", "all: with the transfer function"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directories", nargs="+", type=Path, help="from generate_samples.py")
    parser.add_argument(
        "--toys", type=int, default=8, help="millions of trials for each toy sample"
    )
    arguments = parser.parse_args()
    on_toys(arguments.toys)
    on_samples(load_samples(arguments.directories))
