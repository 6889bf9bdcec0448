"""Replace the leave-one-out terms that importance sampling cannot give, or say why that is impossible."""

import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..blas import blas_limit
from ..builders.encoding import RebuildError
from ..builders.rebuild import rebuild
from ..builders.recipe import ConjugateRecipe, Recipe
from ..gibbs.jit import announce_compilation
from ..kinds import Flags, Floats, Integers, Seed
from ..leave_one_out.importance import Estimate, estimate
from ..leave_one_out.problem import problem_of
from ..progress import progress_bar
from ..results.fit import Fit
from ..results.own_fit import OwnFit
from ..results.reader import Reader
from ..sampling.builder_chain import last_draws
from ..sampling.builder_store import BuilderStore
from ..sampling.own.plan import Plan
from ..sampling.own.refit import Refitter
from ..sampling.refit import refit
from ..sampling.settings import DEFAULTS
from .conjugate_refits import evidence_ratio, terms_given_hyperparameters

_FEWEST_SWEEPS, _MOST_SWEEPS = 900, 12_000
_RUNGS = 3  # What a refit costs on average, in sweeps over those of one rung.
_MOST_FITS = 5  # Unless the user asks for all, the refits may take this many times the sweeps of the fit.
_ALWAYS_AFFORDABLE = 30  # Refits for each independent equation: the sweeps of under two default fits.
_PARTIAL_POSTERIOR = "the posterior lacks some of the fitted variables or labels", "Pass the whole result."
_PASS_MODEL = "To refit, pass the model that was sampled: model= in loo, or models= in compare."
_MORE = "More draws may lower k, and a backtest needs no importance sampling."


class RefitSettings(NamedTuple):
    source: Recipe | ConjugateRecipe | Plan | None
    """Of the model that the user passed. Otherwise a builder's model is rebuilt from the result."""
    bounded: bool
    seed: Seed
    cores: int
    progressbar: bool


class Mended(NamedTuple):
    """An estimate in which some terms may have been replaced. The arrays are (observations, parts)."""

    estimate: Estimate
    refitted: Flags
    variance: Floats
    """The Monte Carlo variance that the estimate's own errors leave out."""
    advice: str = ""
    """Why terms with a high k remain, and what to do."""

    @classmethod
    def untouched(cls, found: Estimate, advice: str = "") -> "Mended":
        return cls(found, np.zeros(found.elpd.shape, bool), np.zeros(found.elpd.shape), advice)

    def replacing(self, chosen: Flags, elpd: Floats, variance: Floats) -> "Mended":
        """With the `chosen` terms refitted to these values. Their k becomes 0."""
        old = self.estimate
        pareto_k = np.where(chosen, 0.0, old.pareto_k)
        new = Estimate(old.fitted, np.where(chosen, elpd, old.elpd), pareto_k, old.errors * ~chosen)
        return Mended(new, self.refitted | chosen, np.where(chosen, variance, self.variance), self.advice)

    def advising(self, advice: str) -> "Mended":
        return self._replace(advice=f"{self.advice} {advice}".strip())


class _NoRefitError(Exception):
    """Its message tells the user why, and what to do."""

    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(f"No refit was made, because {reason}. {remedy}")


def with_refits(reader: Reader, found: Estimate, limit: float, settings: RefitSettings) -> Mended:
    """The estimate of dense draws, with the terms whose Pareto k is above the `limit` refitted."""
    mended, high = Mended.untouched(found), ~(found.pareto_k <= limit)
    if (exact := _exact_terms(reader)) is not None:
        zeros = np.zeros(high.shape)
        return Mended.untouched(Estimate(found.fitted, exact[:, None], zeros, zeros[None]))
    if not high.any():
        return mended
    try:
        if isinstance(reader, OwnFit):
            return _of_own_model(reader, mended, high, settings)
        fit = _refittable(reader)
        if fit.hyperparameters:
            return _by_closed_forms(fit, mended, limit, settings)
        # A refit would cut a date's missing responses loose along with its observed ones.
        partial = np.isnan(fit.design.y[fit.observed]).any(axis=1, keepdims=True)
        if count := np.count_nonzero((high & partial).any(axis=1)):
            mended = mended.advising(
                f"At {count} of them some series is missing, and such a date cannot be refitted. {_MORE}"
            )
        return _by_new_chains(fit, mended, high & ~partial, settings) if (high & ~partial).any() else mended
    except _NoRefitError as error:
        return mended.advising(str(error))


