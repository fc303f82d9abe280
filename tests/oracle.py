"""The converged posterior of one event, in float64 and sharing no code with the package.

The integrand is that of paper.py, compiled, and test_oracle.py compares the two point by point.
The proposal knows only the kinematic limits, and learns the rest from a pilot run. Its outer
coordinate is s = log(E1 E2) of the taus, which is nearly the pair's mass. The inner one is
d = log(E1 / E2) / 2. The points are scrambled Sobol points, so another `seed` gives an independent
estimate.
"""

import functools
import math
from typing import NamedTuple

import numba
import numpy as np
import paper
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.signal import fftconvolve
from scipy.stats import qmc

from devtools.events import ROOT
from devtools.toys import M_TAU, crystal_ball

PROMPT, LEPTON, HADRON = range(3)
MAX_ENERGY = 1e6  # GeV; an electron alone would allow ten million times its own
CELLS = 64  # of the proposal in s and in d; a power of two, like the strata of Sobol points
BLOCK = 2**13  # points at a time, which stay in the processor's cache
SMOOTHING, BIN = 0.015, 0.0005  # in log m
AXIS = np.arange(-12, 16, BIN)  # of every histogram, whether of a logarithm or of eta
OPTIONS = {"kappa", "log_prior", "constraint", "response", "correlation", "unknown_mass"}
OPTIONS |= {"clamped", "prompt", "extra_z_power"}
MEDIANS = "pt", "eta", "tau1_pt", "tau2_pt"
FIELDS = "mass", "mass_q16", "mass_median", "mass_q84", *MEDIANS, "ess"

compiled = numba.njit(error_model="numpy")
f_hadronic, f_leptonic, mass_at_level = map(
    compiled, (paper.f_hadronic, paper.f_leptonic, paper.mass_at_level)
)


class Leg(NamedTuple):
    kind: int
    p: float  # as measured
    mass: float
    unknown_mass: bool
    smeared: bool
    along: tuple  # three unit vectors, as in `paper.neutrinos`
    in_plane: tuple
    sideways: tuple
    low: float  # the limits of the logarithm of the tau's energy
    high: float


def leg_of(event, n, options):
    pt, eta, phi = (float(event[f"{name}_{n}"]) for name in ("pt", "eta", "phi"))
    p, mass = pt * math.cosh(eta), paper.visible_mass(event, n)
    kind = HADRON if abs(event[f"pdgId_{n}"]) == 15 else LEPTON
    kind = PROMPT if options.get("prompt") == n else kind
    unknown = kind == HADRON and paper.mass_is_unknown(event, n, options)
    smeared = kind == HADRON and bool(options.get("response"))
    mass = mass_at_level(0.0) if unknown else mass

    # In the visible products' rest frame the tau has this energy and rapidity.
    relative = math.acosh((M_TAU**2 + mass**2) / (2 * mass * M_TAU))
    low = math.asinh(p / (2 if smeared else 1) / mass) - relative
    if kind == LEPTON or smeared or unknown:
        low = max(low, 0)  # a slow tau can then be at rest
    high = math.asinh(p / (0.01 if smeared else 1) / mass) + relative
    limits = np.log(np.minimum(M_TAU * np.cosh([low, high]), MAX_ENERGY))
    if kind == PROMPT:
        limits[:] = math.log(math.hypot(p, mass))
    cos, sin, forward, outward = math.cos(phi), math.sin(phi), math.tanh(eta), 1 / math.cosh(eta)
    axes = (
        (outward * cos, outward * sin, forward),
        (forward * cos, forward * sin, -outward),
        (-sin, cos, 0.0),
    )
    return Leg(kind, p, mass, unknown, smeared, *axes, *map(float, limits))


def response_table(response):
    """Values of x, and the cumulative proposal for them. The phase space adds the factor 1 / x."""
    if not response:
        return np.zeros((2, 2))
    sigma = response["sigma"]
    core = 1 + sigma * np.sinh(np.linspace(*np.arcsinh(np.array([-0.99, 1]) / sigma), 400))
    x = np.union1d(core[1:], np.geomspace(0.01, 0.5, 100))
    middle = (x[1:] + x[:-1]) / 2
    shares = (crystal_ball(middle, **response) + 1e-12) / middle * np.diff(x)
    return np.array([x, np.append(0, np.cumsum(shares))])


