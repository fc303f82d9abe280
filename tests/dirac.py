"""Tau decays from traces of explicit Dirac matrices, in float64. Shares no code with the package.

A four-vector has the rows px, py, pz and E, and a column for each decay.
"""

import numpy as np

from devtools.toys import M_TAU, mass_of

CHARGED, NEUTRAL = 0.13957, 0.13498
MASSES = {  # of the pions; the first is the one whose charge is unlike the others'
    "pi": (CHARGED,),
    "rho": (CHARGED, NEUTRAL),
    "a1, one prong": (CHARGED, NEUTRAL, NEUTRAL),
    "a1, three prongs": (CHARGED, CHARGED, CHARGED),
}
AT_REST = np.array([[0], [0], [0], [M_TAU]])

_METRIC = np.array([-1, -1, -1, 1])
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ONE = np.eye(4)
_GAMMA = np.array([*(np.kron([[0, 1], [-1, 0]], s) for s in _PAULI), np.diag([1, 1, -1, -1])])
_GAMMA5 = 1j * _GAMMA[3] @ _GAMMA[0] @ _GAMMA[1] @ _GAMMA[2]
_SLASH = _METRIC[:, None, None] * _GAMMA  # contracted with a four-vector, this is its slash
_VERTEX = _SLASH @ (_ONE - _GAMMA5)


def product(a, b):
    return _METRIC @ (a * b)


def unit(a):
    return a / np.linalg.norm(a, axis=0)


def seen_from(frame, p, mass=None):
    """`p` after the one boost that brings `frame` to rest."""
    mass = mass_of(frame) if mass is None else mass
    energy = product(frame, p) / mass
    return np.array([*(p[:3] - frame[:3] * (p[3] + energy) / (frame[3] + mass)), energy])


def carried_by(frame, p):
    """The inverse of `seen_from`."""
    return seen_from(_METRIC[:, None] * frame, p)


def _traces(charge):
    """[spin, neutrino, current, its conjugate]: the parts of the rate along sx, sy, sz and 1."""
    tau = M_TAU * (_GAMMA[3] - charge * _ONE) @ np.array([*(_GAMMA5 @ _SLASH[:3]), _ONE]) / 2
    if charge < 0:  # the amplitude is ubar(neutrino) J (1 - gamma5) u(tau)
        return np.einsum("nij,ajk,skl,bli->snab", _SLASH, _VERTEX, tau, _VERTEX)
    # The amplitude is vbar(tau) J (1 - gamma5) v(antineutrino), with the same strong phases in J.
    return np.einsum("sij,ajk,nkl,bli->snab", tau, _VERTEX, _SLASH, _VERTEX)


def _rates(tensor, neutrino, charge):
    contracted = np.tensordot(_traces(charge), tensor, 2).real
    return (contracted * neutrino).sum(axis=1)


def _breit_wigner(pair, mass, width, wave):
    s = product(pair, pair)
    momentum = np.sqrt(np.maximum(s - 4 * CHARGED**2, 0) / (mass**2 - 4 * CHARGED**2))
    running = width * mass / np.sqrt(s) * momentum ** (2 * wave + 1)
    return mass**2 / (mass**2 - s - 1j * mass * running)


def _one_prong_current(charged, one, two):
    """CLEO's rho, rho', sigma and f0, before the part along the total momentum is taken out."""

    def vector(pair):
        excited = 0.12 * np.exp(0.99j * np.pi) * _breit_wigner(pair, 1.370, 0.386, 1)
        return _breit_wigner(pair, 0.774, 0.149, 1) + excited

    scalar = 2.10 * np.exp(0.23j * np.pi) * _breit_wigner(one + two, 0.860, 0.880, 0)
    scalar += 0.77 * np.exp(-0.54j * np.pi) * _breit_wigner(one + two, 1.186, 0.350, 0)
    rhos = sum(vector(charged + neutral) * (neutral - charged) for neutral in (one, two))
    return rhos + scalar * (one + two - charged)