def _exact_terms(reader: Reader) -> Floats | None:
    """A conjugate VAR stores them, unless it learns hyperparameters or was changed."""
    exact = np.asarray(reader.constant.get("exact_loo", np.nan) if isinstance(reader, Fit) else np.nan)
    return exact if np.isfinite(exact).all() else None


def _refittable(reader: Reader) -> Fit:
    assert isinstance(reader, Fit)
    if not reader.unchanged:
        changes = reader.constant.attrs["changed_by"]
        raise _NoRefitError(
            f"the builder's model was changed by {changes}, which a refit would ignore", _MORE
        )
    return reader


def _recipe(fit: Fit, settings: RefitSettings) -> Recipe | ConjugateRecipe:
    assert not isinstance(settings.source, Plan)
    try:
        return settings.source or rebuild(fit)._shrinkzoo
    except RebuildError as error:
        raise _NoRefitError(str(error), _PASS_MODEL) from error


def _check_affordable(count: int, most: int, settings: RefitSettings) -> None:
    if settings.bounded and count > most:
        raise _NoRefitError(
            f"{count} terms need one, which would take far longer than the fit (the limit here is {most})",
            "Sample more draws, or pass refit='all'.",
        )


def _by_new_chains(fit: Fit, mended: Mended, chosen: Flags, settings: RefitSettings) -> Mended:
    parts, dates = problem_of(fit.idata).n_parts, np.flatnonzero(fit.observed)
    # Older results have one term for all equations.
    jobs = np.argwhere(np.broadcast_to(chosen, (len(dates), parts)))
    effort = _sweeps_of(fit.draws()) / _RUNGS
    most = parts * max(_ALWAYS_AFFORDABLE, int(_MOST_FITS * effort / _FEWEST_SWEEPS))
    _check_affordable(len(jobs), most, settings)
    # So that all refits take about as long as the fit did.
    sweeps = int(np.clip(parts * effort / len(jobs), _FEWEST_SWEEPS, _MOST_SWEEPS))
    recipe = _recipe(fit, settings)
    assert isinstance(recipe, Recipe)
    try:
        starts = last_draws(fit.idata, recipe).load()
    except ValueError as error:
        raise _NoRefitError(*_PARTIAL_POSTERIOR) from error
    seed = _seed_of(starts) if settings.seed is None else settings.seed
    seeds = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63)).spawn(len(jobs))

    def run(k: int) -> tuple[float, float]:
        try:
            return refit(store, starts, dates[jobs[k, 0]], jobs[k, 1], sweeps, seeds[k])
        except FloatingPointError:
            return np.nan, np.nan

    with announce_compilation():
        store = BuilderStore(recipe, 1, 1, keep_paths=True, log_likelihood=False)
        return _run_all(mended, jobs, run, settings)


