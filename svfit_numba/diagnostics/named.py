"""Judging a branch that the user has named as a leg's pT. The likeliest slip is |p| or the
energy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..io.layouts.mapping import BranchMap
from ..io.layouts.reader import picked_leg
from ..io.layouts.references import Chunk
from ..io.pairing.choosers import Choice, Pick
from .counting import ENOUGH, Count, Tally, share
from .finding import Finding
from .histogram import histogram_of, quantiles
from .shifts import OF_A_MOMENTUM, SAME_MAGNITUDE

_OFTEN = 0.25  # of the pairs; |p| is unlike pT in half of them, and a corrected pT in hardly any
_CENTRAL, _FORWARD = (
    0.8,
    1.5,
)  # |eta|; from below the one to above the other, cosh more than doubles
_GROWTH = 1.7  # of the median between those; a pT's stays or falls


def _tally_of_pick(mapped: BranchMap, chunk: Chunk, pick: Pick, side: int) -> Tally:
    own, used, tally = pick.particle.fields, mapped.fields(side, pick.particle), Tally()
    if "pt" not in used or str(used["pt"]) not in mapped.config.files.branches.values():
        return tally
    leg, key = picked_leg(mapped, chunk, pick, side), (side + 1, str(used["pt"]))
    pt, eta = leg["pt"], abs(leg["eta"])
    for count, region in ((Count.CENTRAL_PT, eta < _CENTRAL), (Count.FORWARD_PT, eta > _FORWARD)):
        sizes = histogram_of(pt[region & (pt > 0) & np.isfinite(pt)])
        tally.update({(count, *key, at): n for at, n in sizes.items()})
    if "pt" in own and all(own.get(x) == used.get(x) for x in ("eta", "phi")):  # the same object
        ratio = pt / chunk.values(own["pt"], pick.rows, pick.position)
        comparable = abs(np.log(ratio)) < np.log(SAME_MAGNITUDE)  # no placeholder or other unit
        unlike = np.count_nonzero(comparable & (abs(ratio - 1) > OF_A_MOMENTUM))
        tally[(Count.UNLIKE_ITS_OWN, *key, str(own["pt"]))] = int(unlike)
    return tally


@np.errstate(all="ignore")
def tally_of_named(mapped: BranchMap, chunk: Chunk, choice: Choice) -> Tally:
    picks = ((pick, side) for side in (0, 1) for pick in choice.picks[side])
    return sum((_tally_of_pick(mapped, chunk.as_stored(), *each) for each in picks), Tally())


def findings_of_named(tally: Tally) -> Iterator[Finding]:
    keys = [key for key in tally if isinstance(key, tuple)]
    cure = "check that it is the transverse momentum, and not |p| or the energy"
    for key in sorted((key for key in keys if key[0] is Count.UNLIKE_ITS_OWN), key=str):
        if (odd := share(tally, key)) > _OFTEN:
            _, n, branch, own = key
            text = f"{branch} differs from the leg's own {own} by more than {OF_A_MOMENTUM:.0%}"
            yield Finding(f"named pt_{n}", f"in {odd:.0%} of the pairs, {text}; {cure}")
    for n, branch in sorted({key[1:3] for key in keys if key[0] is Count.FORWARD_PT}):
        regions = [
            {key[3]: tally[key] for key in keys if key[:3] == (count, n, branch)}
            for count in (Count.CENTRAL_PT, Count.FORWARD_PT)
        ]
        if all(sum(sizes.values()) >= ENOUGH for sizes in regions):
            central, forward = (quantiles(sizes, [0.5])[0] for sizes in regions)
            if forward > _GROWTH * central:
                text = f"{branch} is {forward / central:.1f} times as large in forward legs as in"
                yield Finding(f"named pt_{n}", f"{text} central ones; {cure}")
