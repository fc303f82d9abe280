"""The interface and the conventions of HiggsDNA's `compute_fastmtt`, as TauPolaris has it at
1b51032."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import SVfitError
from ..methods.fastmtt_ports import STEPS, Scan
from ..numerics.lanes import Array
from .scan import (
    HEAVIEST_HADRONS,
    SINGULAR,
    Legs,
    Met,
    best_point,
    edges,
    floats,
    four_momenta,
    mass_of,
    number,
    pt_of,
    warn_of_bad,
)

_ELECTRON, _MUON, _HADRONS = 0, 1, 2
_HIGGS_MASS, _HIGGS_WIDTH = 125.0, 0.004  # GeV


def _columns(size: Any, **given: Any) -> Array:
    """The first `size` entries of each."""
    if not isinstance(size, int | np.integer) or size < 0:
        raise SVfitError(f"N must be the number of events, not {size!r}")
    columns = {name: floats(name, values) for name, values in given.items()}
    for name, values in columns.items():
        if values.ndim != 1 or len(values) < size:
            raise SVfitError(f"{name} has the shape {values.shape}; it needs N = {size} entries")
    return np.array([values[:size] for values in columns.values()])


def _scan_of(power: Any, constraint: Any, setting: Any, window: Any) -> Scan:
    scan = Scan(power=number("reg_order", power, -np.inf), cuts_closed=True)
    if not constraint:
        return scan
    if setting == "BreitWigner":
        return scan._replace(peak=_HIGGS_MASS, width=_HIGGS_WIDTH)
    if setting != "Window":
        raise SVfitError(
            f"the constraint_setting {setting!r} is not offered; use 'Window' or 'BreitWigner'"
        )
    low, high = edges("constraint_window", window)
    return scan._replace(low=low, high=high)


def compute_fastmtt(
    N: int,
    pt_1: Any,
    eta_1: Any,
    phi_1: Any,
    mass1: Any,
    pt_2: Any,
    eta_2: Any,
    phi_2: Any,
    mass2: Any,
    met_x: Any,
    met_y: Any,
    metcov_xx: Any,
    metcov_xy: Any,
    metcov_yx: Any,
    metcov_yy: Any,
    decay_type_1: Any,
    decay_type_2: Any,
    m_ele: float,
    m_muon: float,
    m_tau: float,
    m_pion: float,
    delta: float,
    reg_order: float,
    constraint: bool,
    constraint_setting: str,
    constraint_window: Any,
) -> tuple[Array, Array, Array, Array]:
    """HiggsDNA's function. It fits the first `N` entries of the arrays `pt_1` to `decay_type_2`.

    The types are 0 for an electron, 1 for a muon and 2 for hadrons. The mass term is tuned by
    `delta` and `reg_order`, usually 1 / 1.15 and 6. If `constraint` is true, `constraint_setting`
    is "Window", for the masses in `constraint_window`, or "BreitWigner", for the Higgs boson's.

    Returns:
        The pair's mass, its pT and each tau's pT, as float32 arrays. They are zero for a bad event.
        As in the port, an event with no point in the window gets 100 times its visible momenta.

    Raises:
        SVfitError: for wrong shapes or settings.
    """
    scan = _scan_of(reg_order, constraint, constraint_setting, constraint_window)
    pt, eta = _columns(N, pt_1=pt_1, pt_2=pt_2), _columns(N, eta_1=eta_1, eta_2=eta_2)
    phi, stored = _columns(N, phi_1=phi_1, phi_2=phi_2), _columns(N, mass1=mass1, mass2=mass2)
    kind = _columns(N, decay_type_1=decay_type_1, decay_type_2=decay_type_2)
    met = Met(
        *_columns(N, met_x=met_x, met_y=met_y),
        *_columns(N, metcov_xx=metcov_xx, metcov_xy=metcov_xy),
        *_columns(N, metcov_yx=metcov_yx, metcov_yy=metcov_yy),
    )
    with np.errstate(all="ignore"):
        mass = np.select(
            [kind == _ELECTRON, kind == _MUON, kind == _HADRONS],
            [
                number("m_ele", m_ele),
                number("m_muon", m_muon),
                stored.clip(number("m_pion", m_pion), HEAVIEST_HADRONS),
            ],
            np.nan,
        )
        p4 = four_momenta(pt, eta, phi, mass**2)
        apart = np.cosh(eta[0] - eta[1]) - np.cos(phi[0] - phi[1])
        best = best_point(
            Legs(p4, mass**2, (mass / number("m_tau", m_tau)) ** 2, kind != _HADRONS),
            met,
            scan,
            visible=np.sqrt(2 * pt[0] * pt[1] * apart),  # the port leaves out the legs' masses
            shift=number("delta", delta),
            good=(pt > 0).all(axis=0) & (met.determinant() >= SINGULAR),
            last=STEPS - 1,
        )
        pair = (p4 / best.shares).sum(axis=1)
        found = np.array([mass_of(pair), pt_of(pair), *pt / best.shares], np.float32)
    found[:, np.isnan(best.shares[0])] = 0
    warn_of_bad(best, "positive definite", "0 (electron), 1 (muon) or 2 (hadrons)", "zero")
    return found[0], found[1], found[2], found[3]
