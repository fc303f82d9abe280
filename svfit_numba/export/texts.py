"""The library's text files: templates, filled in from the declarations and the settings."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from .._status import FAILED, REPAIRED, Status
from .._version import __version__
from ..declared.fields import VERDICT_TYPES
from ..declared.inputs import INPUTS, LEG_INPUTS, LEG_ROLES, MET_INPUTS, Input
from ..methods.proposal.guide import blank_guide
from ..methods.rows import ROLE_ROWS
from ..settings.fit import Settings
from ..settings.outputs import rows_of, written
from .emit import WIDTHS, Build
from .recipe import Recipe
from .toolchain import Toolchain

_TEMPLATES = Path(__file__).parent / "templates"
_C_TYPES = {"bool": "bool", "int32": "int32_t"}


def _members(declarations: Iterable[str]) -> str:
    return "\n".join(f"  {declaration};" for declaration in declarations if declaration)


def _text(text: str) -> str:
    """A C string literal in which nothing has a meaning."""
    return '"' + "".join(f"\\{byte:03o}" for byte in text.encode(errors="replace")) + '"'


def _initial(item: Input) -> str:
    return "NAN" if math.isnan(item.absent) else f"{item.absent:g}"


def _reading(recipe: Recipe) -> Iterator[str]:
    for role, item in INPUTS.items():
        if ROLE_ROWS[role] < recipe.rules.rows:
            owner = f"leg{role[-1]}" if role in LEG_ROLES else "met"
            source = f"{owner}->{item.c_member.split()[1]}" if item.c_member else _initial(item)
            yield f"column[{ROLE_ROWS[role]} * stride] = {source}"


def placeholders(
    settings: Settings,
    config: str,
    recipe: Recipe,
    toolchain: Toolchain,
    built: Mapping[str, Build],
) -> dict[str, object]:
    """`config` is the settings as TOML."""
    rows = rows_of(settings)
    fields = [name for name in written(settings, settings.method[0], False) if name in rows]
    result = _members(
        [*(f"float {f}" for f in fields), *(f"{_C_TYPES[t]} {f}" for f, t in VERDICT_TYPES.items())]
    )
    flags = {**Status.__members__, "FAILED": FAILED, "REPAIRED": REPAIRED}
    guide, needed = blank_guide(1), ", ".join(toolchain.extensions)
    return {
        "VERSION": __version__,
        "LEG": _members(item.c_member for item in LEG_INPUTS),
        "MET": _members(item.c_member for item in MET_INPUTS),
        "RESULT": result,
        "LAYOUT": hashlib.sha256(result.encode()).hexdigest()[:12],
        "FLAGS": ",\n".join(f"  SVFIT_{name} = {int(bit):#x}" for name, bit in flags.items()),
        "SETTINGS": _text(config),
        "CPU": _text(needed),
        "CPU_CHECK": " && ".join(f'__builtin_cpu_supports("{x}")' for x in toolchain.extensions)
        or 1,
        "QUICK": int(recipe.quick),
        "HYPOTHESES": int(bool(recipe.hypotheses)),
        "DROP_IN": int(recipe.drop_in),
        "TABLE_ROWS": recipe.rules.rows,
        "RESULT_ROWS": recipe.rows,
        "AIM_ROWS": len(guide.aim),
        "SKETCH_SIZE": guide.sketches.size,
        "READ": _members(_reading(recipe)),
        "WRITE": _members(f"result->{f} = column[{rows[f]} * stride]" for f in fields),
        "CALLS": "".join(build.code for build in built.values()),
        **{f"{name.upper()}_LANES": width for name, width in WIDTHS.items()},
        **{f"{name.upper()}_MEMORY": build.memory for name, build in built.items()},
    }


def render(path: Path, values: Mapping[str, object]) -> None:
    """Write the template that has the file's name."""
    template = (_TEMPLATES / f"{path.name}.in").read_text()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(re.sub(r"@([A-Z_]+)@", lambda found: str(values[found[1]]), template))