@compiled
def _interpolated(x, xs, ys):
    """The value and the slope."""
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    slope = (ys[high] - ys[low]) / (xs[high] - xs[low])
    return ys[low] + slope * (x - xs[low]), slope


@compiled
def place(leg, table, energies, levels, u, jacobian):
    """Fill a leg's four variables of `paper.integrand`, within what the tau's energy allows.

    The levels are those of the azimuth, of m_inv^2 or x, and of an unknown mass.
    """
    xs, cumulative = table[0], table[1]
    for i in range(len(energies)):
        e_tau, x, inner = energies[i], 1.0, levels[2, i]
        p_tau = math.sqrt(max(e_tau**2 - M_TAU**2, 0.0))
        if leg.unknown_mass:
            # Masses above about m_tau sqrt(z) are impossible, and get a tenth of their points.
            top = 0.18 + 0.82 * min(max((M_TAU * math.sqrt(leg.p / p_tau) - 0.55) / 0.9, 0.0), 1.0)
            share = top + 0.1 * (1 - top)
            stretch = 1 if inner * share < top else 10
            inner = top + (inner * share - top) * stretch
            jacobian[i] *= share * stretch
        mass = mass_at_level(inner) if leg.unknown_mass else leg.mass
        if leg.smeared:
            plus, minus = (M_TAU**2 + mass**2) * p_tau, (M_TAU**2 - mass**2) * e_tau
            least = min(max(2 * M_TAU**2 * leg.p / (plus + minus), 0.01), 2.0)
            most = min(max(2 * M_TAU**2 * leg.p / abs(plus - minus), 0.01), 2.0)
            start = _interpolated(least, xs, cumulative)[0]
            share = max(_interpolated(most, xs, cumulative)[0] - start, 0.0)
            x, slope = _interpolated(start + share * levels[1, i], cumulative, xs)
            jacobian[i] *= share * slope / 2
        e_vis = math.sqrt((leg.p / x) ** 2 + mass**2)
        if leg.kind == LEPTON:
            centre, reach = M_TAU**2 + mass**2 - 2 * e_tau * e_vis, 2 * p_tau * leg.p
            least = max(centre - reach, 0.0) / M_TAU**2
            share = max((centre + reach) / M_TAU**2 - least, 0.0)
            inner = least + share * levels[1, i]
            jacobian[i] *= share
        u[0, i], u[1, i], u[2, i], u[3, i] = e_vis / e_tau, levels[0, i], inner, x / 2
        jacobian[i] *= e_vis / e_tau


@compiled
def _decay(leg, u, correlation, tau, missing, value):
    """Fill `tau`, add to `missing` and multiply `value`, as `paper._leg` does but for x."""
    for i in range(len(value)):
        z, x = u[0, i], 2 * u[3, i] if leg.smeared else 1.0
        mass, p_vis = mass_at_level(u[2, i]) if leg.unknown_mass else leg.mass, leg.p / x
        e_vis = math.sqrt(p_vis**2 + mass**2)
        e_inv = along = in_plane = sideways = 0.0
        if leg.kind != PROMPT:
            m_inv2 = u[2, i] * M_TAU**2 if leg.kind == LEPTON else 0.0
            e_inv = (1 - z) / z * e_vis
            along = (e_vis * e_inv - (M_TAU**2 - mass**2 - m_inv2) / 2) / p_vis
            across2 = e_inv**2 - m_inv2 - along**2
            if across2 >= 0 and 0 < z < 1 and (leg.kind == HADRON or m_inv2 > 0):
                across, phi = math.sqrt(across2), 2 * math.pi * u[1, i]
                in_plane, sideways = across * math.cos(phi), across * math.sin(phi)
                if leg.kind == HADRON:
                    f = f_hadronic(z, e_vis, p_vis, mass)
                else:
                    f = f_leptonic(z, e_vis, p_vis, mass, m_inv2)
                value[i] *= f / (2 * e_vis) * (math.pi / (M_TAU * paper.WIDTH))
            else:
                value[i] = 0.0
        for k in range(3):
            nu = along * leg.along[k] + in_plane * leg.in_plane[k] + sideways * leg.sideways[k]
            tau[k, i] = p_vis * leg.along[k] + nu
            if k < 2:
                missing[k, i] += nu + correlation * (1 - x) * p_vis * leg.along[k]
        tau[3, i] = e_vis + e_inv


