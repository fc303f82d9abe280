"""Generated from the declarations: each setting acts or says that it does not, and stays with the
methods that use it. The flags, the config and the manual agree with the declarations."""

import functools
import itertools
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, spawn

import svfit_numba as svfit
from devtools import toys
from devtools.events import INPUTS, REFERENCE, ROOT, fit, read
from svfit_numba.cli import options
from svfit_numba.declared.methods import DEFAULT_METHOD, METHODS, SAMPLERS
from svfit_numba.engine import fitter
from svfit_numba.engine.columns import check, rules_of
from svfit_numba.engine.met_scale import good_pairs
from svfit_numba.inputs.settled import Inputs
from svfit_numba.io import config
from svfit_numba.methods.rows import IN
from svfit_numba.settings.declaration import declarations_of
from svfit_numba.settings.fit import SETTINGS, Settings, parse_settings, takes

DECLARED = declarations_of(Settings, config.FileSettings)
# The settings whose effect an example cannot show, with the test that does.
TESTED_BY = {
    "pdf": ("test_pdf.py", "test_the_set_reaches_sigma_and_the_fit"),
    **dict.fromkeys(
        ("jets", "jet_resolution", "jet_response", "four_body", "kinfit"),
        ("test_jets.py", "test_each_setting_of_the_stage_has_its_effect"),
    ),
    "threads": ("test_invariance.py", "test_threads"),
}
RUNS = {name: {"method": name} for name in METHODS} | {
    name: {"method": DEFAULT_METHOD, "sampler": name}
    for name in SAMPLERS
    if name != Settings().sampler
}
EXAMPLES = [
    pytest.param(key, example, id=f"{key}={example}")
    for key, declared in SETTINGS.items()
    for example in declared.examples
    if key not in ("method", *TESTED_BY)
]


@functools.cache
def some_events():
    """Of all channels. Two have soft legs, which `fast` hands on, one has no covariance, and three
    a jet's mass."""
    columns = toys.select(read(REFERENCE, names=INPUTS), np.arange(0, 1120, 56))
    columns["pt_1"][:2] = 2.0
    columns["metcov00"][2] = -1.0
    columns["m_2"][np.flatnonzero(columns["decayMode_2"] > 0)[-3:]] = 5.0
    return columns


