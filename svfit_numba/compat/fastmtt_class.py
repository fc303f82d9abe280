"""The interface and the conventions of the class in WiktorMat/FastMTT, at 8815f89."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import SVfitError, advise, counted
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

_HADRONS, _ELECTRON, _MUON = 1, 2, 3
# The port's masses, in GeV.
_ELECTRON_MASS, _MUON_MASS, _PION_MASS, _TAU_MASS = 0.51099895e-3, 0.1056583755, 0.1395, 1.77686
_LIGHTEST_RESONANCE = 0.3
_ONE_SIGMA = 2.3  # the rise in chi^2 that holds 68 % in two dimensions
_OUTSIDE_WINDOW = 1.0  # what the port has there in place of minus the likelihood
_OF_THE_WHOLE_GRID = {
    *("lh", "pairs", "scan", "plot_likelihood", "contour_uncertainties", "evaluate_mass"),
    *("value", "massLikelihood", "ptLikelihood", "metTF", "setLeptonInputs"),
}


class _WithoutGrid:
    def __getattr__(self, name: str) -> Any:
        reason = ": svfit_numba.compat does not offer it, as it evaluates only part of the grid"
        raise AttributeError(
            f"{type(self).__name__} has no attribute '{name}'"
            + (reason if name in _OF_THE_WHOLE_GRID else "")
        )


class Likelihood(_WithoutGrid):
    """The settings of a `FastMTT`, which has one as `myLikelihood`.

    Attributes:
        enable_window: keep the mass inside `window`, by default 123 to 127 GeV.
        enable_mass_constraint: multiply by a Gaussian of `constraint_mean` and `constraint_sigma`,
            by default 125 and 10 GeV.
        enable_MET: use the term for MET.
        enable_mass: use the term for the mass, which has the power `coeff1` and the scale `coeff2`.
    """

    def __init__(self) -> None:
        self.coeff1, self.coeff2, self.mTau = 6.0, 1 / 1.15, _TAU_MASS
        self.enable_MET = self.enable_mass = True
        self.enable_mass_constraint = self.enable_window = self.enable_px = self.enable_py = False
        self.constraint_mean, self.constraint_sigma = 125.0, 10.0
        self.window: Any = [123, 127]

    def setMassConstraint(self, mean: float, sigma: float) -> None:
        """Set the Gaussian, without enabling it."""
        self.constraint_mean, self.constraint_sigma = mean, sigma

    def setWindow(self, window: Any) -> None:
        """Set the window, without enabling it."""
        self.window = window

    def enableLikelihoodComponents(
        self,
        MET: bool | None = None,
        mass: bool | None = None,
        px: bool | None = None,
        py: bool | None = None,
        mass_constraint: bool | None = None,
        window: bool | None = None,
    ) -> None:
        """Switch terms on or off. `run` refuses `px` and `py`."""
        given = {"MET": MET, "mass": mass, "px": px, "py": py, "window": window}
        for name, enabled in (given | {"mass_constraint": mass_constraint}).items():
            if enabled is not None:
                setattr(self, f"enable_{name}", enabled)


def _scan_of(terms: Likelihood, uncertainties: bool) -> Scan:
    for name in ("enable_px", "enable_py"):
        if getattr(terms, name):
            raise SVfitError(f"the experimental term {name} is not offered; set it to False")
    scan = Scan(
        power=number("coeff1", terms.coeff1, -np.inf),
        with_phase_space=bool(terms.enable_mass),
        contour=_ONE_SIGMA / 2 if uncertainties else 0.0,
    )
    if terms.enable_window:
        low, high = edges("window", terms.window)
        scan = scan._replace(low=low, high=high, cuts_shares=False)
    if terms.enable_mass_constraint:
        scan = scan._replace(
            peak=number("constraint_mean", terms.constraint_mean),
            sigma=number("constraint_sigma", terms.constraint_sigma),
        )
    return scan


def _inputs(leptons: Any, x: Any, y: Any, covariance: Any) -> tuple[Array, Met]:
    """The leptons by quantity, leg and event. As in the port, one MET or matrix can serve all."""
    leptons, covariance = floats("measuredTauLeptons", leptons), floats("covMET", covariance)
    if leptons.ndim != 3 or leptons.shape[1] != 2 or leptons.shape[2] < 6:
        raise SVfitError(
            f"measuredTauLeptons has the shape {leptons.shape}; it needs (N, 2, 6), with the type, "
            "pT, eta, phi, mass and decay mode of two legs"
        )
    size, x, y = len(leptons), floats("measuredMETx", x), floats("measuredMETy", y)
    for name, values, each in (
        ("measuredMETx", x, ()),
        ("measuredMETy", y, ()),
        ("covMET", covariance, (2, 2)),
    ):
        if values.shape not in ((size, *each), (1, *each), each):
            raise SVfitError(f"{name} has the shape {values.shape}; it needs {(size, *each)}")
    met = np.empty((6, size))
    met[0], met[1], met[2:] = x, y, covariance.reshape(-1, 4).T
    return np.ascontiguousarray(leptons.T[:6]), Met(*met)


def _masses_for_phase_space(kind: Array, mass: Array, mode: Array) -> Array:
    hadrons = mass.clip(np.where(mode == -1, _PION_MASS, _LIGHTEST_RESONANCE), HEAVIEST_HADRONS)
    leptons = np.where(kind == _MUON, _MUON_MASS, _ELECTRON_MASS)
    return np.where(kind == _HADRONS, np.where(mode == 0, _PION_MASS, hadrons), leptons)


class FastMTT(_WithoutGrid):
    """The class of WiktorMat/FastMTT. `run` sets the attributes, with NaN for a bad event.

    Args:
        calculate_uncertainties: also set `one_sigma`, `min_masses` and `max_masses`.

    Attributes:
        myLikelihood: the window and the constraint; see `Likelihood`.
        mass: the pair's mass, of shape (N,), as are `pt`, `tau1pt` and `tau2pt`.
        bestP4: the pair's px, py, pz and E, of shape (N, 4), as are `tau1P4` and `tau2P4`.
        BestX: each leg's share of its tau's energy, of shape (N, 2).
        BestLikelihood: minus the likelihood there. Unless it is negative, no point was likely.
            It is 1 if no point lies in the window.
    """

    def __init__(self, calculate_uncertainties: bool = False) -> None:
        self.myLikelihood = Likelihood()
        self.CalculateUncertainties, self.WhichLikelihoodPlot = calculate_uncertainties, -1
        self._forget()

    def _forget(self) -> None:
        for name in ("pt", "tau1pt", "tau2pt", "min_masses", "max_masses"):
            vars(self).pop(name, None)
        self.mass: Any = 0.0
        self.bestP4: Any = 0.0
        self.tau1P4: Any = 0.0
        self.tau2P4: Any = 0.0
        self.one_sigma: Any = 0.0
        self.BestLikelihood: Any = 0.0
        self.BestX = np.zeros(2)

    def run(
        self, measuredTauLeptons: Any, measuredMETx: Any, measuredMETy: Any, covMET: Any
    ) -> None:
        """Fit N events. The inputs are left as they are.

        Args:
            measuredTauLeptons: of shape (N, 2, 6), with each leg's type, pT, eta, phi, mass and
                decay mode. The types are 1 for hadrons, 2 for an electron and 3 for a muon.
            measuredMETx: of shape (N,), in GeV.
            measuredMETy: likewise.
            covMET: of shape (N, 2, 2).

        Raises:
            SVfitError: for wrong shapes or settings, and for a setting that is not offered.
        """
        self._forget()
        if self.WhichLikelihoodPlot != -1:
            raise SVfitError("WhichLikelihoodPlot is not offered; set it to -1")
        scan = _scan_of(self.myLikelihood, self.CalculateUncertainties)
        with np.errstate(all="ignore"):
            self._fit(*_inputs(measuredTauLeptons, measuredMETx, measuredMETy, covMET), scan)

    def _fit(self, leptons: Array, met: Met, scan: Scan) -> None:
        terms, (kind, pt, eta, phi, mass, mode) = self.myLikelihood, leptons
        p4 = four_momenta(pt, eta, phi, mass)  # the port has the mass where its square belongs
        least = (_masses_for_phase_space(kind, mass, mode) / number("mTau", terms.mTau)) ** 2
        known = (kind == _HADRONS) | (kind == _ELECTRON) | (kind == _MUON)
        visible, singular = mass_of(p4[:, 0] + p4[:, 1]), met.determinant() < SINGULAR
        best = best_point(
            Legs(p4, mass, least, kind != _HADRONS),
            met,
            scan,
            visible=visible,
            shift=number("coeff2", terms.coeff2),
            good=(known & (pt > 0)).all(axis=0),
            ignores_met=singular | (not terms.enable_MET),
        )
        good = np.isfinite(best.shares[0])
        taus = p4 / np.where(good & (visible > scan.high), 1.0, best.shares)
        pair = taus[:, 0] + taus[:, 1]
        self.p4_Lepton1, self.p4_Lepton2 = self.Lepton1, self.Lepton2 = p4[:, 0].T, p4[:, 1].T
        self.tau1P4, self.tau2P4, self.bestP4 = taus[:, 0].T, taus[:, 1].T, pair.T
        self.mass, self.pt = mass_of(pair).clip(scan.low, scan.high), pt_of(pair)
        self.tau1pt, self.tau2pt = pt_of(taus)
        self.BestX, self.BestLikelihood = best.shares.T, -best.likelihood
        if terms.enable_MET:  # the port's constant for a Gaussian that it leaves out
            self.BestLikelihood[singular] /= 2 * np.pi
        # The scan ends on the grid's first point if the window holds none.
        at_first, mass_there = (best.shares == 1 / STEPS).all(axis=0), STEPS * visible
        inside = (scan.low < mass_there) & (mass_there < scan.high)
        self.BestLikelihood[at_first & ~inside] = _OUTSIDE_WINDOW
        if scan.contour:
            self.min_masses, self.max_masses = best.lightest, best.heaviest
            self.one_sigma = (best.heaviest - best.lightest) / 2
        warn_of_bad(
            best, "positive definite or singular", "1 (hadrons), 2 (electron) or 3 (muon)", "NaN"
        )
        if terms.enable_MET and (count := np.count_nonzero(singular & good)):
            advise(
                f"covMET has no positive determinant in {counted(count, 'event')}, so MET is "
                "ignored there, as in the port; pass the measured covariance"
            )