def _of_own_model(fit: OwnFit, mended: Mended, high: Flags, settings: RefitSettings) -> Mended:
    if not isinstance(settings.source, Plan):
        raise _NoRefitError("the model is your own, and the result does not hold its graph", _PASS_MODEL)
    with announce_compilation(), blas_limit(1):
        refitter, places, terms = (
            Refitter(settings.source, fit.idata),
            fit.observations(),
            fit.stored_terms().to_numpy(),
        )
        possible = np.array([name in refitter.names for name, _ in places])[:, None]
        if count := np.count_nonzero(high & ~possible):
            mended = mended.advising(
                f"{count} of them cannot be refitted, because NUTS takes part in the model, or because the "
                f"likelihood is multivariate or has missing responses. {_MORE}"
            )
        jobs = np.argwhere(high & possible)
        seed = zlib.crc32(terms[:, -1].tobytes()) if settings.seed is None else settings.seed
        seeds = np.random.default_rng(seed).integers(2**63, size=len(jobs)).tolist()

        def run(k: int) -> tuple[float, float]:
            try:
                name, position = places[int(jobs[k, 0])]
                return refitter(name, position, terms[:, :, jobs[k, 0]], seeds[k])
            except FloatingPointError:
                return np.nan, np.nan

        return _run_all(mended, jobs, run, settings._replace(cores=1))


def _sweeps_of(posterior: xr.Dataset) -> int:
    """Those of all chains of the fit."""
    tune = posterior.attrs.get("tuning_steps", DEFAULTS["gibbs"]["tune"])
    chain = tune + posterior.sizes["draw"] * posterior.attrs.get("thin", DEFAULTS["gibbs"]["thin"])
    return int(posterior.sizes["chain"] * chain)


def _seed_of(starts: xr.Dataset) -> int:
    """The same for every call on one result, and different between fits."""
    return zlib.crc32(np.sort(starts["beta0"].to_numpy(), axis=None).tobytes())


def _by_closed_forms(fit: Fit, mended: Mended, limit: float, settings: RefitSettings) -> Mended:
    """For a conjugate VAR that learns hyperparameters."""
    recipe, old = _recipe(fit, settings), mended.estimate
    assert isinstance(recipe, ConjugateRecipe) and recipe.hierarchy
    hierarchy = recipe.hierarchy
    # BLAS threads would only slow the many small factorisations down.
    with blas_limit(1):
        try:
            terms = terms_given_hyperparameters(hierarchy, fit.draws()[fit.hyperparameters])
        except (KeyError, ValueError) as error:
            raise _NoRefitError(*_PARTIAL_POSTERIOR) from error
        new, high = estimate(terms, terms), ~(old.pareto_k <= limit)
        merged = Estimate(old.fitted, *(np.where(high, *pair) for pair in zip(new[1:], old[1:], strict=True)))
        mended, jobs = mended._replace(estimate=merged), np.argwhere(~(merged.pareto_k <= limit))
        try:
            _check_affordable(len(jobs), _ALWAYS_AFFORDABLE, settings)
        except _NoRefitError as error:
            return mended.advising(str(error))
        return _run_all(mended, jobs, lambda k: evidence_ratio(hierarchy, jobs[k, 0]), settings)


def _run_all(
    mended: Mended, jobs: Integers, run: Callable[[int], tuple[float, float]], settings: RefitSettings
) -> Mended:
    """`jobs` has a row for each refit: its observation and part. `run` gives a term and its variance."""
    shape = mended.refitted.shape
    elpd, variance, chosen = np.zeros(shape), np.zeros(shape), np.zeros(shape, bool)
    show = settings.progressbar and bool(len(jobs))
    with (
        progress_bar("Refitting", len(jobs), show=show, unit="terms") as update,
        ThreadPoolExecutor(settings.cores) as pool,
    ):
        # An error or Ctrl-C here cancels the refits that have not begun.
        for k, (term, error) in enumerate(pool.map(run, range(len(jobs)))):
            at = (jobs[k, 0], min(jobs[k, 1], shape[1] - 1))
            elpd[at], variance[at], chosen[at] = elpd[at] + term, variance[at] + error, True
            update(k + 1)
    if (failed := ~np.isfinite(elpd)).any():
        count = np.count_nonzero(failed.any(axis=1))
        mended = mended.advising(f"At {count} of them the refit overflowed, and was discarded. {_MORE}")
    return mended.replacing(chosen & ~failed, elpd, variance)
