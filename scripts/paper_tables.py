"""The resolution tables of arXiv:1603.05910 from our fits, beside the published values.

paper_tables.csv holds the paper's six tables as rows. Errors are from a bootstrap of the events.
"""

from __future__ import annotations

import argparse
import collections
import csv
import functools
import time
from pathlib import Path

import numpy as np

from devtools.events import fit
from devtools.samples import CHANNELS, load_samples, table
from devtools.toys import Columns, select
from svfit_numba.cli.metrics import resolution, share_inside, window

METHODS = {"SVfitSA": "standalone", "cSVfit": "classic", "SVfitMEM": "mem", "visible": "fast"}
CATEGORIES = {"0": "0-jet", "1": "non-boosted", "2": "boosted", "3": "VBF", "": "all"}
MIN_EVENTS, REPLICAS = 200, 200
PAPER_SECONDS = {  # on Z and on H events, with the channel's kappa
    "tt": {"SVfitSA": (3.51, 3.75), "cSVfit": (0.77, 0.78), "SVfitMEM": (10.72, 11.44)},
    "mt": {"SVfitSA": (5.82, 5.02), "cSVfit": (0.73, 0.61), "SVfitMEM": (18.38, 15.83)},
    "em": {"SVfitSA": (10.26, 7.68), "cSVfit": (0.39, 0.37), "SVfitMEM": (22.56, 16.62)},
}


def purity(
    signal: np.ndarray, background: np.ndarray, signal_pb: float, background_pb: float
) -> float:
    """S / (S + B) within the signal's central 68 %."""
    s, b = 0.68 * signal_pb, background_pb * share_inside(background, window(signal))
    return s / (s + b)


def compare(samples: dict[str, Columns]) -> None:
    @functools.cache
    def cell(
        sample: str, channel: str, category: str, algorithm: str, kappa: str
    ) -> tuple[np.ndarray, float]:
        """The masses, and the selected cross section."""
        events = samples[sample]
        events = select(
            events,
            (events["channel"] == CHANNELS[channel])
            & ((events["category"] == int(category)) if category else True),
        )
        result = fit(events, method=METHODS[algorithm], kappa=float(kappa) if kappa else None)
        return result["mass_vis" if algorithm == "visible" else "mass"], float(
            events["weight"].sum()
        )

    rng, rows = np.random.default_rng(0), []
    agreement: dict[str, list[bool]] = collections.defaultdict(list)
    with open(Path(__file__).with_suffix(".csv")) as file:
        published = [row for row in csv.DictReader(file) if row["sample"] in samples]
    for row in published:
        key = [row[name] for name in ("channel", "category", "algorithm", "kappa")]
        masses, picobarn = cell(row["sample"], *key)
        if len(masses) < 20:
            continue
        ours, theirs = (
            resolution(masses),
            [float(row[name]) for name in ("median", "sigma_low", "sigma_high")],
        )
        errors = np.std(
            [resolution(rng.choice(masses, len(masses))) for _ in range(REPLICAS)], axis=0
        )
        cells = [
            f"{a:.{d}f} ± {e:.{d}f} ({b:g})"
            for a, e, b, d in zip(ours, errors, theirs, (1, 3, 3), strict=True)
        ]
        share = "–"
        background, background_pb = (
            cell("Z", *key) if row["s_over_s_plus_b"] and "Z" in samples else (masses, 0.0)
        )
        if picobarn and background_pb and len(background) >= 20:
            replicas = [
                purity(
                    rng.choice(masses, len(masses)),
                    rng.choice(background, len(background)),
                    picobarn,
                    background_pb,
                )
                for _ in range(REPLICAS)
            ]
            value = purity(masses, background, picobarn, background_pb)
            share = f"{value:.3f} ± {np.std(replicas):.3f} ({row['s_over_s_plus_b']})"
        agrees = (
            abs(ours[0] / theirs[0] - 1) < 0.04
            and max(abs(ours[i] - theirs[i]) for i in (1, 2)) < 0.04
        )
        if len(masses) >= MIN_EVENTS:
            group = row["algorithm"] + (
                "" if not row["kappa"] else ", κ = 0" if row["kappa"] == "0" else ", with κ"
            )
            for name in (group, "all"):
                agreement[name].append(agrees)
        verdict = "few events" if len(masses) < MIN_EVENTS else "yes" if agrees else "**no**"
        rows.append(
            [
                key[0],
                row["sample"],
                CATEGORIES[key[1]],
                *key[2:],
                len(masses),
                *cells,
                share,
                verdict,
            ]
        )

    print(
        f"## Agreement\n\nRows with at least {MIN_EVENTS} events that agree within 4 % in the "
        "median and 0.04 in both widths.\n"
    )
    table(
        ["algorithm", "rows", "agree"],
        [[name, len(v), f"{np.mean(v):.0%}"] for name, v in sorted(agreement.items())],
    )
    print(
        "## Every row\n\nThe paper's values are in brackets. The median M of the mass is in "
        "GeV. σ_l and σ_h are the distances from it to the 16 % and the 84 % quantile. S/(S+B) "
        "is the share of Higgs bosons among the Higgs and Z events, in the window that holds "
        "the central 68 % of the Higgs events. Its error leaves out the errors of the yields.\n"
    )
    table(
        [
            "channel",
            "sample",
            "category",
            "algorithm",
            "κ",
            "events",
            "median",
            "σ_l/M",
            "σ_h/M",
            "S/(S+B)",
            "agrees",
        ],
        rows,
    )


