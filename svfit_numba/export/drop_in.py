"""What `--drop-in` adds to a library of `classic`: settings at run time, `fastmtt`, and headers
with the interfaces of ClassicSVfit and FastMTT."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from .._errors import SVfitError
from ..declared.inputs import MET_FORMS
from ..declared.methods import DEFAULT_METHOD
from ..engine.factory import policy_of
from ..methods import fastmtt
from ..methods.model import NO_WINDOW
from ..methods.rows import AFTER_LEG_ROWS, FIRST_LEG_ROW, IN, ROLE_ROWS, USUAL_ROWS
from ..numerics.lanes import Array
from ..settings import quantities
from ..settings.fit import Settings, parse_settings
from .calls import Count, Double, Shared
from .recipe import KernelCalls

TEXTS = ("include/svfit_drop_in.h", "work/svfit_drop_in.h", "work/drop_in.c", "svfit.xml")
_HEADERS = Path(__file__).parent / "interface"
_AUTHORS_PATH = "TauAnalysis/ClassicSVfit/interface"
# Callers include these, but use nothing that only they declare.
_INTERNAL_HEADERS = (
    "ClassicSVfitBase.h",
    "ClassicSVfitIntegrand.h",
    "ClassicSVfitIntegrandBase.h",
    "SVfitIntegratorMarkovChain.h",
)
_AUTHORS_DEFAULTS = {"kappa": 6, "tau_mass": "clamped"}
_FREE = ("seed", "samples", "precision", "threads")  # these leave the posterior as it is


def settings_of(given: Settings) -> Settings:
    if fixed := [key for key in given.given() if key not in _FREE]:
        raise SVfitError(
            f"--drop-in takes no {', '.join(fixed)}: its classes keep their authors' defaults, and "
            "your code changes those at run time; leave the setting out, or export without "
            "--drop-in"
        )
    authors = parse_settings(_AUTHORS_DEFAULTS)
    return dataclasses.replace(given, **{key: getattr(authors, key) for key in _AUTHORS_DEFAULTS})


def kernel_calls(usual: KernelCalls) -> KernelCalls:
    """One build's calls again, in the same memory, but with the settings of `thread->chosen`."""
    constraint = {
        "constraint_mean": Double("thread->chosen.mean"),
        "constraint_width": Double("thread->chosen.width"),
    }
    kernel, (table, kappa, model, *rest) = usual["guide"]
    model = model._replace(**constraint)
    calls: KernelCalls = {"chosen_guide": (kernel, (table, kappa, model, *rest))}
    if "check" in usual:
        kernel, (raw, given, rules, *rest) = usual["check"]
        given = given.copy()
        given[[ROLE_ROWS[role] for role in MET_FORMS[1]]] = True
        rules = rules._replace(prompt_side=Count("thread->chosen.prompt_side"))
        calls["chosen_check"] = kernel, (raw, given, rules, *rest)
        kernel, (*rest, criteria) = usual["verdict"]
        calls["chosen_verdict"] = kernel, (*rest, criteria._replace(**constraint))
    if "classic" in usual:
        kernel, (pairs, guide, _, memory, *rest) = usual["classic"]
        memory = memory._replace(policy=memory.policy._replace(least=Count("thread->chosen.least")))
        calls["chosen_classic"] = kernel, (pairs, guide, model, memory, *rest)
        best = Shared("pairs->values", np.float32, fastmtt.BEST.count, 1)
        calls["fastmtt"] = fastmtt.fastmtt_kernel, (table, 1, fastmtt.make_grid(), NO_WINDOW, best)
    return calls


def points(calls: KernelCalls) -> dict[str, Array]:
    """Where `classic` leaves the points of its last event, if this build has it."""
    if "classic" not in calls:
        return {}
    _, (_, _, _, memory, *_) = calls["classic"]
    return {"taus": memory.sample.taus, "weights": memory.lattice.weight}


def placeholders(settings: Settings, directory: Path) -> dict[str, object]:
    any_constraint = quantities.constraint("mass_constraint", (quantities.CONSTRAINT_RANGE[0], 0))
    constrained = dataclasses.replace(settings, mass_constraint=any_constraint)
    policy = policy_of(DEFAULT_METHOD, settings)
    return {
        "DIRECTORY": quoteattr(str(directory.absolute())),
        "KAPPA": _AUTHORS_DEFAULTS["kappa"],
        "MIN_KAPPA": quantities.KAPPA_RANGE[0],
        "MAX_KAPPA": quantities.KAPPA_RANGE[1],
        "MIN_CONSTRAINT": quantities.CONSTRAINT_RANGE[0],
        "MAX_CONSTRAINT": quantities.CONSTRAINT_RANGE[1],
        "CONSTRAINT_WIDTH": quantities.MIN_CONSTRAINT_WIDTH,
        "LEAST": policy.least,
        "LEAST_IF_CONSTRAINED": policy_of(DEFAULT_METHOD, constrained).least,
        "CAPACITY": policy.capacity,
        "METX_ROW": IN.metx,
        "METY_ROW": IN.mety,
        "KAPPA_ROW": IN.kappa,
        "FIRST_LEG_ROW": FIRST_LEG_ROW,
        "AFTER_LEG_ROWS": min(AFTER_LEG_ROWS, USUAL_ROWS),
        "GRID_STEPS": round(float(fastmtt.make_grid()[0].max())),  # the largest y is one step in z
        "BEST_ONE": fastmtt.BEST.y1,
        "BEST_TWO": fastmtt.BEST.y2,
        "BEST_MASS": fastmtt.BEST.mass,
        "BEST_CHI_SQUARE": fastmtt.BEST.chi2,
    }


def write_headers(include: Path) -> None:
    place = include / _AUTHORS_PATH
    place.mkdir(parents=True)
    for header in _HEADERS.glob("*.h"):
        (place / header.name).write_bytes(header.read_bytes())
    for name in _INTERNAL_HEADERS:
        (place / name).write_text('#include "ClassicSVfit.h"\n')
