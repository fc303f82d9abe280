"""MET with its covariance as a matrix, and ROOT's older vectors."""

import functools
import importlib.util
import sys

import awkward as ak
import numpy as np
import pytest
from make_pickles import PAIR
from support import spawn

import svfit_numba as svfit
from devtools import toys

SETTINGS = {"channel": "mt", "method": "fastmtt"}
VECTOR, MATRIX = {"pt": 52.0, "phi": 1.1}, [[210.0, 15.0], [15.0, 260.0]]


@pytest.mark.parametrize("kind", [list, np.array, ak.Array])
def test_one_matrix(kind):
    fit, matrix = svfit.prepare(**SETTINGS), kind(MATRIX)
    for met in ((VECTOR, matrix), VECTOR | {"cov": matrix}, VECTOR | {"covariance": matrix}):
        assert fit(*PAIR[:2], met) == fit(*PAIR)
        assert svfit.reconstruct(*PAIR[:2], met, **SETTINGS).mass == fit(*PAIR).mass


@pytest.mark.parametrize("kind", [np.array, ak.Array, ak.from_iter])
def test_a_matrix_for_each_event(events, kind):
    *legs, met = toys.objects(events)
    expected = svfit.reconstruct(*legs, met, method="fastmtt").mass.tolist()
    xx, xy, yy = (met.pop(name) for name in ("covXX", "covXY", "covYY"))
    given = met, kind(np.array([[xx, 2 * xy], [0 * xy, yy]]).transpose(2, 0, 1))
    with pytest.warns(UserWarning, match="not symmetric"):
        found = svfit.reconstruct(
            *legs, given, method="fastmtt", variations={"same": {"met": given}}
        )
    assert found.mass.tolist() == found.mass_same.tolist() == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [list, ak.Array])
def test_only_a_clear_asymmetry_is_warned_of(kind):
    for fit in svfit.prepare(**SETTINGS), functools.partial(svfit.reconstruct, **SETTINGS):
        expected = fit(*PAIR[:2], (VECTOR, kind([[210, 15.001], [14.999, 260]]))).mass
        for matrix in [[210, 30], [0, 260]], [[210, 0], [30, 260]]:
            with pytest.warns(UserWarning, match="not symmetric.*fill both"):
                assert fit(*PAIR[:2], (VECTOR, kind(matrix))).mass == expected


@pytest.mark.parametrize(
    "met", [(23.6, 46.3, MATRIX), ((23.6, 46.3), MATRIX), (np.array(MATRIX), VECTOR)]
)
def test_another_order_is_shown_the_right_one(met):
    for fit in svfit.prepare(**SETTINGS), functools.partial(svfit.reconstruct, **SETTINGS):
        with pytest.raises(svfit.SVfitError, match=r"\(vector, matrix\), such as \(\{'px'"):
            fit(*PAIR[:2], met)


@pytest.mark.parametrize("matrix", [np.eye(3), [210, 15, 260], 400, "a", ak.Array(np.eye(3))])
def test_what_is_no_such_matrix(matrix):
    with pytest.raises(svfit.SVfitError, match="2 x 2"):
        svfit.prepare(**SETTINGS)(*PAIR[:2], (VECTOR, matrix))


def test_the_covariance_of_a_tables_columns_is_not_that_of_met():
    table = pytest.importorskip("pandas").DataFrame({"pt": [52.0, 20, 31], "phi": [1.1, 0, 2]})
    with pytest.raises(svfit.SVfitError, match="covXX"):
        svfit.reconstruct(*PAIR[:2], table, **SETTINGS)


WITH_ROOT = f"""
import math, ROOT, svfit_numba as svfit
pair, settings = {PAIR}, {SETTINGS}
legs, met = [ROOT.TLorentzVector(), ROOT.TLorentzVector()], ROOT.TVector2()
for leg, given in zip(legs, pair):
    leg.SetPtEtaPhiM(*(given[name] for name in ("pt", "eta", "phi", "mass")))
legs[1].decayMode = 1
met.SetMagPhi(52.0, 1.1)
fit = svfit.prepare(**settings)
for matrix in ROOT.TMatrixD(2, 2), ROOT.TMatrixDSym(2), ROOT.Math.SMatrix["double", 2]():
    for i, j in (0, 0), (0, 1), (1, 0), (1, 1):
        matrix[i, j] = {MATRIX}[i][j]
    for vector in met, ROOT.TLorentzVector(met.X(), met.Y(), 0, 52):
        given = *legs, (vector, matrix)
        for found in fit(*given), svfit.reconstruct(*given, **settings):
            assert math.isclose(found.mass, fit(*pair).mass, rel_tol=1e-5)
"""


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
def test_the_objects_of_root():
    done = spawn(sys.executable, "-c", WITH_ROOT)
    assert done.returncode == 0, done.stderr