def current(name, pions):
    if name == "pi":
        return pions[0]
    total = sum(pions)
    if name == "rho":
        return (pions[0] - pions[1]) * _breit_wigner(total, 0.774, 0.149, 1)
    odd, one, two = pions
    if name == "a1, one prong":
        j = _one_prong_current(odd, one, two)
    else:  # isospin gives this from the other, so a generator's check of one confirms both
        j = _one_prong_current(one, two, odd) + _one_prong_current(two, one, odd)
    s = product(total, total)
    return (j - total * product(j, total) / s) / (s - 1.23**2 + 1.23j * 0.5)


def of_hadrons(name, pions, charge):
    """h and the rate without the spin, for pions in the tau's rest frame."""
    j = current(name, pions)
    rates = _rates(j[:, None] * j.conj(), AT_REST - sum(pions), charge)
    return rates[:3] / rates[3], rates[3]


def of_lepton(lepton, charge):
    """The same, summed over the neutrinos. Six directions integrate a quadratic form exactly."""
    pair, rates = AT_REST - lepton, 0
    # The lepton's line is ubar(lepton) ... v(neutrino) for a tau-, and the reverse for a tau+.
    order = "lij,ajk,nkm,bmi" if charge < 0 else "nij,ajk,lkm,bmi"
    upper = _GAMMA @ (_ONE - _GAMMA5)
    line = np.einsum(f"{order}->abln", _SLASH, upper, _SLASH, upper)
    for axis in (*np.eye(3), *-np.eye(3)):
        neutrino = carried_by(pair, np.array([*axis, 1])[:, None] * mass_of(pair) / 2)
        tensor = np.tensordot(line, lepton[:, None] * neutrino, 2)
        rates += _rates(tensor, pair - neutrino, charge)
    return rates[:3] / rates[3], rates[3]


def split(rng, parent, mass, rest_mass):
    """An isotropic decay to two: one product, the other, and the phase space."""
    m = mass_of(parent)
    energy = (m * m + mass**2 - rest_mass**2) / (2 * m)
    p = np.sqrt(energy**2 - mass**2)
    one = carried_by(parent, np.array([*(p * unit(rng.normal(size=(3, len(m))))), energy]))
    return one, parent - one, p / m


def phase_space(rng, masses, size):
    """Products of a tau at rest, beside one massless neutrino, and their weights."""
    edges = np.cumsum(masses[::-1])[::-1]  # the least mass of each product with all later ones
    spare = np.sort(rng.random((len(masses) - 1, size)), axis=0)[::-1] * (M_TAU - edges[0])
    systems = [*(edges[:-1, None] + spare), masses[-1]]
    rest, _, weight = split(rng, AT_REST * np.ones(size), systems[0], 0)
    products = []
    for mass, system, remainder in zip(masses, systems, systems[1:], strict=False):
        one, rest, share = split(rng, rest, mass, remainder)
        products.append(one)
        weight = weight * share * system
    return np.array([*products, rest]), weight


def decays(rng, name, size, charge, polarisation=0):
    """Unweighted pions of taus at rest, whose spin is `polarisation` along z."""
    pions, weight = phase_space(rng, MASSES[name], 30 * size)
    h, rate = of_hadrons(name, pions, charge)
    weight *= rate * (1 + polarisation * h[2])
    marks = (np.arange(size) + 0.5) / size * weight.sum()
    return pions[:, :, np.searchsorted(np.cumsum(weight), marks)]


def in_rest_frame(tau, other, charge, momenta):
    """`momenta` in the tau's rest frame, reached through the pair's, on the axes n, r and k."""
    pair = tau + other
    tau = seen_from(pair, tau)
    k = -charge * unit(tau[:3])
    n = unit(np.cross(seen_from(pair, np.array([[0], [0], [1], [1]]))[:3], k, axis=0))
    axes = np.array([n, np.cross(k, n, axis=0), k])
    rest = [seen_from(tau, seen_from(pair, p), M_TAU) for p in momenta]
    return np.array([[*(axes * p[:3]).sum(axis=1), p[3]] for p in rest])
