"""Writes the pickles that tests/test_pickles.py loads. Run it with a release on the path:

    PYTHONPATH=RELEASE python tests/make_pickles.py tests/data/pickles/VERSION.pickle

They hold no state of another package, whose next release could outdate them.
Never regenerate a file: add that of a newer release beside it.
"""

import io
import pickle
import sys
from pathlib import Path
from unittest import mock

import awkward as ak

import svfit_numba as svfit
from svfit_numba._errors import Advice, Curable

PAIR = (
    {"pt": 38.1, "eta": 0.4, "phi": 0.3, "mass": 0.106},
    {"pt": 44.0, "eta": -0.2, "phi": 2.1, "mass": 0.8, "decayMode": 1},
    {"pt": 52.0, "phi": 1.1, "covXX": 210.0, "covXY": 15.0, "covYY": 260.0, "sumEt": 900.0},
)
SCALED = {"leg": "tau", "scale": 1.03, "decay_modes": [1], "where": "pt > 30"}
SETTINGS = {
    "plain": {"channel": "mt"},
    "varied": {"channel": "mt", "method": "fast,fastmtt", "variations": {"up": SCALED}},
    "tuned": {
        "channel": "mt",
        "kappa": {"mt": 2},
        "hypothesis": "H,X=300",
        "mass_constraint": (125, 10),
        "met_resolution": "0.7*sqrt(sumEt)",
        "transfer_function": "study",
        "seed": 7,
    },
}


def arrays():
    return [ak.Array([each, each]) for each in PAIR]


def task_of_a_graph(settings):
    """The function that a dask graph calls for each partition, and its columns."""
    import dask_awkward as dak

    lazy = [dak.from_awkward(each, 1) for each in arrays()]
    graph = dak.map_partitions

    def record(function, *columns, **options):
        if options.get("label") != "svfit":
            return graph(function, *columns, **options)
        return function, [x.compute().tolist() if hasattr(x, "compute") else x for x in columns]

    with mock.patch.object(dak, "map_partitions", record):
        return svfit.reconstruct(*lazy, **settings)


def objects():
    result = svfit.reconstruct(*arrays(), channel="mt", method="collinear")
    ours = {key: x for key, x in result.behavior.items() if b"svfit_numba" in pickle.dumps(x)}
    return {
        **{f"prepared {name}": svfit.prepare(**given) for name, given in SETTINGS.items()},
        **{f"task {name}": task_of_a_graph(given) for name, given in SETTINGS.items()},
        "behaviour": result.behavior,
        # `ak.zip` copies the behaviour, whose entries are then pickled one by one.
        "entries": list({getattr(x, "__name__", type(x)): x for x in ours.values()}.values()),
        "scale": svfit.MetScale(1.25, 0.5, 20.0, 300),
        "status": svfit.Status.NO_SOLUTION | svfit.Status.NOT_CONVERGED,
        "error": svfit.SVfitError("a cause"),
        "curable error": Curable("a cause", channel="mt"),
        "advice": Advice("a cure"),
    }


def pickled(value):
    pickler = pickle.Pickler(file := io.BytesIO(), protocol=4)
    if isinstance(value, Exception):
        pickler.dispatch_table = {}  # dask has registered a way of its own
    pickler.dump(value)
    return file.getvalue()


if __name__ == "__main__":
    each = {name: pickled(value) for name, value in objects().items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps(each, protocol=4))
