"""A tree whose branches are parsed on demand is the tree that uproot reads by itself.

.ci/check-lowest runs this file with the oldest uproot as well.
"""

import importlib.util
import sys
from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import numpy as np
import pytest
import uproot
from support import public, spawn

from devtools.events import REFERENCE
from svfit_numba import SVfitError
from svfit_numba.io.formats import lazy_branches
from svfit_numba.io.formats.lazy_branches import LazyTree, Unparsed, open_tree
from svfit_numba.io.formats.root import TreeTable
from svfit_numba.io.formats.sources import Source
from svfit_numba.io.layouts.met_names import met_names

_IN_ROOT = """
import ROOT
ROOT.gInterpreter.Declare('''
#include <Math/Vector4D.h>
void write(const char* path, int compression, bool embedded) {
    TFile file(path, "RECREATE", "", compression);
    TTree tree("Events", "");
    int n; float x, listed[5], fixed[3]; struct { float a; int b; } leaves; char text[] = "mt";
    std::vector<float> numbers; std::string word = "et";
    TLorentzVector whole; ROOT::Math::PtEtaPhiMVector split;
    tree.Branch("x", &x)->SetBit(TObject::kIsReferenced);
    tree.Branch("n", &n);
    tree.Branch("split.", &split);
    tree.Branch("fixed", fixed, "fixed[3]/F");
    tree.Branch("leaves", &leaves, "a/F:b/I");
    tree.Branch("whole", &whole, 32000, 0);
    tree.Branch("listed", listed, "listed[n]/F");
    tree.Branch("numbers", &numbers);
    tree.Branch("text", text, "text/C");
    tree.Branch("word", &word);
    tree.Branch(std::string(300, 'y').c_str(), &x);
    tree.SetAlias("twice", "2 * x");
    TNtuple ntuple("ntuple", "", "p:q");
    for (int i = 0; i < 40; i++) {
        n = i % 5; x = i; leaves = {x / 2, i}; numbers.assign(n, x);
        for (int j = 0; j < 5; j++) listed[j] = fixed[j % 3] = i + j;
        whole.SetXYZT(i, 1, 2, 99); split.SetCoordinates(i, 1, 2, 3);
        tree.Fill(); ntuple.Fill(i, -i);
        if (i == 20) tree.FlushBaskets();
    }
    if (embedded) file.WriteTObject(&tree); else tree.Write();
    ntuple.Write();
}''')
ROOT.write("packed.root", 101, False)
ROOT.write("embedded.root", 101, True)
ROOT.write("bare.root", 0, True)
"""
PUBLIC_TREES = [
    *("delphes_dihiggs", "delphes_raw", "klub_HH", "nano_dy", "nano_dy_empty", "nano_tt_v15"),
    *("od2012_GluGluToHToTauTauSkim", "sync_CERN_VBF125_tt", "sync_IC_VBF125_em"),
]


def fell_back(source):
    """uproot keeps the trees that it has parsed whole."""
    return any(
        x.classname == "TTree"
        for x in source._root.file.object_cache.values()
        if isinstance(x, uproot.TTree)
    )


def outcome(table, name):
    try:
        array = ak.Array(table.read([name], 0, 50)[name])
    except SVfitError:  # uproot cannot read every class
        return None
    form, length, buffers = ak.to_buffers(ak.to_packed(array))
    return form, length, table._boundaries([name]), {key: x.tobytes() for key, x in buffers.items()}


