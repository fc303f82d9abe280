"""NanoAOD: choosing one pair per event out of the Electron, Muon and Tau collections."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import ELECTRON, MUON, TAU, leg_ids
from ...numerics.lanes import Array
from ..config import Config
from ..formats.table import Arrays, Table
from .branches import flattened, ids_from_channel_branch, indices, per_event
from .layout import Fetch, Layout

_COLLECTIONS = {ELECTRON: "Electron", MUON: "Muon", TAU: "Tau"}
_FIELDS = {"pt": "pt", "eta": "eta", "phi": "phi", "m": "mass", "decayMode": "decayMode"}
_WHEN_ABSENT = {"m": 0.0, "decayMode": -1.0}


class _Leg(NamedTuple):
    """Per event; zero and -1 without a pair."""

    pdg_id: Array
    position: Array


def present(table: Table) -> list[int]:
    return [pdg_id for pdg_id, name in _COLLECTIONS.items() if f"{name}_pt" in table.branches]


class NanoAOD(Layout):
    extra_types: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("channel", "index_1", "index_2"), "int32"
    )

    def __init__(self, table: Table, config: Config, met_name: str | None) -> None:
        self._rule, named = config.files.nanoaod, config.files.branches
        roles: dict[str, str] = {
            role: named[role] for role in ("index_1", "index_2", "channel") if role in named
        }
        self._by_index = "index_1" in roles or "index_2" in roles
        if self._by_index and not (
            {"index_1", "index_2"} <= roles.keys() and (config.fit.channel or "channel" in roles)
        ):
            raise SVfitError(
                "choosing the pair by index needs index_1, index_2, "
                "and --channel or a channel branch"
            )
        wanted = [config.fit.channel] if config.fit.channel else self._rule["channels"]
        self._channels = [
            channel for channel in wanted if set(leg_ids(channel)) <= set(present(table))
        ] or wanted
        self._ids = sorted({pdg_id for channel in self._channels for pdg_id in leg_ids(channel)})
        for pdg_id in self._ids:
            name = _COLLECTIONS[pdg_id]
            cuts = [] if self._by_index else [cut for cut in self._rule[name] if cut != "abs_eta"]
            optional = ["mass", "decayMode"] * (pdg_id == TAU) + ["charge"] * (not self._by_index)
            fields = [
                "pt",
                "eta",
                "phi",
                *cuts,
                *(f for f in optional if f"{name}_{f}" in table.branches),
            ]
            roles |= {f"{name}_{field}": f"{name}_{field}" for field in fields}
        super().__init__(table, config, met_name, roles)

    def _momenta(self) -> list[str]:
        return [f"{_COLLECTIONS[pdg_id]}_pt" for pdg_id in self._ids]

    def describe(self) -> list[str]:
        how = (
            f"{self.roles['index_1']} and {self.roles['index_2']}"
            if self._by_index
            else "the NanoAOD rule"
        )
        names = ", ".join(_COLLECTIONS[pdg_id] for pdg_id in self._ids)
        return [f"legs: {names}; pairs ({' '.join(self._channels)}) by {how}", *super().describe()]

    def _candidates(self, arrays: Arrays) -> Array:
        """Rows of event, pdgId, position, pT, eta, phi and charge; ordered by event."""
        found = []
        for pdg_id in self._ids:
            name = _COLLECTIONS[pdg_id]
            field = {
                key.removeprefix(f"{name}_"): flattened(key, arrays[key])[0]
                for key in self.roles
                if key.startswith(f"{name}_")
            }
            counts = flattened(f"{name}_pt", arrays[f"{name}_pt"])[1]
            if any(len(values) != counts.sum() for values in field.values()):
                raise SVfitError(
                    f"the branches {name}_* of {self.table} differ in length; "
                    "produce the file again"
                )
            event = np.repeat(np.arange(len(counts)), counts)
            position = np.arange(len(event)) - np.repeat(np.cumsum(counts) - counts, counts)
            passed = np.isfinite(field["pt"]) & np.isfinite(field["phi"])
            for cut, limit in self._rule[name].items():
                value = (
                    field["pt"] / 1000
                    if cut == "pt" and self.config.fit.units == "MeV"
                    else field.get(cut)
                )
                passed &= abs(field["eta"]) < limit if value is None else value >= limit
            kinds, charge = np.full(len(event), pdg_id), field.get("charge", np.zeros(len(event)))
            rows = (event, kinds, position, field["pt"], field["eta"], field["phi"], charge)
            found.append(np.array([row[passed] for row in rows], dtype=float))
        merged = np.concatenate(found, axis=1)
        return merged[:, np.argsort(merged[0], kind="stable")]

    def _by_rule(self, arrays: Arrays, size: int) -> list[_Leg]:
        """Opposite charge first, then the order of the channels, then the larger sum of pT."""
        event, pdg_id, position, pt, eta, phi, charge = self._candidates(arrays)
        event, pdg_id = event.astype(np.int64), pdg_id.astype(np.int64)
        later = np.searchsorted(event, event, side="right") - np.arange(len(event)) - 1
        a = np.repeat(np.arange(len(event)), later)
        b = a + 1 + np.arange(len(a)) - np.repeat(np.cumsum(later) - later, later)
        rank_of, first_of = np.full((2, TAU * TAU + 1), -1)
        for rank, channel in enumerate(self._channels):
            ids = leg_ids(channel)
            rank_of[math.prod(ids)], first_of[math.prod(ids)] = rank, ids[0]
        code = pdg_id[a] * pdg_id[b]
        apart = np.hypot(eta[a] - eta[b], (phi[a] - phi[b] + np.pi) % (2 * np.pi) - np.pi)
        allowed = (rank_of[code] >= 0) & (apart > self._rule["min_delta_r"])
        a, b, code = a[allowed], b[allowed], code[allowed]
        order = np.lexsort((-(pt[a] + pt[b]), rank_of[code], charge[a] * charge[b] >= 0, event[a]))
        best = order[np.unique(event[a][order], return_index=True)[1]]
        a, b, code = a[best], b[best], code[best]
        flip = np.where(pdg_id[a] == pdg_id[b], pt[b] > pt[a], pdg_id[a] != first_of[code])
        legs = [_Leg(np.zeros(size, np.int64), np.full(size, -1)) for _ in range(2)]
        for leg, chosen in zip(legs, (np.where(flip, b, a), np.where(flip, a, b)), strict=True):
            leg.pdg_id[event[chosen]], leg.position[event[chosen]] = (
                pdg_id[chosen],
                position[chosen],
            )
        return legs

    def _by_branches(self, arrays: Arrays, size: int) -> list[_Leg]:
        channel, branch = self.config.fit.channel, self.roles.get("channel", "")
        if channel:
            ids = [np.full(size, pdg_id) for pdg_id in leg_ids(channel)]
        else:
            ids = list(
                ids_from_channel_branch(branch, arrays[branch], self.config.files.channel_codes)
            )
        one, two = (
            indices(self.roles[role], arrays[self.roles[role]]) for role in ("index_1", "index_2")
        )
        found = (ids[0] != ids[1]) | (one != two)
        for pdg_ids, position in zip(ids, (one, two), strict=True):
            counts = np.zeros(size, np.int64)
            for pdg_id, name in zip(self._ids, self._momenta(), strict=True):
                counts += (pdg_ids == pdg_id) * flattened(name, arrays[name])[1]
            found &= (position >= 0) & (position < counts)
        return [
            _Leg(i.astype(np.int64) * found, np.where(found, p, -1))
            for i, p in zip(ids, (one, two), strict=True)
        ]

    def _legs(self, arrays: Arrays) -> tuple[Fetch, dict[str, Array]]:
        size = len(arrays[self._momenta()[0]])
        legs = self._by_branches(arrays, size) if self._by_index else self._by_rule(arrays, size)

        def column(roles: Mapping[str, str], leg: _Leg, quantity: str) -> Array:
            values = np.full(size, _WHEN_ABSENT.get(quantity, np.nan), np.float32)
            for pdg_id in self._ids:
                branch, chosen = (
                    roles.get(f"{_COLLECTIONS[pdg_id]}_{_FIELDS[quantity]}"),
                    leg.pdg_id == pdg_id,
                )
                if branch and chosen.any():
                    values[chosen] = per_event(branch, arrays[branch], leg.position)[0][chosen]
            return values

        def fetch(roles: Mapping[str, str]) -> dict[str, Array]:
            quantities = [
                q
                for q, field in _FIELDS.items()
                if q not in _WHEN_ABSENT or f"Tau_{field}" in roles
            ]
            columns = {
                f"{q}_{n}": column(roles, leg, q)
                for n, leg in enumerate(legs, 1)
                for q in quantities
            }
            columns |= {
                f"pdgId_{n}": leg.pdg_id.astype(np.float32) for n, leg in enumerate(legs, 1)
            }
            return columns | {"no_pair": legs[0].position < 0}

        extras = {
            "channel": legs[0].pdg_id * legs[1].pdg_id,
            "index_1": legs[0].position,
            "index_2": legs[1].position,
        }
        return fetch, extras
