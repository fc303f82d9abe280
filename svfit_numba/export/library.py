"""Write a library with its headers and build files."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

from .._errors import SVfitError, advise
from ..declared.methods import DEFAULT_METHOD, QUICK_METHOD
from ..io import atomic
from ..io.config import Config, FileSettings, as_toml
from ..settings.quantities import AUTO
from . import drop_in, emit, texts
from .recipe import recipe_of
from .toolchain import find_toolchain, link

_log = logging.getLogger("svfit_numba")
_METHODS = (QUICK_METHOD, DEFAULT_METHOD)
_INSTALLED = (
    "include/svfit.h",
    "include/svfit.hpp",
    "lib/pkgconfig/svfit.pc",
    "lib/cmake/svfit/svfit-config.cmake",
    "lib/cmake/svfit/svfit-config-version.cmake",
)


def _obstacles(config: Config) -> Iterator[tuple[str, str]]:
    """What cannot be exported, and what to do instead."""
    settings = config.fit
    for name in settings.method:
        if name not in _METHODS:
            yield f"method '{name}'", f"choose {' or '.join(_METHODS)}"
    if len(settings.method) > 1:
        yield f"several methods ({', '.join(settings.method)})", "a library has one"
    for key in ("vertices", "spin"):
        if getattr(settings, key):
            yield key, "the C structs lack its inputs, so use svfit-run for it"
    if settings.variations:
        yield "variations", "leave them out, and call the library with the varied inputs"
    if settings.met_scale == AUTO:
        yield "met_scale = 'auto'", "give the number that svfit-run --met-scale auto reports"
    if isinstance(settings.met_resolution, str):
        yield "a met_resolution for each event", "leave it out, and pass its square as the variance"


def export(directory: Path, config: Config, cpu: str, as_drop_in: bool = False) -> None:
    if as_drop_in:
        config = config._replace(fit=drop_in.settings_of(config.fit))
    for what, cure in _obstacles(config):
        raise SVfitError(f"{what} cannot be exported; {cure}")
    default = FileSettings()
    if ignored := [key for key, value in vars(config.files).items() if value != vars(default)[key]]:
        advise(f"the library reads and writes no files, and so ignores {', '.join(ignored)}")
    if config.fit.threads:
        advise("threads has no effect on the library; call it from as many threads as you like")
    toolchain = find_toolchain(cpu)
    if "fma" not in toolchain.extensions:
        advise(
            f"'{cpu}' has no fused multiply-add, so the last digits will differ from other CPUs'"
        )
    with atomic.create_directory(directory) as place:
        recipe = recipe_of(config.fit.for_method(config.fit.method[0]), as_drop_in)
        _log.info("compiling the kernels, which takes up to a minute unless they are in the cache")
        built = emit.builds(recipe, toolchain.extensions)
        stated = as_toml(Config(config.fit, default))
        values, work = (
            texts.placeholders(config.fit, stated, recipe, toolchain, built),
            place / "work",
        )
        names = [*_INSTALLED, "work/svfit.h", "work/driver.c", "work/symbols.map"]
        if as_drop_in:
            values |= drop_in.placeholders(config.fit, directory)
            names += drop_in.TEXTS
            drop_in.write_headers(place / "include")
        for name in names:
            texts.render(place / name, values)
        for build in built.values():
            for symbol, code in build.objects.items():
                (work / f"{symbol}.o").write_bytes(code)
        link(toolchain, work, place / "lib" / "libsvfit.so")
        shutil.rmtree(work)
        (place / "settings.toml").write_text(stated, encoding="utf-8")
