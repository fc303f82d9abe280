"""The methods: their names and what they write. Each setting says which of them use it."""

from __future__ import annotations

from typing import NamedTuple

from .fields import Group


class Method(NamedTuple):
    implementation: str  # MODULE.CLASS in `svfit_numba.methods`
    algorithm: str  # for the output's metadata
    groups: tuple[Group, ...]  # of the fields that it fills
    microseconds: float  # for one event at the default `samples` on a slow node; sizes batch jobs
    samples: int = 0  # the default number of points for an event that is sampled
    draws_points: bool = False  # for every event, so that `posterior_samples` can have them
    production: bool = False  # whether it needs the model of gg -> H


_POSTERIOR = (Group.ESTIMATE, Group.POSTERIOR)

DEFAULT_METHOD, QUICK_METHOD = "classic", "fast"
METHODS = {
    DEFAULT_METHOD: Method(
        "classic.Classic",
        "cSVfit by importance sampling on a shifted lattice, or by Markov chains where that fails",
        _POSTERIOR,
        microseconds=120,
        samples=1024,
        draws_points=True,
    ),
    QUICK_METHOD: Method(
        "fast.method.Fast",
        "cSVfit by quadrature, or by importance sampling for events flagged FULL_INTEGRAL",
        _POSTERIOR,
        microseconds=20,
        samples=1024,
    ),
    "mem": Method(
        "mem.Mem",
        "SVfitMEM by VEGAS",
        (*_POSTERIOR, Group.LIKELIHOOD),
        microseconds=2000,
        samples=16384,
        draws_points=True,
        production=True,
    ),
    "standalone": Method(
        "mem.Standalone",
        "SVfitSA by VEGAS",
        _POSTERIOR,
        microseconds=1500,
        samples=16384,
        draws_points=True,
    ),
    "fastmtt": Method(
        "fastmtt.FastMTT",
        "FastMTT by a scan of its grid",
        (Group.ESTIMATE,),
        microseconds=25,
    ),
    "collinear": Method(
        "collinear.Collinear",
        "the collinear approximation",
        (Group.ESTIMATE,),
        microseconds=8,
    ),
}

# What a method that uses the setting `sampler` becomes, for each value.
SAMPLERS = {
    "lattice": METHODS[DEFAULT_METHOD],
    "metropolis": METHODS[DEFAULT_METHOD]._replace(
        implementation="classic.Metropolis",
        algorithm="cSVfit by Metropolis-Hastings Markov chains",
        groups=(*_POSTERIOR, Group.CHAIN),
        microseconds=2000,
        samples=32768,
    ),
}


# And what it becomes with `vertices` or `spin`.
WHOLE_TAU = METHODS[DEFAULT_METHOD]._replace(
    implementation="whole.whole_tau.WholeTau",
    algorithm="cSVfit with vertices and decay products, by importance sampling on a lattice",
    microseconds=700,
    samples=2048,
)


def names_with(group: Group) -> list[str]:
    return [name for name, method in METHODS.items() if group in method.groups]
