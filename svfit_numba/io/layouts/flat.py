"""Ntuples with one pair per entry."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.inputs import INPUTS, LEG_ROLES, MET_ROLES, leg_ids
from ...numerics.lanes import Array
from ..config import Config
from ..formats.table import Arrays, Table
from .branches import channel_in, ids_from_channel_branch, indices, per_event
from .find_met import lookup
from .layout import Fetch, Layout

_FORMS = ("{word}_{n}", "l{n}_{word}", "leg{n}_{word}", "{word}{n}")


def find_roles(table: Table, config: Config) -> dict[str, str]:
    """The branches that the config names, and for other roles those with a customary name."""
    found = {}
    for role in LEG_ROLES:
        n = role[-1]
        found[role] = lookup(
            table, (form.format(word=w, n=n) for w in INPUTS[role].aliases for form in _FORMS)
        )
    named = {
        role: branch for role, branch in config.files.branches.items() if role not in MET_ROLES
    }
    return {role: branch for role, branch in found.items() if branch} | named


def require_legs(table: Table, roles: Mapping[str, str]) -> None:
    for role in ("pt_1", "eta_1", "phi_1", "pt_2", "eta_2", "phi_2"):
        if role not in roles:
            unused = [branch for branch in table.branches if branch not in roles.values()]
            raise SVfitError(
                f"{table} has no branch '{role}'. {suggest(role, unused)} "
                f"Name it with --branch {role}=NAME, or under [branches] in a config."
            )


class Flat(Layout):
    def __init__(self, table: Table, config: Config, met_name: str | None) -> None:
        roles = find_roles(table, config)
        require_legs(table, roles)
        self._channel = None  # from the tree's path
        if not (config.fit.channel or "channel" in roles or {"pdgId_1", "pdgId_2"} <= roles.keys()):
            self._channel = channel_in(table.name)
            branch = lookup(table, ["channel"])
            if branch and not self._channel:
                roles["channel"] = branch
            elif not self._channel:
                raise SVfitError(
                    f"{table} does not say what its legs are; give --channel (tt, mt, et, em, "
                    "mm or ee)"
                )
        super().__init__(table, config, met_name, roles)

    def _momenta(self) -> list[str]:
        return [self.roles["pt_1"], self.roles["pt_2"]]

    def describe(self) -> list[str]:
        lines = []
        for n in (1, 2):
            names = [branch for role, branch in self.roles.items() if role.endswith(f"_{n}")]
            unweighed = "" if f"m_{n}" in self.roles else " (no mass: a tau's is marginalised)"
            lines.append(f"leg {n}: {' '.join(names)}{unweighed}")
        channel = (
            self.config.fit.channel
            or self._channel
            or f"from {self.roles.get('channel', 'the pdgIds')}"
        )
        return [f"channel: {channel}", *lines, *super().describe()]

    def _legs(self, arrays: Arrays) -> tuple[Fetch, dict[str, Array]]:
        def fetch(roles: Mapping[str, str]) -> dict[str, Array]:
            columns: dict[str, Array] = {}
            absent = np.zeros(len(arrays[roles["pt_1"]]), bool)
            for n in (1, 2):
                pointer = roles.get(f"index_{n}")
                index = indices(pointer, arrays[pointer]) if pointer else None
                for role in (r for r in LEG_ROLES if r in roles and r.endswith(f"_{n}")):
                    columns[role], missing = per_event(roles[role], arrays[roles[role]], index)
                    absent |= missing & (role == f"pt_{n}")
            if "channel" in roles:
                ids = ids_from_channel_branch(
                    roles["channel"], arrays[roles["channel"]], self.config.files.channel_codes
                )
                columns["pdgId_1"], columns["pdgId_2"] = ids
            elif self._channel:
                columns["pdgId_1"], columns["pdgId_2"] = (
                    np.full(len(absent), i, np.float32) for i in leg_ids(self._channel)
                )
            return columns | {"no_pair": absent}

        return fetch, {}