def outcome(**settings):
    """The result, or None for a refusal; and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = fit(some_events(), **settings)
        except svfit.SVfitError as error:
            return None, [str(error)]
    return result, [str(w.message) for w in caught if issubclass(w.category, UserWarning)]


def bits(result):
    return {name: values.tobytes() for name, values in result.items()}


def needed_by(key):
    return dict(SETTINGS[key].needs.example) if SETTINGS[key].needs else {}


def needs_more_inputs(settings):
    """Vertices and decay products, which the tests of spin have."""
    try:
        return parse_settings(settings).whole_tau
    except svfit.SVfitError:
        return False


@pytest.mark.parametrize("key", DECLARED)
def test_a_setting_has_examples_or_a_named_test(key):
    declared = DECLARED[key]
    if key in TESTED_BY:
        file, test = TESTED_BY[key]
        assert f"def {test}(" in (ROOT / "tests" / file).read_text("utf-8")
    else:
        assert declared.examples
    assert set(declared.methods) <= set(METHODS)
    for example in declared.examples:
        assert declared.check(key, example) != declared.initial()
    if declared.needs:
        assert declared.needs.holds(parse_settings(declared.needs.example))


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("key", "example"), EXAMPLES)
def test_a_setting_changes_the_result_or_says_that_it_does_not(run, key, example):
    for others in ({}, *filter(None, [needed_by(key)])):
        before = RUNS[run] | others
        if key in before or needs_more_inputs(before | {key: example}):
            continue
        usual, _ = outcome(**before)
        if usual is None:
            continue
        result, said = outcome(**before, **{key: example})
        named = [message for message in said if re.search(rf"(^|takes no ){key}\b", message)]
        assert len(named) == (result is None or bits(result) == bits(usual)), (others, said)


@pytest.mark.parametrize(("key", "example"), EXAMPLES)
def test_a_setting_takes_effect_with_what_it_needs(key, example):
    given = {"method": SETTINGS[key].methods[0], **needed_by(key), key: example}
    assert key in parse_settings(given).for_method(given["method"]).given()


@pytest.mark.slow
@pytest.mark.parametrize(("key", "example"), EXAMPLES)
def test_a_method_gives_the_same_bits_beside_any_other(key, example):
    given = needed_by(key) | {key: example}
    given.setdefault("variations", SETTINGS["variations"].examples[0])
    if needs_more_inputs(given):
        beside = parse_settings(given | {"method": "classic,collinear"}).for_method("collinear")
        assert beside == parse_settings({"method": "collinear", "variations": given["variations"]})
        return
    alone = {
        name: outcome(method=name, **{k: x for k, x in given.items() if takes(name, k)})[0]
        for name in METHODS
    }
    compared = 0
    for first, second in itertools.combinations(METHODS, 2):
        both, said = outcome(method=[first, second], **given)
        if both is None:
            assert re.search("takes no|does not give", said[0])
            continue
        assert_same({name: both[name] for name in alone[first]}, alone[first])
        assert_same({name: both[f"{second}_{name}"] for name in alone[second]}, alone[second])
        compared += 1
    assert compared >= len(METHODS) - 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "fast,fastmtt", "prompt_leg": 1}, "prompt_leg applies to fast .* on fastmtt;"),
        ({"method": "fast,standalone", "kappa": 2}, "kappa applies to fast .* on standalone;"),
        ({"method": "fast,fastmtt,collinear", "transfer_function": "study"}, "fastmtt, collinear"),
        ({"method": "fast,collinear", "prompt_leg": 1, "seed": 1, "kappa": 2}, None),
        ({"method": "classic,fast", "sampler": "metropolis", "precision": 1e-3}, None),
    ],
)
def test_a_method_that_goes_without_is_named_once(settings, words):
    said = [message for message in outcome(**settings)[1] if "jet masses" not in message]
    assert [bool(re.search(words or "$^", message)) for message in said] == [True] * bool(words)


@pytest.mark.parametrize(
    ("settings", "tables"),
    [({"method": "classic,fast,mem"}, 1), ({"method": "fast,fastmtt,collinear"}, 3)],
)
def test_methods_with_equal_rules_share_a_table(settings, tables, monkeypatch):
    calls = []
    monkeypatch.setattr(fitter, "check", lambda *given: calls.append(given) or check(*given))
    fitter.Fitter(parse_settings(settings)).fit(Inputs(some_events(), {}))
    assert len(calls) == tables


@pytest.mark.parametrize("method", METHODS)
def test_only_a_method_that_takes_kappa_finds_it_in_its_table(method):
    settings, size = parse_settings({"method": method}), len(some_events()["met"])
    kappas = check(some_events(), rules_of(settings)).table[IN.kappa, :size]
    assert (kappas > 0).tolist() == [takes(method, "kappa")] * size
    np.testing.assert_array_equal(
        good_pairs(some_events(), settings), good_pairs(some_events(), Settings())
    )


def from_flags(*flags):
    parser = options.new_parser("test", "")
    options.add_settings(parser)
    return options.to_config(parser.parse_args(flags))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("key", DECLARED)
def test_the_flag_and_the_config_give_the_same_value(key):
    declared = DECLARED[key]
    for example in declared.examples:
        method = {"method": declared.methods[0]}
        expected = config.load(method, None, {key: example})
        assert expected.as_dict()[key] == declared.check(key, example)
        Path("stored.toml").write_text(config.as_toml(expected))
        assert from_flags("--config", "stored.toml") == expected
        if declared.flag and not isinstance(example, dict):
            text = ",".join(map(str, example)) if isinstance(example, list) else str(example)
            flags = ["--" + key.replace("_", "-"), *[text] * bool(declared.flag.metavar)]
            flags += ["--method", method["method"]] * (key != "method")
            assert from_flags(*flags) == expected


def test_three_flags_add_to_the_config():
    Path("stored.toml").write_text(
        'hypothesis = "H"\nbranches = { pt_1 = "a", pt_2 = "b" }\n'
        'variations = { up = { leg = "tau", scale = 1.1 } }'
    )
    found = from_flags(
        *("--config", "stored.toml", "--hypothesis", "Z", "--branch", "pt_2=c"),
        *("--variation", "down: leg=tau scale=0.9"),
    )
    assert list(found.fit.hypothesis) == ["H", "Z"]
    assert found.files.branches == {"pt_1": "a", "pt_2": "c"}
    assert [variation["name"] for variation in found.fit.variations] == ["up", "down"]


@pytest.mark.parametrize(
    ("flags", "key"),
    [
        (["--variation", "u: leg=tau leg=muon scale=1.1"], "leg"),
        (["--variation", "u: met=a met=b"], "met"),
        (["--branch", "pt_1=pt_1", "--branch", "pt_1=pt_2"], "pt_1"),
    ],
)
def test_a_key_with_two_values_is_refused(svfit_run, flags, key):
    assert f"gives {key} twice" in svfit_run.fails(REFERENCE, "--dry-run", *flags)


def test_a_flag_that_replaces_an_earlier_one_says_so(svfit_run, svfit_condor):
    svfit_run(
        REFERENCE, "--dry-run", "--seed", 1, "--seed", 1, "--method", "fast", "--method", "mem"
    )
    assert not svfit_run.warnings
    assert from_flags("--seed", "1", "--seed", "2").fit.seed == 2
    svfit_run.capfd.readouterr()
    svfit_run(REFERENCE, "--dry-run", "--seed", 1, "--seed", 2)
    assert svfit_run.warnings.count("--seed is given more than once") == 1
    svfit_condor("prepare", REFERENCE, "-o", "a.root", "-o", "b.root", "-d", "jobs")
    assert "-o is given more than once" in svfit_condor.warnings


def test_the_manual_s_tables_agree_with_the_declarations():
    section = (ROOT / "docs" / "settings.md").read_text("utf-8")
    tables = re.findall(r"^\| key .*\n.*\n((?:\|.*\n)+)", section, re.MULTILINE)
    fits, files = (
        {
            key: [cell.strip() for cell in cells]
            for _, keys, *cells in (row.replace("`", "").split("|") for row in table.splitlines())
            for key in keys.strip().split(", ")
        }
        for table in tables
    )
    assert list(fits) == list(SETTINGS)
    assert set(files) == {*declarations_of(config.FileSettings), "format_version"}
    for key, declared in DECLARED.items():
        default, methods, *_ = (fits | files)[key]
        if isinstance(declared.default, bool):
            assert default in ("off", "")
        elif isinstance(declared.default, int | float | tuple):
            assert [float(x) for x in default.split(",")] == np.ravel(declared.default).tolist()
        elif declared.default and key not in ("entries", "four_body"):
            assert default == declared.default
        if key in fits:
            named = {name for name in METHODS if re.search(rf"\b{name}\b", methods)}
            users = set(METHODS) - named if methods.startswith(("all", "not")) else named
            assert (users, "essential" in methods) == (set(declared.methods), declared.essential)


def test_the_flags_need_neither_numba_nor_numpy():
    code = "import sys, svfit_numba.cli.run; print({'numba', 'numpy'} & set(sys.modules))"
    assert spawn(sys.executable, "-c", code).stdout == "set()\n"