@compiled
def _log_crystal_ball(x, sigma, low, low_power, high, high_power):
    t = (x - 1) / sigma
    a, n = (low, low_power) if t < 0 else (high, high_power)
    return -t * t / 2 if abs(t) < a else -a * a / 2 - n * math.log(1 + a / n * (abs(t) - a))


@compiled
def _add_response(half_x, shape, logs, value):
    for i in range(len(logs)):
        logs[i] += _log_crystal_ball(2 * half_x[i], *shape)
        value[i] *= (2 * half_x[i] > 0.01) / (2 * half_x[i]) ** 3


@compiled
def _reach(one, two, s):
    """The limits of d. Beside a prompt leg, whose energy is known, d is a dummy."""
    if one.kind == PROMPT or two.kind == PROMPT:
        return 0.0, 1.0
    return max(one.low, s - two.high) - s / 2, min(one.high, s - two.low) - s / 2


@compiled
def _within(part, cell, before, width, after):
    """The offset in a cell and its slope, by a rational spline that joins the neighbours smoothly.

    A wide cell beside a narrow one so gets most of its points where the posterior's tail is.
    """
    if width <= 0:
        return 0.0, 0.0
    left, right = max(2 * before / (before + width), 0.01), max(2 * after / (after + width), 0.01)
    left, right = 1 / right if cell == 0 else left, 1 / left if cell == CELLS - 1 else right
    both = part * (1 - part)
    scale = 1 / (1 + (left + right - 2) * both)
    slope = (right * part**2 + 2 * both + left * (1 - part) ** 2) * scale**2
    return width * (part**2 + left * both) * scale, width * slope


@compiled
def _medians(edges):
    """The values that halve each cell's points. In a wide cell they lie on the posterior's side."""
    widths, medians = np.diff(edges), edges[:-1].copy()
    for j in range(CELLS):
        medians[j] += _within(0.5, j, widths[j - 1], widths[j], widths[(j + 1) % CELLS])[0]
    return medians


@compiled
def _mapped(one, two, levels, s_edges, d_edges):
    """s, d and their Jacobian. The edges in d are interpolated between the cells in s."""
    s, d, jacobian = np.empty((3, levels.shape[1]))
    widths, rows, near = np.diff(s_edges), _medians(s_edges), np.empty(4)
    for i in range(len(s)):
        a, b = levels[0, i] * CELLS, levels[1, i] * CELLS
        j, k, row = int(a), int(b), min(max(int(a - 0.5), 0), CELLS - 2)
        offset, slope = _within(a - j, j, widths[j - 1], widths[j], widths[(j + 1) % CELLS])
        s[i] = s_edges[j] + offset
        up = (s[i] - rows[row]) / (rows[row + 1] - rows[row])
        up, (low, high) = min(max(up, 0.0), 1.0), _reach(one, two, s[i])
        for n in range(4):
            edge = k - 1 + n
            if 0 < edge < CELLS:
                between = (1 - up) * d_edges[row, edge] + up * d_edges[row + 1, edge]
                near[n] = min(max(between, low), high)
            else:
                near[n] = low if edge <= 0 else high
        offset, across = _within(b - k, k, near[1] - near[0], near[2] - near[1], near[3] - near[2])
        d[i], jacobian[i] = near[1] + offset, slope * across
    return s, d, jacobian


@compiled
def _even_rows(one, two, s):
    edges = np.empty((len(s), CELLS + 1))
    for row in range(len(s)):
        low, high = _reach(one, two, s[row])
        for k in range(CELLS + 1):
            edges[row, k] = low + (high - low) * k / CELLS
    return edges


@compiled
def _deposit(counts, values, weights):
    """Each weight is shared between the two nearest points of `AXIS`."""
    for i in range(len(values)):
        if weights[i] > 0:
            at = min(max((values[i] - AXIS[0]) / BIN, 0.0), len(counts) - 1.001)
            counts[int(at)] += weights[i] * (1 - at + int(at))
            counts[int(at) + 1] += weights[i] * (at - int(at))


