"""Compare with the experiments' own tau-pair masses; docs/validation.md names the public files."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from devtools.events import fit, percent_off
from devtools.public import SYNC, read_sync
from devtools.samples import table
from devtools.toys import Columns, select
from svfit_numba import Status
from svfit_numba.cli.metrics import resolution, share_inside, window


def cms(directory: Path) -> None:
    rows = []
    for name, (_, channel) in SYNC.items():
        events = read_sync(directory / name)
        events = select(events, events["m_sv"] > 0)
        if len(events["m_sv"]) == 0:
            print(f"{name}: m_sv is not filled\n")
            continue
        for method in ("classic", "fast"):
            result = fit(events, channel=channel, method=method)
            ratio = result["mass"][result["valid"]] / events["m_sv"][result["valid"]]
            flagged = np.mean(result["status"] & Status.MET_INCOMPATIBLE.value > 0)
            rows.append(
                [
                    name,
                    method,
                    len(ratio),
                    f"{100 * (np.median(ratio) - 1):+.2f}",
                    *(f"{x:.2f}" for x in percent_off(ratio, 1)[1:]),
                    f"{flagged:.0%}",
                ]
            )
    table(
        [
            "file",
            "method",
            "events",
            "median offset / %",
            "68 % within / %",
            "95 % within / %",
            "MET incompatible",
        ],
        rows,
    )


def read_atlas(path: Path) -> Columns:
    """There is no tau mass, lepton flavour or covariance: 0.7 sqrt(sum ET) per axis stands in."""
    raw = np.genfromtxt(path, delimiter=",", names=True)
    legs = {
        f"{q}_{n}": raw[f"PRI_{leg}_{q}"]
        for n, leg in ((1, "lep"), (2, "tau"))
        for q in ("pt", "eta", "phi")
    }
    variance = 0.7**2 * raw["PRI_met_sumet"]
    met = {
        "met": raw["PRI_met"],
        "metphi": raw["PRI_met_phi"],
        "metcov00": variance,
        "metcov01": 0 * variance,
        "metcov11": variance,
    }
    return legs | met | {"mmc": np.where(raw["DER_mass_MMC"] > 0, raw["DER_mass_MMC"], np.nan)}


def atlas(directory: Path) -> None:
    samples = [read_atlas(directory / f"higgsml_train_sml_{name}.csv") for name in ("sig", "bg")]
    estimators = {"MMC": [events["mmc"] for events in samples]}
    for method in ("classic", "fast", "mem"):
        estimators[method] = [
            fit(events, channel="mt", method=method, sqrt_s=8 if method == "mem" else None)["mass"]
            for events in samples
        ]
    common = [np.isfinite(masses) for masses in estimators["MMC"]]
    rows = []
    for name, both in estimators.items():
        signal, background = (masses[keep] for masses, keep in zip(both, common, strict=True))
        median, low, high = resolution(signal)
        failures = (f"{np.mean(np.isnan(masses)):.1%}" for masses in both)
        inside = share_inside(background, window(signal)), share_inside(both[1], window(both[0]))
        rows.append(
            [
                name,
                *failures,
                f"{median:.1f}",
                f"{(low + high) / 2:.3f}",
                *(f"{share:.1%}" for share in inside),
            ]
        )
    header = [
        "estimator",
        "signal fails",
        "background fails",
        "signal median*",
        "signal σ/M*",
        "background in window*",
        "same, all events",
    ]
    table(header, rows)
    print("\\* On the events for which the MMC has a result. Events are unweighted.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "directory", type=Path, help="holds the CMS sync files and the Higgs ML files"
    )
    found = parser.parse_args().directory
    cms(found)
    atlas(found)
