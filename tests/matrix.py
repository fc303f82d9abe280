"""Every method and sampler, under every setting and pair of settings, against something else.

    python tests/matrix.py [--events 3000] [--seed 1]

The cases come from the declarations. Each is compared with a long run, and the long run with
tests/oracle.py on fewer events. `fastmtt` and `collinear` are compared with transcriptions.
A flagged event is not judged, but flags may not be common.
`test_matrix.py` runs this at a small size.
"""

import argparse
import collections
import functools
import itertools
import json
import warnings
import zlib

import numpy as np
import oracle
import paper
import point_estimates
from test_physics import x_gluon
from test_whole_tau import LEGS, higgs_bosons

import svfit_numba as svfit
from devtools import toys
from devtools.events import REFERENCE, read
from svfit_numba import Status, SVfitError
from svfit_numba.declared.fields import Group
from svfit_numba.declared.methods import METHODS, SAMPLERS
from svfit_numba.settings.declaration import Kind
from svfit_numba.settings.fit import SETTINGS, parse_settings, takes

# Beyond these a result is wrong. A peak is judged only where the posterior has a clear one.
LIMITS = {"mass_median": 0.03, "mass_q16": 0.04, "mass_q84": 0.06, "tau1_pt": 0.06, "tau2_pt": 0.06}
PEAK_LIMIT, CLEAR_PEAK, LOGL_LIMIT = 0.1, 1.4, 0.2  # the second is of q84 over q16
WRONG_SHARE, FLAGGED_SHARE = 1 / 200, 0.05
REMARKS = (Status.MET_INCOMPATIBLE | Status.NOT_CONVERGED | Status.CONSTRAINT_MISSED).value
LONG_RUN = {"classic": 2**14, "mem": 2**16, "standalone": 2**17}
VARIED = [key for key, s in SETTINGS.items() if s.kind != Kind.PLUMBING and key != "sampler"]
VARIED.append("hypothesis")  # it leaves the posterior alone, but has integrals of its own
ESTIMATORS = [{"method": name} for name in METHODS]
ESTIMATORS += [{"method": "classic", "sampler": name} for name in list(SAMPLERS)[1:]]


def in_effect(key, value):
    needs = SETTINGS[key].needs
    return {**(needs.example if needs else {}), key: value}


def combinations(every_example):
    """Each example alone, and pairs of them: of the first ones, or of all."""
    singles = [(key, i, x) for key in VARIED for i, x in enumerate(SETTINGS[key].examples)]
    yield {}
    yield from (in_effect(key, value) for key, _, value in singles)
    for (key1, i1, x1), (key2, i2, x2) in itertools.combinations(singles, 2):
        if key1 != key2 and (every_example or i1 == i2 == 0):
            yield in_effect(key1, x1) | in_effect(key2, x2) | {key1: x1}


def cases(estimator, every_example=False):
    """The combinations that the method uses whole. Others are refused, or warned of, by name."""
    found = {}
    for given in combinations(every_example):
        settings = estimator | given
        try:
            own = parse_settings(settings).for_method(estimator["method"])
        except SVfitError as error:
            assert any(key in str(error) for key in given), error
            continue
        if set(given) <= set(own.given()):  # test_settings.py holds the others to their warnings
            found[json.dumps(settings, sort_keys=True)] = settings
    return list(found.values())


@functools.cache
def _pool():
    """Z, Higgs and heavy bosons; boosted ones; any separation and MET; and the kinematic ends.
    A few taus have a jet's mass."""
    rng, parts = np.random.default_rng(0), [read(REFERENCE)] * 2
    for channel in ("tt", "mt", "em"):
        parts += [toys.awkward_corners(rng, 400, channel), toys.boosted(rng, 200, channel, 125.0)]
        many = toys.awkward_corners(rng, 4000, channel)
        z = many["pt_2"] / many["gen_tau_pt_2"]
        ends = (z > 0.985) | (z < 1.05 * np.maximum(many["m_2"] / toys.M_TAU, 0.2) ** 2)
        parts.append(toys.select(many, ends))
    pool = toys.joined(parts)
    jets = (abs(pool["pdgId_2"]) == 15) & (rng.random(len(pool["met"])) < 0.05)
    return pool | {"m_2": np.where(jets, 6.0, pool["m_2"])}


def events_for(settings, size, seed):
    """Other events for each posterior. A prompt leg takes its tau's whole momentum."""
    shaping = {k: x for k, x in settings.items() if SETTINGS[k].kind == Kind.POSTERIOR}
    rng = np.random.default_rng([seed, zlib.crc32(json.dumps(shaping, sort_keys=True).encode())])
    events = toys.select(_pool(), rng.permutation(len(_pool()["met"]))[:size])
    if n := settings.get("prompt_leg"):
        met = events["met"] * np.exp(1j * events["metphi"])
        met += events[f"pt_{n}"] * np.exp(1j * events[f"phi_{n}"])
        events |= {f"{name}_{n}": events[f"gen_tau_{name}_{n}"] for name in ("pt", "eta", "phi")}
        met -= events[f"pt_{n}"] * np.exp(1j * events[f"phi_{n}"])
        events |= {"met": abs(met), "metphi": np.angle(met)}
    return events


