"""What every branch layout shares: MET, variations, and the check of units."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from ..._errors import SVfitError, suggest
from ...engine.columns import Inputs
from ...numerics.lanes import Array
from ..config import Config
from ..formats.table import Arrays, Table
from . import find_met as met
from .branches import flattened, per_event

Fetch = Callable[[Mapping[str, str]], dict[str, Array]]
_SAMPLE = 2000
_MEV_FROM = 2500.0  # a typical leg's pT is far below this in GeV, and far above it in MeV


class Layout(abc.ABC):
    """How one tree's branches become the fit's columns."""

    extra_types: ClassVar[Mapping[str, str]] = {}  # outputs beside the fit's

    def __init__(
        self, table: Table, config: Config, met_name: str | None, roles: Mapping[str, str]
    ) -> None:
        """`roles` are the layout's own; a role is a column of the fit, or a branch's own name."""
        self.table, self.config, self.met_name = table, config, met_name
        self.met_roles = met.roles(table, config, met_name)
        self.roles = {**roles, **self.met_roles}
        for role, branch in self.roles.items():
            table.need(branch, f"for {role}")
        self.replacements = {
            item["name"]: self._replacements(item) for item in config.fit.variations
        }

    def _replacements(self, variation: Mapping[str, Any]) -> dict[str, str]:
        """By role, the branch to read instead."""
        found: dict[str, str] = {}
        label = f"the variation '{variation['name']}'"
        for key, other in variation.get("branches", {}).items():
            roles = (
                [key]
                if key in self.roles
                else [role for role, name in self.roles.items() if name == key]
            )
            if not roles:
                known = suggest(key, [*self.roles, *self.roles.values()])
                raise SVfitError(
                    f"{label} replaces '{key}', which the fit does not read from {self.table}. "
                    f"{known}"
                )
            found |= dict.fromkeys(roles, self.table.need(other, f"for {label}"))
        if "decay_modes" in variation and not any("decayMode" in role for role in self.roles):
            raise SVfitError(
                f"{label} selects decay modes, but {self.table} has no branch for them; "
                "name it in the config"
            )
        return found

    @property
    def branches(self) -> list[str]:
        varied = [branch for found in self.replacements.values() for branch in found.values()]
        return list(dict.fromkeys([*self.roles.values(), *varied]))

    @abc.abstractmethod
    def _legs(self, arrays: Arrays) -> tuple[Fetch, dict[str, Array]]:
        """Choose the pairs. Returns what makes leg columns from roles, and the extra outputs."""

    @abc.abstractmethod
    def _momenta(self) -> list[str]:
        """Branches of leg pT."""

    def describe(self) -> list[str]:
        resolution = self.config.fit.met_resolution
        note = f", with a resolution of {resolution:g} GeV" if resolution else ""
        return [f"MET: {' '.join(self.met_roles.values())}{note}"]

    def convert(self, arrays: Arrays) -> tuple[Inputs, dict[str, Array]]:
        legs, extras = self._legs(arrays)

        def columns(roles: Mapping[str, str]) -> dict[str, Array]:
            return {
                role: per_event(name, arrays[name])[0]
                for role, name in roles.items()
                if role in self.met_roles
            }

        replaced = {}
        for name, roles in self.replacements.items():
            only_met = roles.keys() <= self.met_roles.keys()
            replaced[name] = columns(roles) | ({} if only_met else legs(self.roles | roles))
        return Inputs(legs(self.roles) | columns(self.roles), replaced), extras

    def check_sample(self) -> None:
        """Try the first entries; refuse an empty covariance, and momenta in the wrong units."""
        if self.config.fit.met_resolution is None:
            met.require_covariance(self.table, self.met_roles, self.met_name)
        arrays = self.table.read(self.branches, 0, _SAMPLE)
        self.convert(arrays)
        values = np.concatenate([flattened(name, arrays[name])[0] for name in self._momenta()])
        values = values[np.isfinite(values) & (values > 0)]
        if len(values) == 0:
            return
        typical, units = float(np.median(values)), self.config.fit.units
        if (typical > _MEV_FROM) != (units == "MeV"):
            other = "GeV" if units == "MeV" else "MeV"
            # Rare TeV-scale samples stay below anything that a leg in MeV can be.
            if other == "GeV" or np.quantile(values, 0.75) > 2 * _MEV_FROM:
                raise SVfitError(
                    f"{self.table} looks like {other}: its legs' median pT is {typical:,.0f}. "
                    f"Give --units {other}"
                )
