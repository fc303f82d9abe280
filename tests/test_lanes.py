"""The vector type and its maths, against NumPy."""

import numba
import numpy as np
import pytest
from scipy import stats

from svfit_numba.numerics import maths, random
from svfit_numba.numerics.jit import inline
from svfit_numba.numerics.lanes import WIDTH, largest, load, store, total


def on_lanes(function, *arrays):
    @numba.njit
    def loop(a, b, out):
        for i in range(0, len(a), WIDTH):
            store(out, i, function(load(a, i), load(b, i)))

    out = np.empty(len(arrays[0]), np.float32)
    loop(arrays[0], arrays[-1], out)
    return out


X = np.linspace(-20, 20, 64 * WIDTH, dtype=np.float32)


@pytest.mark.parametrize(
    ("ours", "theirs", "x", "absolute"),
    [
        (lambda x, _: maths.exp(x), np.exp, 2.9 * X, 0),
        (lambda x, _: maths.log(x), np.log, np.exp(3 * X), 1e-7),
        (lambda x, _: maths.sincos(x)[0], np.sin, X / 2, 5e-7),
        (lambda x, _: maths.sincos(x)[1], np.cos, X / 2, 5e-7),
        (lambda x, _: maths.arcsinh(x), np.arcsinh, X**3, 2e-7),
        (lambda x, _: maths.floor(x), np.floor, np.round(X, 1), 0),
        (lambda x, _: 1.0 - x * x - (2.0 - x) * 3.0, lambda x: 1 - x * x - (2 - x) * 3, X, 1e-6),
    ],
)
def test_functions_have_float32_precision(ours, theirs, x, absolute):
    np.testing.assert_allclose(
        on_lanes(inline(ours), x), theirs(x.astype(float)), rtol=5e-7, atol=absolute
    )


def test_arctan2_in_every_quadrant():
    y, x = np.random.default_rng(0).normal(size=(2, 8 * WIDTH)).astype(np.float32)
    np.testing.assert_allclose(on_lanes(maths.arctan2, y, x), np.arctan2(y, x), atol=1e-6)


def test_a_table_is_interpolated_up_to_its_last_entry():
    table = np.random.default_rng(0).normal(size=11).astype(np.float32)
    found = on_lanes(inline(lambda x, _: maths.between(table, *maths.grid_cell(x, 11))), X)
    np.testing.assert_allclose(found, np.interp(X, np.arange(11), table), atol=1e-6)


def test_reductions():
    reduce = numba.njit(lambda x: (total(load(x, 0)), largest(load(x, 0))))
    assert reduce(np.random.default_rng(0).permutation(WIDTH).astype(np.float32)) == (
        sum(range(WIDTH)),
        WIDTH - 1,
    )


def test_random_streams_are_uniform_and_unrelated():
    @numba.njit
    def draw(key, out):
        for i in range(0, len(out), WIDTH):
            store(out, i, random.uniform(key, i))
        return out

    one, other = (draw(key, np.empty(2**16, np.float32)) for key in (7, 8))
    assert one.min() > 0 and one.max() < 1
    assert stats.kstest(one, "uniform").pvalue > 0.001
    for a, b in ((one, other), (one[1:], one[:-1]), (one[WIDTH:], one[:-WIDTH])):
        assert stats.chisquare(np.histogram2d(a, b, 16)[0].ravel()).pvalue > 0.001
