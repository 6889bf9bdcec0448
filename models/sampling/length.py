"""Run the slow parts of a model again with more sweeps for each draw, until the checks pass.

A new run continues the chains and replaces all their draws. Its length is fixed before it begins, so what is
kept is one evenly thinned stretch, and the earlier runs are its tuning.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..compat import Result
from ..kinds import Flags, Integers
from ..notices import SamplingWarning, warn
from .chain import Chain
from .convergence import Assessment, assess
from .run import check_finished, run_chains
from .settings import Settings
from .store import ResultStore

INTERRUPTED = "interrupted"
"""An attribute of a posterior in which a longer run was cut short."""

_MOST_THIN = 1000
_MOST_WORK = 2e11  # For one run, in the units of `Chain.work`: roughly twenty minutes of one core.
_AIM = 1200  # The ESS at which R-hat seldom exceeds 1.01 by chance.


def _slow(found: Assessment, settings: Settings) -> Flags:
    """The quantities that thinning would help. It does nothing for draws that are nearly independent."""
    return found.failed & (found.ess < 0.5 * settings.chains * settings.draws)


def warn_if_unfinished(found: Assessment, settings: Settings, thin: int) -> None:
    if _slow(found, settings).any():
        found.warn(f"the runs have stopped at thin={thin}. Set a larger max_thin to go on")
    else:
        found.warn("the draws are nearly independent, so keep more of them")


def _longer(thins: Integers, found: Assessment, chain: Chain, settings: Settings) -> Integers:
    """Each unit's next thin, which is its last one if it has passed or cannot go further."""
    wanted, slow = thins.copy(), _slow(found, settings)
    for equation, ess in zip(found.equations[slow], found.ess[slow], strict=True):
        unit = chain.unit_of(equation)
        wanted[unit] = max(wanted[unit], thins[unit] * np.clip(round(_AIM / ess), 2, 10))
    limit = settings.max_thin
    if limit is None:
        work = settings.chains * settings.draws * chain.work()[wanted > thins].sum()
        limit = min(_MOST_THIN, int(_MOST_WORK / max(work, 1.0)))
    wanted = np.minimum(wanted, limit)
    return np.where(wanted >= 1.5 * thins, wanted, thins)


def _run_again(
    chains: Sequence[Chain], store: ResultStore, settings: Settings, thins: dict[int, int]
) -> bool:
    """Whether it was finished."""
    units = len(chains[0].sizes)
    remark = " longer" + f" for {len(thins)} of {units} equations" * (units > 1)
    done = run_chains(chains, store, settings._replace(tune=0, thin=max(thins.values())), thins, remark)
    if done < settings.draws:
        warn(
            SamplingWarning,
            f"Interrupted in a longer run: only the first {done} draws of each chain are from it.",
        )
    return done == settings.draws


def _result(store: ResultStore, done: int, thins: Integers, tunes: Integers, **attrs: Any) -> Result:
    if np.ptp(thins):
        attrs["thin_by_equation"] = thins.tolist()
    return store.result(done, tuning_steps=int(tunes.max()), thin=int(thins.max()), **attrs)


def run_long_enough(
    chains: Sequence[Chain], store: ResultStore, settings: Settings
) -> tuple[Result, Assessment | None]:
    """With the checks of the result, if any were made."""
    began, options = time.perf_counter(), settings.options()
    thins, tunes = (np.full(len(chains[0].sizes), options[name]) for name in ("thin", "tune"))
    store.allocate()
    done = run_chains(chains, store, settings, dict(enumerate(thins.tolist())))
    check_finished(done, settings)
    while True:
        result = _result(store, done, thins, tunes, sampling_time=time.perf_counter() - began)
        watched = store.watched(result) if settings.extends and done == settings.draws else None
        found = assess(watched) if watched else None
        longer = thins if found is None else _longer(thins, found, chains[0], settings)
        if not (slow := {unit: int(longer[unit]) for unit in np.flatnonzero(longer > thins).tolist()}):
            return result, found
        del result, watched  # They hold copies of the draws.
        if not _run_again(chains, store, settings, slow):
            seconds = time.perf_counter() - began
            return _result(store, done, thins, tunes, sampling_time=seconds, **{INTERRUPTED: 1}), None
        tunes += settings.draws * thins * (longer > thins)
        thins = longer
