"""Tune the three numbers of `kappa = "auto"`, on toys with several sets of cuts.

Cuts on the legs' pT keep a boson near rest only if its legs took most of its energy. The flat prior
expects more neutrinos than that, and kappa makes up for it. Far above the cuts there is nothing to
make up for. So kappa falls, from the paper's value to a floor, as the event gets harder:

    kappa = floor + (paper's - floor) / (1 + (H / scale)^power)

H is the scalar sum of the legs' pT and MET. The script fits every sample with several fixed kappas,
interpolates between them, and minimises the mean of bias^2 + (width / 2)^2 over the samples.
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from devtools import toys
from devtools.events import fit
from devtools.samples import table
from svfit_numba.settings.quantities import DEFAULT_KAPPA

KAPPAS = np.arange(6.0)
CUTS = {  # on the two legs' pT, by channel
    "the pair rule's": {"tt": (20, 20), "mt": (10, 20), "em": (15, 10)},
    "the paper's": {"tt": (45, 45), "mt": (20, 30), "em": (10, 20)},
    "a trigger's": {"tt": (40, 40), "mt": (26, 30), "em": (15, 24)},
}
# The mass, and p0 and n of the density (1 + pT^2 / p0^2)^-n in d^2pT, and the least pT.
BOSONS = {
    "Z": (91.19, 12, 1.65, 0),
    "H": (125, 28, 1.55, 0),
    "H from HH": (125, 250, 4, 0),
    "Z, boosted": (91.19, 60, 2.5, 100),
    "H, boosted": (125, 150, 3, 100),
    "300 GeV": (300, 50, 1.7, 0),
    "800 GeV": (800, 80, 1.7, 0),
    "2600 GeV": (2600, 110, 1.8, 0),
}
_SYMMETRIC = {"sigma": 0.06, "low": 2.0, "low_power": 6.0, "high": 2.0, "high_power": 6.0}
# MET's resolution in GeV, the share of the recoil that it sees, and the response to a hadronic tau.
# NanoAOD's MET misses a sixth of a recoil of b jets, which have neutrinos of their own.
DETECTORS = ((10.0, 1.0, toys.STUDY), (20.0, 0.92, _SYMMETRIC), (40.0, 0.85, _SYMMETRIC))
# The width counts half: a scale that is off moves a peak, which an analysis sees before anything.
WIDTH_WEIGHT = 0.5


class Sample(NamedTuple):
    boson: str
    paper: float  # its kappa
    hardness: np.ndarray
    responses: np.ndarray  # [kappa, event]: the logarithm of fitted over true mass


def samples(size: int) -> Iterator[Sample]:
    rng = np.random.default_rng(1)
    for (name, boson), channel, (resolution, recoil, response) in itertools.product(
        BOSONS.items(), ("tt", "mt", "em"), DETECTORS
    ):
        mass, p0, n, least = boson
        levels = rng.random(size * (100 if mass < 200 else 3))
        pt = p0 * np.sqrt((1 + (least / p0) ** 2) * levels ** (1 / (1 - n)) - 1)
        pt = pt[pt < max(mass, 800)]
        made = toys.resonance(rng, pt, channel, mass, resolution, response=response)
        lost = sum(made[f"gen_tau_pt_{n}"] * np.exp(1j * made[f"gen_tau_phi_{n}"]) for n in (1, 2))
        met = made["met"] * np.exp(1j * made["metphi"]) - (1 - recoil) * lost
        made |= {"met": abs(met), "metphi": np.angle(met)}
        seen = (toys.delta_r(made) > 0.5) & (
            np.maximum(abs(made["eta_1"]), abs(made["eta_2"])) < 2.3
        )
        for cuts in CUTS.values():
            passed = seen & (made["pt_1"] > cuts[channel][0]) & (made["pt_2"] > cuts[channel][1])
            events = toys.select(made, np.flatnonzero(passed)[:size])
            settings = {"method": "fast", "fields": "mass", "precision": 0.003}
            masses = np.array([fit(events, kappa=k, **settings)["mass"] for k in KAPPAS])
            good = np.isfinite(masses).all(axis=0)
            hardness = events["pt_1"] + events["pt_2"] + events["met"]
            yield Sample(
                name, DEFAULT_KAPPA[channel], hardness[good], np.log(masses / mass)[:, good]
            )


def bias_and_width(sample: Sample, numbers: Sequence[float] | None) -> tuple[float, float]:
    """None stands for the paper's kappa."""
    floor, scale, power = (sample.paper, 1, 1) if numbers is None else numbers
    kappa = floor + (sample.paper - floor) / (1 + (sample.hardness / scale) ** power)
    below = np.clip(kappa.astype(int), 0, len(KAPPAS) - 2)
    low, high = (sample.responses[row, np.arange(len(kappa))] for row in (below, below + 1))
    q16, median, q84 = np.quantile(low + (kappa - below) * (high - low), [0.16, 0.5, 0.84])
    return median, (q84 - q16) / 2


def loss(numbers: Sequence[float], every: Sequence[Sample]) -> float:
    bias, width = np.transpose([bias_and_width(sample, numbers) for sample in every])
    return float(np.mean(bias**2 + (WIDTH_WEIGHT * width) ** 2))


def cell(every: Sequence[Sample], boson: str, numbers: Sequence[float] | None) -> str:
    bias, width = np.transpose([bias_and_width(s, numbers) for s in every if s.boson == boson])
    return f"{np.exp(bias.min()):.2f} to {np.exp(bias.max()):.2f}; {100 * width.mean():.1f} %"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--events", type=int, default=1000, help="of each of 216 samples")
    every = [sample for sample in samples(parser.parse_args().events) if len(sample.hardness)]
    limits = (0, 3), (50, 500), (1, 8)
    best = optimize.minimize(
        loss, (2, 250, 2), (every,), "Nelder-Mead", bounds=limits, options={"xatol": 0.02}
    ).x
    print("floor {:.2f}, scale {:.0f} GeV, power {:.1f}\n".format(*best))
    header = ["fitted over true mass; mean width", "the paper's κ", "`auto`"]
    table(header, [[name, cell(every, name, None), cell(every, name, best)] for name in BOSONS])
