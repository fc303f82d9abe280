"""Pairs in the sync names, rewritten as other frameworks store them."""

import awkward as ak
import numpy as np

from devtools import toys

FIELDS = {"pt": "pt", "eta": "eta", "phi": "phi", "mass": "m", "decayMode": "decayMode"}
ELEMENTS = {"00": "XX", "01": "XY", "11": "YY"}


def of_channel(events, product):
    return toys.select(events, abs(events["pdgId_1"] * events["pdgId_2"]) == product)


def leg(c, n, pattern, fields=FIELDS):
    return {pattern.replace("*", name): c[f"{FIELDS[name]}_{n}"] for name in fields}


def cartesian(c, n):
    parts = (c[f"{name}_{n}"].astype(float) for name in ("pt", "eta", "phi", "m"))
    pt, eta, phi, mass = parts
    x, y, z = pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)
    return {"px": x, "py": y, "pz": z, "e": np.sqrt(pt**2 + z**2 + mass**2)}


def met(c, size="MET_pt", phi="MET_phi", covariance="MET_cov{letters}"):
    names = {covariance.format(digits=d, letters=e): f"metcov{d}" for d, e in ELEMENTS.items()}
    return {size: c["met"], phi: c["metphi"]} | {k: c[v] for k, v in names.items() if covariance}


def met_xy(c):
    return c["met"] * np.cos(c["metphi"]), c["met"] * np.sin(c["metphi"])


def lists(*members):
    """Each member is {branch: one value per event}, and becomes an element of every list."""
    size = len(next(iter(members[0].values())))
    return {
        name: ak.from_regular(np.stack([np.broadcast_to(m[name], size) for m in members], axis=1))
        for name in members[0]
    }


def coded(c, n, codes):
    return np.array([codes[abs(pdg_id)] for pdg_id in c[f"pdgId_{n}"]], np.int32)


def flaf(c):
    types = {f"tau{n}_legType": coded(c, n, {11: 1, 13: 2, 15: 3}) for n in (1, 2)}
    return (
        leg(c, 1, "tau1_*")
        | leg(c, 2, "tau2_*")
        | types
        | met(c, "met_pt", "met_phi", "met_cov{letters}")
    )


def klub(c):
    kinds = {195: 0, 165: 1, 225: 2, 143: 5}
    stored = {"pairType": np.array([kinds[abs(k)] for k in c["pdgId_1"] * c["pdgId_2"]])}
    for n in (1, 2):
        stored |= leg(c, n, f"dau{n}_*", ("pt", "eta", "phi", "decayMode"))
        stored[f"dau{n}_e"] = cartesian(c, n)["e"]
    x, y = met_xy(c)
    shifts = lists({"METx_jetup": x + 5, "METy_jetup": y}, {"METx_jetup": x, "METy_jetup": y})
    return stored | met(c, "met_et", "met_phi", "met_cov{digits}") | shifts


def llr(c):
    """The daughters are stored in reverse."""
    daughters = [
        {f"daughters_{name}": x for name, x in cartesian(c, n).items()}
        | {"PDGIdDaughters": c[f"pdgId_{n}"], "decayMode": c[f"decayMode_{n}"]}
        for n in (2, 1)
    ]
    pair = dict(zip(("METx", "METy"), met_xy(c), strict=True)) | {"indexDau1": 1, "indexDau2": 0}
    pair |= {f"MET_cov{digits}": c[f"metcov{digits}"] for digits in ELEMENTS}
    return lists(*daughters) | lists(pair, pair | {"METx": np.float32(9), "indexDau1": 0})


def fastmtt(c):
    stored = dict(zip(("METx", "METy"), met_xy(c), strict=True))
    for n in (1, 2):
        stored |= leg(c, n, f"*{n}", ("pt", "eta", "phi", "mass"))
        stored |= {f"dm{n}": coded(c, n, {15: 1, 11: 2, 13: 3}), f"type{n}": c[f"decayMode_{n}"]}
    return stored | {f"cov{letters}": c[f"metcov{digits}"] for digits, letters in ELEMENTS.items()}


def crown(c):
    stored = met(c, "puppimet", "puppimetphi", "metcov{digits}")
    for n in (1, 2):
        stored |= leg(c, n, f"*_{n}", ("pt", "eta", "phi", "mass"))
        stored[f"tau_decaymode_{n}"] = c[f"decayMode_{n}"]
    return stored | {"pfmet": c["met"][::-1].copy(), "pfmetphi": c["metphi"][::-1].copy()}


