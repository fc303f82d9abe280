"""The settings of a fit, and their checks. Values stay plain, so that JSON can hold them."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .._errors import SVfitError, advise
from ..declared.fields import Group
from ..declared.inputs import INPUTS, LEG_ROLES, LEG_TYPES, MAX_DECAY_MODE
from ..declared.methods import DEFAULT_METHOD, METHODS, SAMPLERS, WHOLE_TAU, Method, names_using
from . import values as v
from .hypothesis import hypotheses

DEFAULT_KAPPA = {"tt": 5.0, "mt": 4.0, "et": 4.0, "em": 3.0, "mm": 3.0, "ee": 3.0}
CHANNELS = (*DEFAULT_KAPPA, "tm", "te", "me")
AUTO = "auto"
MAX_SAMPLES, MAX_VARIATIONS = 2**22, 500
LHC_ENERGY = 14000.0  # legs are allowed up to half of this, however low `sqrt_s` is
_LEPTON_COLLIDERS = (10.58, 91.0, 91.18, 91.188, 91.1876, 91.19, 91.2, 91.25)  # B and Z factories
_WIDEST_CONSTRAINT = 0.5  # of the mean; a wider one is more likely the upper end of a window
# Without one of these, a result would be another than was asked for.
_ESSENTIAL = (
    "transfer_function",
    "mass_constraint",
    "mass_window",
    "hypothesis",
    "prompt_leg",
    "vertices",
    "spin",
)
_MIN_CONSTRAINT_WIDTH = 0.002  # of the mean; a narrower constraint is widened to this

TRANSFER_FUNCTIONS = {
    "paper": {"sigma": 0.03, "low": 1.0, "low_power": 7.0, "high": 1.0, "high_power": 3.5},
    "study": {"sigma": 0.04, "low": 0.5, "low_power": 6.0, "high": 1.0, "high_power": 3.5},
}
_SHAPE = {
    "mean": v.number(0.5, 1.5),
    "sigma": v.number(1e-9, 0.5),
    "low": v.number(0.1, 100),
    "low_power": v.number(1.1, 1000),
    "high": v.number(0.1, 100),
    "high_power": v.number(1.1, 1000),
}


def _kappa(key: str, value: Any) -> dict[str, float]:
    check = v.number(0, 20)
    if isinstance(value, Mapping):
        return DEFAULT_KAPPA | v.table(key, value, dict.fromkeys(DEFAULT_KAPPA, check))
    return dict.fromkeys(DEFAULT_KAPPA, float(check(key, value)))


def per_event_resolution(text: str) -> tuple[str, float, str]:
    """From "NAME" or "0.7*sqrt(NAME)": the role of that column, the factor, and NAME."""
    match = re.fullmatch(r"(?:(\d*\.?\d+)\s*\*?\s*)?sqrt\((.+)\)", text)
    return (
        ("sumEt", float(match[1] or 1), match[2].strip())
        if match
        else ("met_resolution", 1.0, text)
    )


def _resolution(key: str, value: Any) -> float | str:
    if not isinstance(value, str):
        return float(v.number(0.01, 1e4)(key, value))
    _, factor, name = per_event_resolution(v.text(key, value))
    if factor == 0 or not re.fullmatch(r"[A-Za-z_][^*()]*", name):
        raise v.refuse(key, "a number, a branch, or such as '0.7*sqrt(sumEt)'", value)
    return value.strip()


def _met_scale(key: str, value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() != AUTO:
        raise v.refuse(key, f"a number or '{AUTO}'", value)
    return AUTO if isinstance(value, str) else float(v.number(1e-3, 1e4)(key, value))


def _window(key: str, value: Any) -> list[float]:
    two = isinstance(value, Sequence) and not isinstance(value, str) and len(value) == 2
    ends = [v.number(0, 1e5)(key, end) for end in value] if two else [0, 0]
    if ends[0] >= ends[1]:
        raise v.refuse(key, "a lower and a higher mass, such as 123,127", value)
    return ends


def _four(low: float, high: float) -> v.Check:
    def check(key: str, value: Any) -> list[float]:
        if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 4:
            raise v.refuse(key, "four numbers", value)
        return [v.number(low, high)(key, item) for item in value]

    return check


def _sqrt_s(key: str, value: Any) -> float:
    energy = v.number(1, 1e5)(key, value)
    if energy in _LEPTON_COLLIDERS or 100 < energy < 1000:
        raise SVfitError(
            f"{key} = {energy:g} looks like an e+e- collider's energy in GeV. SVfit is for hadron "
            "colliders: it uses only the transverse missing momentum, and sqrt_s only enters the "
            "proton's gluon density. Leave it out, or give TeV (13.6) or at least 1000 GeV"
        )
    return float(round(energy * 1000, 6) if energy <= 100 else energy)


def _shape(key: str, value: Any) -> dict[str, float]:
    if isinstance(value, str):
        value = TRANSFER_FUNCTIONS[v.choice(TRANSFER_FUNCTIONS)(key, value)]
    return {"mean": 1.0} | v.table(key, value, _SHAPE, required=list(_SHAPE)[1:])


def _transfer_function(key: str, value: Any) -> dict[str, dict[str, float]]:
    """Becomes shapes by decay mode, and under "default" for the other modes."""
    if isinstance(value, str):
        name = v.choice(("off", *TRANSFER_FUNCTIONS))(key, value)
        return {} if name == "off" else {"default": _shape(key, name)}
    if isinstance(value, Mapping) and any(name in _SHAPE for name in value):
        return {"default": _shape(key, value)}
    modes = dict.fromkeys(("default", *map(str, range(MAX_DECAY_MODE + 1))), _shape)
    return v.table(key, v.mapping(lambda _, shape: shape)(key, value), modes)


def _constraint(key: str, value: Any) -> dict[str, float]:
    if isinstance(value, Sequence) and not isinstance(value, str) and len(value) == 2:
        value = {"mean": value[0], "width": value[1]}
    if not isinstance(value, Mapping):
        raise v.refuse(key, "a mean and a width", value)
    checks = {"mean": v.number(4, 1e5), "width": v.number(0, 1e5)}
    found = v.table(key, value, checks, required=list(checks))
    return found | {"width": max(found["width"], _MIN_CONSTRAINT_WIDTH * found["mean"])}


def _variation(key: str, value: Any) -> dict[str, Any]:
    checks = {
        "name": v.identifier,
        "scale": v.number(0.1, 10),
        "leg": v.choice(LEG_TYPES),
        "decay_modes": v.several(v.whole(0, MAX_DECAY_MODE)),
        "branches": v.mapping(v.text),
    }
    scale = value.get("scale") if isinstance(value, Mapping) else None
    if isinstance(scale, int | float) and scale <= 0:
        raise v.refuse(f"{key}.scale", "positive, such as 1.03 for +3 %", scale)
    found = v.table(key, value, checks, required=["name"])
    if not found["name"]:
        raise v.refuse(f"{key}.name", "a name", "")
    if ("scale" in found) != ("leg" in found):
        raise SVfitError(f"{key} needs both a scale and a leg ({', '.join(LEG_TYPES)})")
    if "decay_modes" in found and found.get("leg") != "tau":
        raise SVfitError(f"{key}.decay_modes needs leg = 'tau' and a scale")
    if "scale" not in found and "branches" not in found:
        raise SVfitError(f"{key} changes nothing; give it a leg and a scale, or other inputs")
    return found


def listed_variations(value: Any) -> list[Any]:
    """Variations come as a list of tables with names, or as a table of tables."""
    if isinstance(value, Mapping):
        return [
            {"name": name, **item} if isinstance(item, Mapping) else item
            for name, item in value.items()
        ]
    if not isinstance(value, Sequence) or isinstance(value, str):
        raise v.refuse("variations", "a list of tables", value)
    return list(value)


def _variations(key: str, value: Any) -> list[dict[str, Any]]:
    items = listed_variations(value)
    if len(items) > MAX_VARIATIONS:
        raise SVfitError(
            f"{len(items)} {key} exceed the limit of {MAX_VARIATIONS}; split them over several runs"
        )
    found: dict[str, dict[str, Any]] = {}
    for i, item in enumerate(items):
        label = item.get("name", i) if isinstance(item, Mapping) else i
        variation = _variation(f"{key}[{label}]", item)
        if found.setdefault(variation["name"], variation) is not variation:
            raise SVfitError(f"two {key} are named '{label}'; give each its own name")
    return list(found.values())


def _path_or_name(key: str, value: Any) -> str:
    return v.text(key, os.fspath(value) if isinstance(value, os.PathLike) else value)


def setting(check: v.Check, default: Any = None) -> Any:
    """A dataclass field with its check."""
    return dataclasses.field(
        default_factory=lambda: default if default is None else check("", default),
        metadata={"check": check},
    )


def checks_of(*classes: Any) -> dict[str, v.Check]:
    return {
        field.name: field.metadata["check"] for cls in classes for field in dataclasses.fields(cls)
    }


@dataclasses.dataclass(frozen=True)
class Settings:
    """docs/inputs.md describes each field."""

    method: list[str] = setting(v.several(v.choice(METHODS)), DEFAULT_METHOD)
    sampler: str = setting(v.choice(SAMPLERS), "lattice")
    channel: str | None = setting(v.choice(CHANNELS))
    kappa: dict[str, float] = setting(_kappa, {})
    prior: str = setting(v.choice(("kappa", "cross_section")), "kappa")
    samples: int | None = setting(v.whole(100, MAX_SAMPLES))
    precision: float | None = setting(v.number(1e-5, 1))
    seed: int = setting(v.whole(0, 2**64 - 1), 0)
    sqrt_s: float = setting(_sqrt_s, 13)
    pdf: str | None = setting(_path_or_name)
    transfer_function: dict[str, dict[str, float]] = setting(_transfer_function, "off")
    met_correlation: float = setting(v.number(0, 1), 1)
    met_resolution: float | str | None = setting(_resolution)
    met_scale: float | str = setting(_met_scale, 1)
    tau_mass: str = setting(v.choice(("measured", "unknown")), "measured")
    mass_constraint: dict[str, float] | None = setting(_constraint)
    mass_window: list[float] | None = setting(_window)
    hypothesis: dict[str, dict[str, float]] = setting(hypotheses, {})
    vertices: bool = setting(v.flag, False)
    spin: bool = setting(v.flag, False)
    ip_resolution: list[float] = setting(_four(0, 1e4), (10, 80, 22, 100))
    pi0_resolution: list[float] = setting(_four(0, 0.5), (0.1, 0.15, 0.003, 0.005))
    prompt_leg: int | None = setting(v.whole(1, 2))
    units: str = setting(v.choice(("GeV", "MeV")), "GeV")
    met_units: str | None = setting(v.choice(("GeV", "MeV")))
    variations: list[dict[str, Any]] = setting(_variations, [])
    variation_fields: list[str] = setting(v.several(v.text), "mass,status")
    threads: int | None = setting(v.whole(1, 1024))

    def per_gev(self, role: str) -> float:
        """How many of an input's units make one in GeV."""
        units = self.units if role in LEG_ROLES else self.met_units or self.units
        return 1000.0 ** INPUTS[role].gev_power if units == "MeV" and role in INPUTS else 1.0

    @property
    def whole_tau(self) -> bool:
        return self.vertices or self.spin

    def declared(self, name: str) -> Method:
        """What a method's name stands for under these settings."""
        if self.whole_tau and "spin" in METHODS[name].uses:
            return WHOLE_TAU._replace(groups=(*WHOLE_TAU.groups, *[Group.SPIN] * self.spin))
        return SAMPLERS[self.sampler] if "sampler" in METHODS[name].uses else METHODS[name]

    def __post_init__(self) -> None:
        """A method beside others, such as `collinear`, may go without; no posterior may."""
        if self.whole_tau and (self.sampler != "lattice" or self.met_correlation < 1):
            raise SVfitError(
                "vertices and spin need the default sampler and met_correlation; leave those out"
            )
        for key in _ESSENTIAL:
            unable = [name for name in self.method if key not in METHODS[name].uses]
            fitting = [name for name in unable if METHODS[name].samples and key != "mass_window"]
            if getattr(self, key) and (fitting or unable == self.method):
                raise SVfitError(
                    f"method '{(fitting or unable)[0]}' takes no {key}; leave that out, or use "
                    f"method {' or '.join(map(repr, names_using(key)))}"
                )


