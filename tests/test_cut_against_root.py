"""A generated cut selects what RDataFrame does, or draws a warning or a refusal."""

import importlib.util
import json
import random
import sys

import numpy as np
import pytest
from support import spawn

from svfit_numba import SVfitError
from svfit_numba.expressions.evaluation import Elements, holds
from svfit_numba.expressions.parsing import parsed

_IN_ROOT = """
import json, numpy as np, ROOT
cuts, columns = json.load(open("cuts.json")), dict(np.load("columns.npz"))
each = ",".join(f"bool({cut})" for cut in cuts)  # Define's own tokenizer lacks some of C++
assert ROOT.gInterpreter.Declare('''
#pragma clang diagnostic ignored "-Weverything"
ROOT::RVecI passed(int i, int j, unsigned u, ULong64_t big, float x) {
    using namespace ROOT::VecOps;
    ROOT::RVecI v{i, j, 3};
    return {%s};
}''' % each)
frame = ROOT.RDF.FromNumpy(columns).Define("all", "passed(i, j, u, big, x)")
np.save("passed.npy", [list(row) for row in frame.Take["ROOT::RVecI"]("all").GetValue()])
"""


def generated(rng):
    def one(*options):
        return rng.choice(options)

    def whole(depth):
        if not depth:
            return one("i", "j", "u", "big", "3", "2u", "0x10", "abs(i)", "Sum(v > j)", "Sum(v)")
        a, b, n = whole(depth - 1), whole(rng.randrange(depth)), one(2, 3, 10)
        return one(
            f"({a} {one(*'+-&|^')} {b})", f"{a} {one(*'/%*')} {n}", f"({a} >> 2)", f"(~{a} & {n})",
            f"(-{a})", f"(!{a})", f"(~{a})", f"{a} + {b}",
        )  # fmt: skip

    def condition():
        sign = one("<", "<=", "==", "!=", ">")
        return one(
            *[f"{whole(rng.randrange(3))} {sign} {whole(rng.randrange(2))}"] * 4,
            f"{one('x', 'x * 3', 'x + 0.1f', 'x / 2')} {sign} {one('0.15f', '0.45f', '0.25f')}",
            f"x {sign} 0.15", f"{one('Any', 'All')}(v {sign} j)", f"i {sign} j < u",
        )  # fmt: skip

    return one(condition(), f"!({condition()})", f"{condition()} {one('&&', '||')} {condition()}")


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
def test_generated_cuts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, size, text = np.random.default_rng(1), 200, random.Random(1)
    columns = {name: rng.integers(-20, 20, size, "i4") for name in "ij"}
    columns["u"] = rng.integers(0, 20, size, "u4")
    columns["big"] = rng.choice(np.uint64([0, 7, 2**63 + 5, 2**64 - 1]), size)
    columns["x"] = rng.choice(np.float32([0.15, 0.3, 0.5, 0.9, -1]), size)
    cuts = [generated(text) for _ in range(600)]
    np.savez("columns.npz", **columns)
    (tmp_path / "cuts.json").write_text(json.dumps(cuts))
    done = spawn(sys.executable, "-c", _IN_ROOT)
    assert not done.returncode, [x[:300] for x in done.stderr.splitlines() if "error" in x]
    lists = np.stack([columns["i"], columns["j"], np.full(size, 3, "i4")], axis=1)
    columns["v"], silent, wrong = Elements(lists.ravel(), np.full(size, 3)), 0, []
    for cut, expected in zip(cuts, np.load("passed.npy").T, strict=True):
        said = []
        try:
            ours = holds(parsed(cut), lambda x, _: columns[x.name], said.append)
        except SVfitError:
            continue
        silent += not said
        if "^" not in cut or not said:  # which always warns
            wrong += [cut] * (np.array_equal(ours, expected) == bool(said))
    assert not wrong
    assert silent > 300
