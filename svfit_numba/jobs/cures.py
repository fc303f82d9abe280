"""Finding all that a job lacks at once, by trying each refusal's cure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from .._errors import Curable, Guess, SVfitError
from ..io.config import Config, changed, restore
from .guesses import Trial, borne_out, tried
from .plan import Planner

_Attempt: TypeAlias = Callable[[Config], Planner]
_MOST_ROUNDS = 8  # each mends one thing, unless the inputs need opposite cures


class _Outcome(NamedTuple):
    planner: Planner | None  # None if nothing helps
    causes: list[str]
    cure: dict[str, Any]  # a `Guess` in it is left to the user


def _joined(causes: list[str]) -> str:
    return " Also, ".join(cause if cause[-1] in ".?" else f"{cause}." for cause in causes)


def _trials(key: str, guess: Guess, attempt: _Attempt, config: Config) -> dict[str, Trial]:
    trials = {}
    for candidate in guess.candidates:
        planner, _, cure = _outcome(attempt, attempt, changed(config, {key: candidate}))
        if planner:
            trial = tried(planner)
            unsure = any(isinstance(x, Guess) and not x.candidates for x in cure.values())
            # With a stand-in for another blank, a finding may be the stand-in's.
            trials[candidate] = trial._replace(doubtful=trial.doubtful and not unsure)
    return trials


def _decided(key: str, value: Any, attempt: _Attempt, config: Config) -> tuple[Any, Any]:
    """What to offer, and the value with which to look for further causes."""
    if not isinstance(value, Guess):
        blank = key == "branches" and any(isinstance(x, Guess) for x in value.values())
        return value, None if blank else value
    trials = _trials(key, value, attempt, config)
    if winner := borne_out(key, trials):
        return winner, winner
    return value, max(trials, key=lambda name: trials[name].strength, default=value.stand_in)


def _outcome(attempt: _Attempt, on_sample: _Attempt, config: Config) -> _Outcome:
    causes, cure = list[str](), dict[str, Any]()
    for _ in range(_MOST_ROUNDS):
        try:
            return _Outcome(attempt(config), causes, cure)
        except SVfitError as error:
            if str(error) in causes:
                break
            causes.append(str(error))
            if not (isinstance(error, Curable) and error.cure):
                break
            for key, value in error.cure.items():
                offered, used = _decided(key, value, on_sample, config)
                cure[key] = cure.get(key, {}) | offered if key == "branches" else offered
                if used is None:
                    return _Outcome(None, causes, cure)
                config = changed(config, {key: used})
    return _Outcome(None, causes, {})


def _respecting(config: Config, cure: Mapping[str, Any]) -> dict[str, Any]:
    """With a blank wherever it would change what the user has named."""
    given, usual = config.as_dict(), restore({}).as_dict()
    kept = {key: value for key, value in cure.items() if value != given[key]}
    for key, value in kept.items():
        stated = [each[key] for each in (given, *config.files.when) if key in each]
        if key == "branches":
            named = {role for branches in stated for role in branches}
            kept[key] = {role: Guess() if role in named else x for role, x in value.items()}
        elif stated != [usual[key]]:
            kept[key] = Guess()
    return kept


def with_every_cure(attempt: _Attempt, on_sample: _Attempt, config: Config) -> Planner:
    """If `attempt` is refused, the error has every cause, and a cure only if that has worked.

    Guesses are compared by `on_sample`, which need not look at every input.
    """
    planner, causes, cure = _outcome(attempt, on_sample, config)
    if planner and not causes:
        return planner
    if cure:
        raise Curable(_joined(causes), **_respecting(config, cure))
    raise SVfitError(_joined(causes) if len(causes) > 1 else causes[0])
