"""Imports point one way, declarations reach the results, and what 1.0 offered is still there."""

import ast
import inspect
import pickle
import sys

import numpy as np
import pytest
from support import spawn

import svfit_numba as svfit
from devtools.events import ROOT, fit
from svfit_numba.api.keywords import Keywords
from svfit_numba.declared.fields import FIELDS
from svfit_numba.declared.methods import METHODS, SAMPLERS
from svfit_numba.engine.columns import check, rules_of
from svfit_numba.settings.declaration import checks_of
from svfit_numba.settings.fit import Settings, parse_settings

PACKAGE = ROOT / "svfit_numba"
# A part may import only from the lines below its own, and from itself.
ORDER = [
    {"__init__", "__main__", "_result"},
    {"cli"},
    {"batch", "export"},
    {"jobs", "api", "formalism", "compat"},
    {"diagnostics"},
    {"io"},
    {"engine"},
    {"inputs"},
    {"settings"},
    {"expressions"},
    {"methods"},
    {"physics"},
    {"numerics"},
    {"declared"},
    {"_errors", "_status", "_version"},
    {"_dependencies", "_system"},
]
RANK = {part: rank for rank, parts in enumerate(ORDER) for part in parts}
KNOWS_NOTHING_OF = {
    "cli": {"physics", "methods"},
    "batch": {"physics", "methods"},
    "export": {"physics"},
    "io": {"physics", "methods"},
    "jobs": {"physics", "methods"},
    "api": {"io", "uproot", "pyarrow", "fsspec"},
    "engine": {"awkward", "uproot", "vector"},
    "methods": {"awkward", "uproot", "vector"},
    "declared": {"numpy", "numba"},
}


def imported(path):
    """The parts of this package, and the other packages, that a file imports."""
    here = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = here[: len(here) + 1 - node.level] if node.level else ()
            for alias in node.names:
                yield (*base, *filter(None, (node.module or "").split(".")), alias.name)[0]


def test_imports_point_down():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other in imported(path):
            assert other == part or RANK.get(other, len(ORDER)) > RANK[part], (path, other)
            assert other not in KNOWS_NOTHING_OF.get(part, ()), (path, other)


@pytest.mark.parametrize(
    "settings", [{"method": name} for name in METHODS] + [{"sampler": name} for name in SAMPLERS]
)
def test_a_method_fills_every_field_that_it_declares(events, settings):
    parsed, result = parse_settings(settings), fit(events, **settings)
    groups = parsed.declared(parsed.method[0]).groups
    assert result["valid"].sum() > 20
    for field in FIELDS:
        assert (field.name in result) == (field.group in groups)
        if field.name in result and not field.may_be_nan:
            assert np.isfinite(result[field.name][result["valid"]]).all(), field.name


def test_the_random_keys_are_pinned():
    """Every sampled result depends on them, so a new input must leave them alone."""
    event = {"pt_1": 30, "eta_1": 0.5, "phi_1": 1, "pt_2": 40, "eta_2": -1, "phi_2": 2}
    columns = {role: np.float32([value]) for role, value in event.items()}
    rules = rules_of(parse_settings({"channel": "mt", "seed": 2**40 + 3}))
    assert check(columns, rules).keys[0] == 2838664459


def test_the_entry_points_of_release_1_0():
    assert set(svfit.__all__) >= {
        *("SVfitError", "Status", "__version__", "formalism"),
        *("posterior_curve", "posterior_samples", "reconstruct", "summarize"),
    }
    assert all(hasattr(svfit, name) for name in svfit.__all__)
    assert "svfit-run" in spawn(sys.executable, "-m", "svfit_numba", "--help").stdout
    assert "work" in spawn(sys.executable, "-m", "svfit_numba.cli.condor", "--help").stdout
    assert "Momentum4D" in pickle.loads(b"csvfit_numba._result\nBEHAVIOR\n.")


def test_the_keywords_are_the_settings_with_their_defaults():
    signature = inspect.signature(svfit.reconstruct).parameters
    keywords = {name: p for name, p in signature.items() if p.kind == p.KEYWORD_ONLY}
    assert set(keywords) == {*checks_of(Settings), "primary_vertex"}
    assert (
        parse_settings({name: keywords[name].default for name in checks_of(Settings)}) == Settings()
    )
    assert {name: p.annotation for name, p in keywords.items()} == {
        name: hint.__forward_arg__ for name, hint in Keywords.__annotations__.items()
    }
    assert all(
        f"\n{name}: " in inspect.getdoc(svfit.reconstruct).replace("    ", "") for name in signature
    )
    for function in (
        svfit.posterior_curve,
        svfit.posterior_samples,
        svfit.summarize,
        svfit.find_met_scale,
    ):
        assert set(keywords) <= set(inspect.signature(function).parameters)


def test_the_version_is_the_one_to_cite():
    assert f"\nversion: {svfit.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