class Posterior:
    def __init__(self, event, options):
        assert set(options) <= OPTIONS, set(options) - OPTIONS
        self.options = options
        self.legs = [leg_of(event, n, options) for n in (1, 2)]
        self.table = response_table(options.get("response"))
        self.correlation = float(options.get("correlation", 1))
        kappa = options.get("kappa")
        self.kappa = float(paper.default_kappa(event) if kappa is None else kappa)
        size, phi = float(event["met"]), float(event["metphi"])
        self.met = size * np.array([[math.cos(phi)], [math.sin(phi)]])
        xx, xy, yy = (float(event[f"metcov{element}"]) for element in ("00", "01", "11"))
        self.covariance = np.array([[xx, xy], [xy, yy]])

        # The pilot has few points, so it blurs MET by what the inner variables do to it.
        self.blurred = self.covariance + np.eye(2)
        for leg in self.legs:
            if leg.smeared:
                error = 2 * options["response"]["sigma"] * (1 - self.correlation) * leg.p
                self.blurred += error**2 * np.outer(leg.along[:2], leg.along[:2])

    def log_integrand(self, u, covariance, factor=1.0):
        """Both taus, and the log of `paper.integrand` times `factor`, but for MET's constant."""
        size = u.shape[1]
        taus, missing = np.empty((2, 4, size)), np.zeros((2, size))
        value, logs = factor * np.ones(size), np.zeros(size)
        for leg, own, tau in zip(self.legs, (u[:4], u[4:]), taus, strict=True):
            _decay(leg, own, self.correlation, tau, missing, value)
            if leg.smeared:
                names = "sigma", "low", "low_power", "high", "high_power"
                shape = tuple(float(self.options["response"][name]) for name in names)
                _add_response(own[3], shape, logs, value)
            if leg.kind != PROMPT and self.options.get("extra_z_power"):
                value *= own[0] ** self.options["extra_z_power"]
        (xx, xy), (_, yy) = np.linalg.inv(covariance)
        x, y = self.met - missing
        return taus, logs + np.log(value) - (xx * x * x + 2 * xy * x * y + yy * y * y) / 2

    def at(self, s, d, levels, jacobian, pilot=False):
        """Both taus, the log of their mass and of their weight. `levels` has six rows."""
        one, two = self.legs
        first = s / 2 + d
        if PROMPT in (one.kind, two.kind):
            first = np.full_like(s, one.low) if one.kind == PROMPT else s - two.low
        u, jacobian = np.empty((8, len(s))), jacobian.copy()
        place(one, self.table, np.exp(first), levels[0::2], u[:4], jacobian)
        place(two, self.table, np.exp(s - first), levels[1::2], u[4:], jacobian)
        taus, logs = self.log_integrand(u, self.blurred if pilot else self.covariance, jacobian)
        px, py, pz, energy = taus[0] + taus[1]
        log_mass = np.log(np.maximum(energy**2 - px**2 - py**2 - pz**2, 1)) / 2
        logs -= self.kappa * log_mass
        if self.options.get("log_prior"):
            logs += self.options["log_prior"](np.exp(log_mass))
        if self.options.get("constraint"):
            mean, width = self.options["constraint"]
            width = math.hypot(width, 0.01 * mean * pilot)
            logs -= ((np.exp(log_mass) - mean) / width) ** 2 / 2
        return taus, log_mass, logs

    @np.errstate(divide="ignore", invalid="ignore")
    def histograms(self, points, seed, mem=False, sqrt_s=13000.0):
        """Of the mass, summing to one, and of the `MEDIANS`; and the effective number of points."""
        counts, squares, unit = np.zeros((1 + len(MEDIANS), len(AXIS))), 0.0, -1e300
        for block, levels in enumerate(sobol(points, seed)):
            s, d, jacobian = _mapped(*self.legs, levels, *self.proposal)
            taus, log_mass, logs = self.at(s, d, levels[2:], jacobian)
            pair = taus[0] + taus[1]
            if mem:
                logs += _log_production(log_mass, pair[2], sqrt_s)
            if logs.max() > unit + 100:
                shrink, unit = math.exp(unit - logs.max()), logs.max()
                counts, squares = counts * shrink, squares * shrink**2
            weights = np.exp(logs - unit)
            squares += (weights**2).sum()
            _deposit(counts[0], log_mass, weights)
            if block < max(8, points // BLOCK // 4):  # medians need fewer points than the peak
                pt, pt1, pt2 = (np.sqrt(p[0] ** 2 + p[1] ** 2) for p in (pair, *taus))
                values = np.log(pt), np.arcsinh(pair[2] / pt), np.log(pt1), np.log(pt2)
                for row, value in zip(counts[1:], values, strict=True):
                    _deposit(row, value, weights)
        total = counts[0].sum()
        return (counts / total, float(total**2 / squares)) if total > 0 else (0 * counts, 0.0)

    @functools.cached_property
    def proposal(self):
        """The edges of cells in s, and for each of those in d, that hold similar weights."""
        one, two = self.legs
        s_edges = np.linspace(one.low + two.low, one.high + two.high, CELLS + 1)
        for step in range(3):
            middles = (s_edges[1:] + s_edges[:-1]) / 2
            density, _ = self._rows(middles, (1, 1, 1))
            shares = density * np.diff(s_edges)
            if step == 2:
                # The peak is the noisiest result, so more points go where the density is high.
                height = density * np.exp(-middles / 2)
                shares *= 1 + 3 * (height / height.max()) ** 4
            s_edges = _refined(s_edges[None], shares[None])[0]
        # An unknown mass makes each point of the pilot far noisier.
        passes = (2, 4, 8) if one.unknown_mass or two.unknown_mass else (1, 1, 3)
        density, d_edges = self._rows(_medians(s_edges), passes)
        # A row beyond a kinematic end would pull the interpolation off the posterior's last part.
        for row in range(density.argmax() + 1, CELLS):
            if density[row] < 0.05 * density[row - 1]:
                d_edges[row] = d_edges[row - 1]
        return s_edges, d_edges

    def _rows(self, middles, passes):
        """The density at these values of s, and the edges in d after passes of so many points."""
        d_edges = _even_rows(*self.legs, middles)
        for each in passes:
            widths = np.repeat(np.diff(d_edges), each, axis=1) / each
            d = d_edges[:, :1] + np.cumsum(widths, axis=1) - widths / 2
            s, levels = np.repeat(middles, CELLS * each), _pilot_levels(each)
            logs = self.at(s, d.ravel(), levels, widths.ravel(), pilot=True)[2]
            logs = np.maximum(logs, -1e300).reshape(CELLS, CELLS, each)
            tops = logs.max(axis=(1, 2))
            shares = np.exp(logs - tops[:, None, None]) @ np.ones(each)
            d_edges = _refined(d_edges, shares)
        return shares.sum(axis=1) * np.exp(tops - tops.max()), d_edges


@functools.cache
def _pilot_levels(each):
    """The same in every cell of s, so that the proposal varies smoothly between them."""
    return np.tile(sobol(BLOCK, 0)[0, 2:, : CELLS * each], CELLS)


@compiled
def _refined(edges, shares):
    """New edges for each row.

    Most follow the smoothed shares. The square root of the density gives the proposal wider tails
    than the posterior's, and a floor under the old cells makes sure that no region is lost.
    """
    new, cumulative = edges.copy(), np.zeros(CELLS + 1)
    smooth, tails = np.empty(CELLS), np.empty(CELLS)
    for row in range(len(edges)):
        own, old = shares[row], edges[row]
        for j in range(CELLS):
            smooth[j] = (own[max(j - 1, 0)] + 2 * own[j] + own[min(j + 1, CELLS - 1)]) / 4
            tails[j] = math.sqrt(smooth[j] * (old[j + 1] - old[j]))
        bulk, wide = 0.5 / (smooth.sum() + 1e-300), 0.35 / (tails.sum() + 1e-300)
        for j in range(CELLS):
            cumulative[j + 1] = cumulative[j] + bulk * smooth[j] + wide * tails[j] + 0.15 / CELLS
        j = 0
        for k in range(1, CELLS):
            level = cumulative[-1] * k / CELLS
            while cumulative[j + 1] < level:
                j += 1
            part = (level - cumulative[j]) / (cumulative[j + 1] - cumulative[j])
            new[row, k] = old[j] + part * (old[j + 1] - old[j])
    return new


@functools.lru_cache(maxsize=16)
def sobol(points, seed):
    """Blocks of eight rows."""
    levels = qmc.Sobol(8, seed=seed).random(points) + 2.0**-31
    return np.ascontiguousarray(levels.reshape(-1, min(points, BLOCK), 8).transpose(0, 2, 1))


@functools.cache
def _gluon_table():
    return np.load(ROOT / "svfit_numba" / "data" / "mstw2008lo_gluon.npy").astype(float)


def x_gluon(x, q):
    """MSTW 2008 LO, from the package's data file: log(x g) over log Q and log(x / (1 - x))."""
    row = np.log(q / 3) / np.log(1e4) * 47
    column = np.log(x / (1 - x) / 1e-6) / np.log(99e6) * 191
    table, at = _gluon_table().reshape(48, 192), np.broadcast_arrays(row, column)
    return np.exp(map_coordinates(table, at, order=1, mode="nearest"))


@functools.cache
def _log_luminosity(sqrt_s):
    masses = np.geomspace(4, 0.95 * sqrt_s, 600)
    return np.log(masses), np.log(
        [
            paper.cross_section(m, sqrt_s, x_gluon) / paper.alpha_s(m) ** 2 / paper.loop_strength(m)
            for m in masses
        ]
    )


def _log_production(log_mass, pz, sqrt_s):
    """What `paper.mem_density` adds to the integrand, for a narrow resonance and per GeV."""
    mass = np.maximum(np.exp(log_mass), 4)
    x_a, x_b = ((np.hypot(mass, pz) + sign * abs(pz)) / sqrt_s for sign in (1, -1))
    gluons = np.prod([x_gluon(x.clip(1e-9, 0.999), mass) for x in (x_a, x_b)], axis=0) * (x_a < 1)
    momentum = np.sqrt(mass**2 - 4 * M_TAU**2)
    return np.log(gluons / momentum) - np.interp(log_mass, *_log_luminosity(sqrt_s))


def _with_line_shape(counts):
    """A Breit-Wigner of 1 % width, out to a factor e in the mass, on the density per GeV."""
    ratio = np.exp(np.arange(-1, 1 + BIN / 2, BIN))  # q / m
    taps = ratio / ((ratio**2 - 1) ** 2 + 0.01**2)
    shaped = fftconvolve(counts, taps[::-1], "same")
    return np.where(shaped > 1e-12 * shaped.max(), shaped, 0)


def _quantiles(counts, levels):
    cumulative = np.cumsum(counts)
    return np.interp(np.multiply(levels, cumulative[-1]), cumulative, AXIS + BIN / 2)


def smoothed(counts):
    """The density per GeV where it matters, and the index in `AXIS` at which that starts."""
    density, margin = counts * np.exp(-AXIS), round(7 * SMOOTHING / BIN)
    matters = np.flatnonzero(density > 1e-7 * density.max())
    start, stop = matters[0] - margin, matters[-1] + margin
    return gaussian_filter1d(density[start:stop], SMOOTHING / BIN, truncate=6), start


def _peak(counts):
    """`paper.peak` in fine bins, with a parabola through the highest three."""
    smooth, start = smoothed(counts)
    top = smooth.argmax()
    left, centre, right = smooth[top - 1 : top + 2]
    return math.exp(AXIS[start + top] + BIN * (right - left) / (2 * (2 * centre - left - right)))


def summary(counts, mem=False):
    """The `FIELDS` but for `ess`, from `Posterior.histograms` or a sum of them."""
    if not counts.any():
        return dict.fromkeys(FIELDS[:-1], math.nan)
    masses = _with_line_shape(counts[0]) if mem else counts[0]
    pt, eta, pt1, pt2 = (_quantiles(row, 0.5) for row in counts[1:])
    found = _peak(masses), *np.exp(_quantiles(masses, (0.16, 0.5, 0.84))), np.exp(pt), eta
    return dict(zip(FIELDS[:-1], map(float, (*found, np.exp(pt1), np.exp(pt2))), strict=True))


def converged(event, points=2**15, seed=1, mem=False, sqrt_s=13000.0, **options):
    """The `FIELDS` of one event, from a power of two of points; NaN if none has any weight.

    The options are those of `paper.posterior`; `log_prior` is a function of an array of masses,
    and acts beside kappa. With `mem` the result is SVfitMEM's, as docs/physics.md defines it.

    `ess` is the effective number of points. It is most of them, unless MET or a constraint selects
    the variables that the proposal does not adapt to: a narrow constraint with a very soft leg, or
    a sharp MET that does not inherit the errors of TeV legs. Then take more points.
    """
    counts, ess = Posterior(event, options).histograms(points, seed, mem, sqrt_s)
    return summary(counts, mem) | {"ess": ess}


def converged_columns(events, points=2**15, **options):
    """`converged` from and to dicts of arrays."""
    rows = [
        converged({name: values[i] for name, values in events.items()}, points, **options)
        for i in range(len(events["met"]))
    ]
    return {field: np.array([row[field] for row in rows]) for field in FIELDS}
