"""`svfit-export`: the kernels as a C and C++ library."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from ..export.toolchain import DEFAULT_CPU
from . import options
from .program import guarded


def _export(arguments: argparse.Namespace) -> None:
    from ..export.library import export

    directory = Path(arguments.directory)
    export(directory, options.to_config(arguments), arguments.cpu, arguments.drop_in)
    include, lib = (shlex.quote(str(directory.absolute() / name)) for name in ("include", "lib"))
    print(f"Wrote {directory}. To use it:")
    start = "g++ main.cpp $(root-config --cflags --libs) -lGenVector"
    start = start if arguments.drop_in else "g++ -std=c++17 main.cpp"
    print(f"  {start} -I{include} -L{lib} -lsvfit -Wl,-rpath,{lib}")


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser(
        "svfit-export", "Write libsvfit.so and its C and C++ headers, with the settings built in."
    )
    parser.add_argument("directory", metavar="DIR", help="must not exist")
    parser.add_argument(
        "--cpu",
        default=DEFAULT_CPU,
        metavar="NAME",
        help=f"the least CPU to run on: {DEFAULT_CPU} (default), avx512, native, or any -march",
    )
    parser.add_argument(
        "--drop-in",
        action="store_true",
        help="add the headers of ClassicSVfit and FastMTT, for code that calls those",
    )
    options.add_settings(parser, files=False, outputs=False)
    arguments = parser.parse_intermixed_args(argv)
    return guarded(parser.prog, lambda: _export(arguments))