def _unused(settings: Settings) -> Iterator[str]:
    default = Settings()
    given = {key for key in checks_of(Settings) if getattr(settings, key) != getattr(default, key)}
    methods = [settings.declared(name) for name in settings.method]
    for key in sorted(given):
        if (users := names_using(key)) and not any(key in method.uses for method in methods):
            yield (
                f"{key} has no effect on {', '.join(settings.method)}; it is for {', '.join(users)}"
            )
    if "kappa" in given and settings.prior != default.prior:
        yield f"kappa has no effect with prior = '{settings.prior}'; give only one of them"
    if "met_correlation" in given and not settings.transfer_function:
        yield "met_correlation has no effect without a transfer_function"
    if "ip_resolution" in given and not settings.vertices:
        yield "ip_resolution has no effect without vertices"
    if "pi0_resolution" in given and not settings.whole_tau:
        yield "pi0_resolution has no effect without vertices or spin"
    if "variation_fields" in given and not settings.variations:
        yield "variation_fields has no effect without variations"
    if settings.prior == default.prior and not any(method.production for method in methods):
        for key in ["pdf"] * ("pdf" in given) + ["sqrt_s"] * (
            "sqrt_s" in given and settings.sqrt_s <= LHC_ENERGY
        ):
            yield f"{key} has no effect here; it enters only SVfitMEM and prior = 'cross_section'"
    constraint = settings.mass_constraint
    if constraint and constraint["width"] > _WIDEST_CONSTRAINT * constraint["mean"]:
        low, high = constraint["mean"], constraint["width"]
        yield (
            f"mass_constraint is a mean and a width, so ({low:g}, {high:g}) hardly constrains. For "
            f"FastMTT's window from {low:g} to {high:g}, give ({(low + high) / 2:g}, "
            f"{abs(high - low) / 2:g})"
        )


def warn_of_unused(settings: Settings) -> None:
    for message in _unused(settings):
        advise(message)


def parse_settings(given: Mapping[str, Any]) -> Settings:
    return Settings(**v.table("", given, checks_of(Settings)))