def sync(c, one="*_1", two="*_2"):
    return leg(c, 1, one) | leg(c, 2, two) | met(c, "met", "metphi", "metcov{digits}")


def nano(c, *more_muons):
    muon = leg(c, 1, "Muon_*", ("pt", "eta", "phi")) | {"Muon_charge": 1}
    return lists(muon, *more_muons) | lists(leg(c, 2, "Tau_*") | {"Tau_charge": -1}) | met(c)


def delphes(c):
    """A harder jet has no tau tag, and the bare `MissingET` counts its entries."""
    muon, tau = (
        {f"{name}.{f}": c[f"{f.lower()}_{n}"] for f in ("PT", "Eta", "Phi")}
        for n, name in enumerate(("Muon", "Jet"), 1)
    )
    tau |= {"Jet.Mass": 9.0, "Jet.TauTag": 1}
    jet = tau | {"Jet.PT": 3 * c["pt_2"], "Jet.TauTag": 0}
    missing = lists({"MissingET.MET": c["met"], "MissingET.Phi": c["metphi"]})
    return lists(muon) | lists(jet, tau) | missing | {"MissingET": np.ones(len(c["met"]), "i4")}


def atlas(c, per_gev=1):
    lepton, tau = (
        leg(c, n, f"{name}_*", ("pt", "eta", "phi")) for n, name in enumerate(("lep", "tau"), 1)
    )
    lepton |= {"lep_pt": per_gev * c["pt_1"], "lep_type": abs(c["pdgId_1"])}
    tau |= {"tau_pt": per_gev * c["pt_2"]}
    soft = tau | {"tau_pt": 0.5 * tau["tau_pt"], "tau_eta": -c["eta_2"]}
    return lists(lepton) | lists(tau, soft) | {"met_et": per_gev * c["met"], "met_phi": c["metphi"]}


def atlas_modes(c, n):
    modes = c[f"decayMode_{n}"]
    return np.where(modes >= 10, np.minimum(modes - 7, 4), np.minimum(modes, 2))


def _in_mev(c, n, name):
    return {
        f"{name}_pt_NOSYS": 1000 * c[f"pt_{n}"],
        f"{name}_eta": c[f"eta_{n}"],
        f"{name}_phi": c[f"phi_{n}"],
        f"{name}_e_NOSYS": 1000 * c[f"pt_{n}"] * np.cosh(c[f"eta_{n}"]),
        f"{name}_charge": np.full(len(c["met"]), 3.0 - 2 * n),
    }


def topcp(c):
    stored = {"met_met_NOSYS": 1000 * c["met"], "met_phi_NOSYS": c["metphi"]}
    for name, pdg_id in (("el", 11), ("mu", 13), ("tau", 15)):
        legs = (_in_mev(c, n, name) | {f"{name}_NNDecayMode": atlas_modes(c, n)} for n in (1, 2))
        kept = lists(*({"": abs(c[f"pdgId_{n}"]) == pdg_id} for n in (1, 2)))[""]
        stored |= {branch: values[kept] for branch, values in lists(*legs).items()}
    return stored


def easyjet(c):
    """A lepton comes before a tau in `c`."""
    stored = {"met_NOSYS_met": 1000 * c["met"], "met_NOSYS_phi": c["metphi"]}
    hadron = {n: abs(c[f"pdgId_{n}"]) == 15 for n in (1, 2)}
    sources = {
        "Lepton1": {1: ~hadron[1]},
        "Lepton2": {2: ~hadron[2]},
        "Tau1": {1: hadron[1], 2: hadron[2] & ~hadron[1]},
        "Tau2": {2: hadron[2] & hadron[1]},
    }
    for name, legs in sources.items():
        for n, where in legs.items():
            kind = ("pdgid", c[f"pdgId_{n}"]) if "Lep" in name else ("decayMode", atlas_modes(c, n))
            fields = _in_mev(c, n, f"bbtt_{name}") | {f"bbtt_{name}_{kind[0]}": kind[1]}
            stored |= {k: np.where(where, x, stored.get(k, -99)) for k, x in fields.items()}
    return stored