def timing(samples: dict[str, Columns]) -> None:
    rows = []
    for channel, algorithms in PAPER_SECONDS.items():
        for algorithm, seconds in algorithms.items():
            rows.append([channel, algorithm])
            for sample, theirs in zip(("Z", "ggH"), seconds, strict=True):
                events = select(
                    samples[sample],
                    np.flatnonzero(samples[sample]["channel"] == CHANNELS[channel])[:500],
                )
                fit(select(events, slice(1)), method=METHODS[algorithm], threads=1)
                started = time.perf_counter()
                fit(events, method=METHODS[algorithm], threads=1)
                rows[-1] += [
                    f"{1e3 * (time.perf_counter() - started) / len(events['met']):.3f}",
                    f"{1e3 * theirs:,.0f}",
                ]
    print(
        "## Time\n\nMilliseconds per event on one core, with κ. "
        "The paper's CPU is a Xeon E5-2695 v3.\n"
    )
    table(["channel", "algorithm", "Z, ours", "Z, paper", "H, ours", "H, paper"], rows)


def pair_pt(samples: dict[str, Columns]) -> None:
    rows = []
    for name in ("Z", "ggH", "VBF", "A300", "A800"):
        for channel in ("tt", "mt", "em") if name in samples else ():
            events = select(samples[name], samples[name]["channel"] == CHANNELS[channel])
            summed = sum(
                events[pt] * np.exp(1j * events[phi])
                for pt, phi in (("pt_1", "phi_1"), ("pt_2", "phi_2"), ("met", "metphi"))
            )
            widths = [
                np.diff(window(pt - events["gen_pt"]))[0] / 2
                for pt in (abs(summed), fit(events)["pt"])
            ]
            rows.append(
                [
                    name,
                    channel,
                    len(summed),
                    *(f"{width:.1f}" for width in widths),
                    f"{widths[1] / widths[0]:.2f}",
                ]
            )
    print("## The pair's pT\n\nHalf the central 68 % of reconstructed minus true pT, in GeV.\n")
    table(["sample", "channel", "events", "visible + MET", "cSVfit", "ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directories", nargs="+", type=Path, help="from generate_samples.py")
    loaded = load_samples(parser.parse_args().directories)
    print(
        "# The paper's tables\n\nThis appendix repeats the tables of the SVfit paper with our "
        "own samples and fits. The paper's cSVfit, SVfitMEM and SVfitSA are our methods "
        "`classic`, `mem` and `standalone`. The channels tt, mt and em are τhτh, μτh and eμ. "
        "The page is printed by `scripts/paper_tables.py`, and [Validation](validation.md) "
        "discusses the differences.\n"
    )
    if {"Z", "ggH"} <= loaded.keys():
        timing(loaded)
    pair_pt(loaded)
    compare(loaded)
