"""Columns of events as the arguments of FastMTT's Python ports."""

from __future__ import annotations

from typing import Any

import numpy as np

from .toys import Columns


def _met(events: Columns) -> list[Any]:
    met, phi = events["met"].astype(float), events["metphi"].astype(float)
    covariance = (events[f"metcov{ij}"].astype(float) for ij in ("00", "01", "01", "11"))
    return [met * np.cos(phi), met * np.sin(phi), *covariance]


def _leg(events: Columns, n: int, electron: int, muon: int, hadrons: int) -> list[Any]:
    kind = abs(events[f"pdgId_{n}"])
    numbers = (events[f"{name}_{n}"].astype(float) for name in ("pt", "eta", "phi", "m"))
    return [np.select([kind == 11, kind == 13], [electron, muon], hadrons), *numbers]


def for_class(events: Columns) -> list[Any]:
    legs = [[*_leg(events, n, 2, 3, 1), events[f"decayMode_{n}"]] for n in (1, 2)]
    x, y, *covariance = _met(events)
    return [np.array(legs).transpose(2, 0, 1), x, y, np.transpose(covariance).reshape(-1, 2, 2)]


def for_function(events: Columns, setting: str | None = None) -> list[Any]:
    (kind1, *one), (kind2, *two) = (_leg(events, n, 0, 1, 2) for n in (1, 2))
    masses, tuning = (0.511e-3, 0.10566, 1.77685, 0.13957), (1 / 1.15, 6)
    constraint = setting is not None, setting or "Window", np.array([123.0, 127.0])
    return [len(kind1), *one, *two, *_met(events), kind1, kind2, *masses, *tuning, *constraint]