def with_pions(size):
    """The arguments of `reconstruct` for every kind of decay, with impact parameters."""
    parts = [higgs_bosons(kind, -1)[2] for kind in LEGS]
    count = -(-size // len(parts))

    def joined(i, name):
        return np.concatenate([np.broadcast_to(part[i][name], 500)[:count] for part in parts])

    one, two, met = ({name: joined(i, name) for name in parts[0][i]} for i in range(3))
    return one, two, met | dict.fromkeys(("covXX", "covYY"), 100.0)


def without_pions(events):
    """Then vertices and spin must leave the masses as they are."""
    unknown = dict.fromkeys(("pion1_pt", "pion1_eta", "pion1_phi", "IPx", "IPy", "IPz"), np.nan)
    one, two, met = toys.objects(events)
    return one | unknown | {"charge": 1}, two | unknown | {"charge": -1}, met


def fitted(objects, settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = svfit.reconstruct(*objects, **settings, threads=1)
    return {field: np.asarray(result[field]) for field in result.fields}


@functools.cache
def _log_cross_section(sqrt_s):
    grid = np.geomspace(5, 0.9 * sqrt_s, 200)
    logs = np.log([paper.cross_section(mass, sqrt_s, x_gluon) for mass in grid])
    return lambda masses: np.interp(np.log(masses), np.log(grid), logs)


def transcribed(event, settings):
    """The event and the options that mean to `oracle` what the settings do. None: it cannot say."""
    parsed, options = parse_settings(settings), {}
    hadrons = [n for n in (1, 2) if abs(event[f"pdgId_{n}"]) == 15]
    variances = {name: event[name] for name in ("metcov00", "metcov01", "metcov11")}
    if parsed.met_resolution:
        variances = dict(
            zip(variances, np.array([1, 0, 1]) * parsed.met_resolution**2, strict=True)
        )
    event = event | {name: x * parsed.met_scale**2 for name, x in variances.items()}
    for key in parsed.given():
        value = getattr(parsed, key)
        if key == "kappa" and value == "auto":
            options["kappa"] = paper.falling_kappa(event)
        elif key == "kappa":
            ids = sorted(abs(event[f"pdgId_{n}"]) for n in (1, 2))
            options["kappa"] = value["".join({11: "e", 13: "m", 15: "t"}[i] for i in ids)]
        elif key == "prior":
            options |= {"kappa": 0, "log_prior": _log_cross_section(parsed.sqrt_s)}
        elif key == "transfer_function":
            shapes = [
                value.get(str(event[f"decayMode_{n}"]), value.get("default")) for n in hadrons
            ]
            if any(shape != shapes[0] for shape in shapes):
                return None
            if any(shapes):
                options["response"] = {k: x for k, x in shapes[0].items() if k != "mean"}
        elif key == "mass_constraint":
            options["constraint"] = value["mean"], value["width"]
        elif key in ("met_correlation", "prompt_leg", "mass_window"):
            names = {"met_correlation": "correlation", "prompt_leg": "prompt"}
            options[names.get(key, key)] = value
        elif key == "tau_mass":
            options["unknown_mass" if value == "unknown" else "clamped"] = True
        else:  # a new setting that shapes the posterior needs a line above
            covered = ("met_resolution", "met_scale", "sqrt_s", "vertices", "spin")
            covered += ("ip_resolution", "pi0_resolution")  # in test_whole_tau.py
            covered += ("sv_resolution", "decay_mode_purity")  # in test_real_taus.py
            assert SETTINGS[key].kind != Kind.POSTERIOR or key in covered, key
    if settings["method"] == "standalone":
        options |= {"kappa": 0, "extra_z_power": 2}
    if settings["method"] == "mem":
        options |= {"mem": True, "sqrt_s": parsed.sqrt_s}
    return event, options


def by_oracle(events, settings):
    rows = []
    for i in range(len(events["met"])):
        asked = transcribed(toys.select(events, i), settings)
        row = oracle.converged(asked[0], 2**14, **asked[1]) if asked else {}
        rows.append(collections.defaultdict(lambda: np.nan, row))
    found = {field: np.array([row[field] for row in rows]) for field in oracle.FIELDS}
    return found | {"valid": found["ess"] > 2000, "status": 0}


def verdict(result, truth):
    """The counts of events that are judged, wrong, and flagged although `truth` has an answer."""
    settled = truth["valid"] & (truth["status"] & REMARKS == 0)
    judged = settled & result["valid"] & (result["status"] & REMARKS == 0)

    def far(field, limit):
        return ~(abs(result[field] / truth[field] - 1) <= limit)

    wrong = np.any([far(field, limit) for field, limit in LIMITS.items()], axis=0)
    wrong |= far("mass", PEAK_LIMIT) & (truth["mass_q84"] < CLEAR_PEAK * truth["mass_q16"])
    for field in (name for name in result if name.startswith("logl_") and name in truth):
        mass = {"logl_H": 125, "logl_Z": 91}[field]
        plausible = (truth["mass_q16"] < mass) & (mass < truth["mass_q84"])
        wrong |= plausible & ~(abs(result[field] - truth[field]) <= LOGL_LIMIT)
    disorder = (result["mass_q16"] > result["mass_median"]) | (
        result["mass_median"] > result["mass_q84"]
    )
    flagged = settled & (
        ~result["valid"] | (result["status"] & REMARKS == Status.NOT_CONVERGED.value)
    )
    return collections.Counter(
        judged=judged.sum(), wrong=((wrong & judged) | disorder).sum(), flagged=flagged.sum()
    )


@functools.cache
def _long_run(text, size, checked, seed):
    """Its inputs, its results, and the verdict of the oracle on the first `checked` events."""
    settings = json.loads(text)
    longer = settings | {"samples": LONG_RUN[settings["method"]], "seed": 99}
    events = events_for(settings, size, seed)
    few = toys.select(events, slice(checked))
    if parse_settings(settings).whole_tau:
        objects, on_few = with_pions(size), fitted(without_pions(few), longer)
        result = fitted(objects, longer | {"samples": 2**15})
    else:
        result = fitted(objects := toys.objects(events), longer)
        on_few = toys.select(result, slice(checked))
    return objects, result, verdict(on_few, by_oracle(few, settings))


def _against_a_transcription(settings, size, seed):
    events = events_for(settings, size, seed)
    result, estimate = (
        fitted(toys.objects(events), settings),
        getattr(point_estimates, settings["method"]),
    )
    asked = [transcribed(toys.select(events, i), settings) for i in range(len(events["met"]))]
    expected = np.array([estimate(event, **options) for event, options in asked])
    right = np.isclose(result["mass"], expected, rtol=0.01, equal_nan=True)
    return collections.Counter(judged=len(right), wrong=np.sum(~right))


def judged(settings, size, seed):
    """The verdicts on one case, by what it was compared with. Slower methods get fewer events."""
    method, parsed = settings["method"], parse_settings(settings)
    if Group.POSTERIOR not in METHODS[method].groups:
        return {"a transcription": _against_a_transcription(settings, size, seed)}
    family = method if method in LONG_RUN else "classic"
    same = {k: x for k, x in settings.items() if SETTINGS[k].kind != Kind.INTEGRATION}
    assert all(takes(family, key) for key in same)
    few = size // 6
    total = few if family != "classic" or parsed.whole_tau else size
    text = json.dumps(same | {"method": family}, sort_keys=True)
    objects, truth, of_oracle = _long_run(text, total, size // 40, seed)
    slow = parsed.declared(method).microseconds > 1000 or parsed.samples or parsed.precision
    part = slice(few if slow else None)
    objects = [{k: x[part] if np.ndim(x) else x for k, x in each.items()} for each in objects]
    return {
        "a long run": verdict(fitted(objects, settings), toys.select(truth, part)),
        "the oracle": of_oracle,
    }


def faults(estimator, size, seed, every_example=False):
    """Sentences. Each case is judged alone, and each setting by all the cases that have it."""
    counts = collections.defaultdict(collections.Counter)
    for settings in cases(estimator, every_example):
        for truth, count in judged(settings, size, seed).items():
            for label in {str(settings), *settings}:
                counts[label, truth] += count
    for (label, truth), count in counts.items():
        wrong, flagged, total = count["wrong"], count["flagged"], count["judged"]
        # Without three deviations for counting noise, one of the many cases would fail.
        for found, share, what in (
            (wrong, WRONG_SHARE, "wrong"),
            (flagged, FLAGGED_SHARE, "flagged"),
        ):
            if found > share * total + 3 * np.sqrt(share * total) + 1:
                yield f"{estimator} with {label}: {found} {what} against {truth}, of {total} judged"
    if (
        counts["method", "a long run"]["judged"] + counts["method", "a transcription"]["judged"]
        < size
    ):
        yield f"{estimator}: hardly any event was judged"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--events", type=int, default=3000, help="for each case")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    found = [f for e in ESTIMATORS for f in faults(e, arguments.events, arguments.seed, True)]
    print(*found, f"{len(found)} faults", sep="\n")
    raise SystemExit(bool(found))