def assert_as_uproot(path, most=100):
    """All names, and the values of about `most` columns. Returns how many branches were skipped.

    The last comes first, so that its class and its counter lie in branches that were skipped.
    """
    skipped = 0
    with Source(str(path)) as source, uproot.open(path) as file, uproot.open(path) as again:
        for name in source.trees:
            ours, theirs = source.table(name), TreeTable(str(path), name, file[name])
            assert list(ours.branches) == list(theirs.branches)
            assert (ours.entries, ours._aliases) == (theirs.entries, theirs._aliases)
            for column in list(ours.branches)[:: -(1 + len(ours.branches) // most)]:
                assert outcome(ours, column) == outcome(theirs, column), column
                assert ours.title(column) == theirs.title(column)
            skipped += sum(isinstance(x, Unparsed) for x in open_tree(again, name).branches)
        assert not fell_back(source)
    return skipped


def write_lists(path, compression=uproot.ZLIB(1), name="Events"):  # noqa: B008
    counts = np.arange(30) % 4
    lists = ak.unflatten(np.arange(counts.sum(), dtype=np.float32), counts)
    columns = {f"x{i}": np.arange(30.0) * i for i in range(20)}
    columns |= {tau: ak.zip({"pt": lists + i, "eta": -lists}) for i, tau in enumerate("ABC")}
    types = {k: x.type.content if isinstance(x, ak.Array) else x.dtype for k, x in columns.items()}
    with uproot.recreate(path, compression=compression) as file:
        tree = file.mktree(name, types)
        tree.extend(columns)
        tree.extend(columns)
    return str(path)


@pytest.mark.parametrize("compression", [uproot.ZLIB(1), None])
@pytest.mark.parametrize("name", ["Events", "mt/Events"])
def test_trees_that_uproot_wrote(tmp_path, compression, name):
    assert assert_as_uproot(write_lists(tmp_path / "in.root", compression, name)) == 29


def test_the_reference_events():
    assert assert_as_uproot(REFERENCE)


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
def test_trees_that_root_wrote(tmp_path):
    done = spawn(sys.executable, "-c", _IN_ROOT, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name in ("packed", "embedded", "bare"):
        assert assert_as_uproot(tmp_path / f"{name}.root") == 7
        with Source(str(tmp_path / f"{name}.root")) as source:
            found = source.table("Events").read(["listed", "split.fCoordinates.fPt"], 38, 39)
        assert [x.tolist() for x in found.values()] == [[[38, 39, 40]], [38]]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC_TREES)
def test_public_files(name):
    assert assert_as_uproot(public(f"{name}.root")) or "delphes" in name


def test_only_a_branch_and_its_counter_are_parsed(tmp_path):
    with uproot.open(write_lists(tmp_path / "in.root")) as file:
        tree = open_tree(file, "Events")
        table = TreeTable("in.root", "Events", tree)
        assert table.read(["B_pt"], 2, 3)["B_pt"].tolist() == [[2, 3]]
        assert [branch.name for branch in tree._tree.branches] == ["nB", "B_pt"]


def test_threads_get_the_same_branches(tmp_path):
    with uproot.open(write_lists(tmp_path / "in.root")) as file, ThreadPoolExecutor(8) as pool:
        expected = file["Events"].arrays()
        usual = sys.getswitchinterval()
        sys.setswitchinterval(1e-6)
        try:
            tree = open_tree(file, "Events")
            asked = [branch for branch in reversed(tree.branches) for _ in range(4)]
            found = list(pool.map(lambda x: (b := lazy_branches.parsed(x), b.array()), asked))
        finally:
            sys.setswitchinterval(usual)
    assert len({id(branch) for branch, _ in found}) == len(tree._tree.branches) == 29
    for branch, (_, array) in zip(asked, found, strict=True):
        assert array.tolist() == expected[branch.name].tolist()


@pytest.mark.parametrize("step", ["read", "look_up"])  # on opening, and at a later branch
def test_uproot_takes_over_on_anything_unexpected(tmp_path, monkeypatch, step):
    def fail(*_):
        raise ValueError

    with Source(write_lists(tmp_path / "in.root")) as source:
        if step == "look_up":
            source.table("Events")
        monkeypatch.setattr(LazyTree, step, fail)
        found = source.table("Events").read(["B_pt", "x3"], 2, 3)
        assert [x.tolist() for x in found.values()] == [[[2, 3]], [6]]
        assert fell_back(source)


def test_only_tables_with_the_same_names_share_what_follows_from_them(tmp_path):
    tables = []
    for i, met in enumerate(("MET", "MET", "PuppiMET")):
        with uproot.recreate(tmp_path / f"{i}.root") as file:
            file.mktree("Events", {f"{met}_pt": "f4", f"{met}_phi": "f4"})
        with Source(str(tmp_path / f"{i}.root")) as source:
            tables.append(source.table("Events"))
    met_names(tables[0]).clear()  # a caller's copy is its own
    assert list(map(met_names, tables)) == [["MET"], ["MET"], ["PuppiMET"]]
    assert tables[0].shared is tables[1].shared is not tables[2].shared
