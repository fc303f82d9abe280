"""A kernel never reads a table that the settings leave empty, not even for its spare lanes."""

import sys

import pytest
from support import spawn

from devtools.events import ROOT

# The empty tables are put at an address that cannot be read, so that any read ends the process.
SCRIPT = """
import ctypes, sys
import numpy as np
from devtools import events, toys
from svfit_numba.engine import factory

nowhere, usual = np.ctypeslib.as_array((ctypes.c_float * 0).from_address(64)), factory.Model
assert nowhere.ctypes.data == 64
empty = dict.fromkeys(("responses", "response_weights", "penalty"), nowhere)
factory.Model = lambda **fields: usual(**fields | empty)
some = toys.select(events.read(events.REFERENCE, names=events.INPUTS), slice(20))
some["pt_1"][3] = np.nan
print(events.fit(some, method=sys.argv[1], tau_mass="unknown")["valid"].sum())
"""


@pytest.mark.parametrize("method", ["fast", "classic"])
def test_spare_lanes_read_no_empty_table(method):
    done = spawn(sys.executable, "-c", SCRIPT, method, cwd=ROOT)
    assert (done.returncode, done.stdout.strip()) == (0, "19"), done.stderr
