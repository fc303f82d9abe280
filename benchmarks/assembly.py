"""Count the floating-point instructions of each kernel by their width (x86 only).

Set NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= to see the code for a CPU without AVX-512.
"""

from __future__ import annotations

import argparse
import collections
import re

from devtools.events import REFERENCE, fit, read
from devtools.samples import table
from devtools.toys import select
from svfit_numba.methods import classic, fast, mem

KERNELS = {"classic": classic.classic_kernel, "fast": fast.fast_kernel, "mem": mem.mem_kernel}
ARITHMETIC = re.compile(
    r"^\s+v?(?:add|sub|mul|div|sqrt|min|max|fn?m(?:add|sub)\d+)([ps])([sd])\s.*%([xyz]mm)",
    re.MULTILINE,
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=list(KERNELS))
    rows = []
    for name in parser.parse_args().kernels:
        fit(select(read(REFERENCE), slice(1)), method=name)
        counts = collections.Counter(
            "scalar" if packing == "s" else register if precision == "s" else "double"
            for packing, precision, register in ARITHMETIC.findall(KERNELS[name].assembly())
        )
        rows.append([name, *(counts[kind] for kind in ("zmm", "ymm", "xmm", "double", "scalar"))])
    table(
        ["kernel", "16 × float32", "8 × float32", "4 × float32", "packed float64", "scalar"], rows
    )
