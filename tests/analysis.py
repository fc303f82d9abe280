"""A small data set of simulation and data in three versions of NanoAOD, with a correction file."""

import gzip
import json
from pathlib import Path

import awkward as ak
import numpy as np
import uproot
from support import write_nano

from devtools.events import write

SCALES = {0: 0.97, 1: 1.02, 2: 1.02, 10: 0.99, 11: 1.01}
STEPS = {"nom": 0.0, "up": 0.015, "down": -0.015}
PT_RANGE = [10.0, 5000.0]


def category(name, content, **more):
    items = [{"key": key, "value": value} for key, value in content.items()]
    return {"nodetype": "category", "input": name, "content": items, **more}


def write_correction(path, shift=0.0):
    """With the inputs of CMS's `tau_energy_scale` for Run 2, and made-up numbers."""

    def by_pt(scale):
        values = category("syst", {name: scale + shift + step for name, step in STEPS.items()})
        return {
            "nodetype": "binning",
            "input": "pt",
            "edges": PT_RANGE,
            "content": [values],
            "flow": "error",
        }

    true = category("dm", {mode: by_pt(scale) for mode, scale in SCALES.items()})
    kinds = {
        "pt": "real",
        "eta": "real",
        "dm": "int",
        "genmatch": "int",
        "id": "string",
        "syst": "string",
    }
    correction = {
        "name": "tau_energy_scale",
        "version": 1,
        "inputs": [{"name": name, "type": kind} for name, kind in kinds.items()],
        "output": {"name": "tes", "type": "real"},
        "data": category("id", {"DeepTau2017v2p1": category("genmatch", {5: true}, default=1.0)}),
    }
    text = json.dumps({"schema_version": 2, "corrections": [correction]})
    Path(path).write_bytes(gzip.compress(text.encode()))
    return str(path)


def scale_table(syst="nom", file="tau.json.gz", **changes):
    inputs = {"pt": "pt", "eta": "eta", "dm": "decayMode", "genmatch": "genPartFlav"}
    inputs |= {"id": "'DeepTau2017v2p1'", "syst": f"'{syst}'"} | changes
    return {"file": file, "name": "tau_energy_scale", "inputs": inputs}


def nano_columns(reference):
    write_nano("nano.root", reference)
    with uproot.open("nano.root") as file:
        stored = file["Events"].arrays(how=dict)
    flat = {k: ak.to_numpy(x) if x.ndim == 1 else x for k, x in stored.items() if "JES" not in k}
    return {name: values for name, values in flat.items() if name not in ("nTau", "nMuon")}


def write_data_set(reference):
    """2018 is as v9, with the older DeepTau; 2022 as v12; and 2024 as v15, which has PFMET."""
    v12 = nano_columns(reference)
    v15 = {name.replace("MET_", "PFMET_"): values for name, values in v12.items()}
    for way, factor in (("Up", 1.04), ("Down", 0.96)):
        v15 |= {f"PFMET_ptUnclustered{way}": np.float32(factor) * v12["MET_pt"]}
        v15 |= {f"PFMET_phiUnclustered{way}": v12["MET_phi"]}
    v12 |= {f"MET_MetUnclustEnUpDelta{axis}": 0.03 * v12["MET_pt"] for axis in "XY"}
    v9 = {
        k.replace("2018v2p5", "2017v2p1"): (x * 0 + 63 if "Deep" in k else x)
        for k, x in v12.items()
    }
    for era, stored in {"2018": v9, "2022": v12, "2024": v15}.items():
        for kind in ("mc", "data"):
            Path("nano", kind, era).mkdir(parents=True)
            own = {k: x for k, x in stored.items() if kind == "mc" or "genPart" not in k}
            for name in ("Muon", "Tau"):  # so that each gets one counter, as in NanoAOD
                fields = [key for key in own if key.startswith(f"{name}_")]
                own[name] = ak.zip({key.partition("_")[2]: own.pop(key) for key in fields})
            write(f"nano/{kind}/{era}/a.root", {"Events": own})
    write_correction("tau.json.gz")
