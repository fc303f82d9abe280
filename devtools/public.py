"""Reading the public CMS files that docs/validation.md names."""

from __future__ import annotations

from pathlib import Path

import uproot

from .toys import Columns

SYNC = {"sync_CERN_VBF125_tt.root": ("tree", "tt"), "sync_IC_VBF125_em.root": ("TauCheck", "em")}
_RENAMED = {
    "met": "mvamet",
    "metphi": "mvametphi",
    "decayMode_1": "l1_decayMode",
    "decayMode_2": "l2_decayMode",
}
_RENAMED |= {f"metcov{element}": f"mvacov{element}" for element in ("00", "01", "11")}


def read_sync(path: Path) -> Columns:
    tree = uproot.open(path)[SYNC[path.name][0]]
    names = {
        name: name
        for name in ("m_sv", *(f"{q}_{n}" for q in ("pt", "eta", "phi", "m") for n in (1, 2)))
    }
    return {
        role: tree[name].array(library="np")
        for role, name in (names | _RENAMED).items()
        if name in tree
    }
