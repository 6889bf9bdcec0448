"""The terms of the ``log_likelihood`` group: log p(y_t | the draw, less what belongs to date t alone)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..compat import Result
from ..components.volatility import Law
from ..data import Design
from ..forms import Form, Integration
from ..gibbs.jit import Floats
from ..gibbs.lanes import WIDTH
from ..gibbs.scratch import make_work
from ..gibbs.state import aligned, unit_steps
from ..results.data_groups import read_design, rounding_variance
from ..results.labels import form_of, law_of, read_group
from .closed_form import given_draw
from .kernels import (
    COPY_ROWS,
    Loadings,
    LogVariances,
    Residuals,
    add_densities,
    coupled_densities,
    delete_dates,
)

_CHUNK = 2**22  # Numbers of a stored result's draws that are scored at a time.
_BATCHES = 4  # Of eight copies of a date's latent values, where they are averaged by simulation.


class Problem(NamedTuple):
    design: Design
    form: Form
    law: Law
    drifting: bool
    initial_variance: float
    rounding: Floats  # (T, M), in the user's units

    @property
    def integration(self) -> Integration:
        return self.form.leave_one_out(self.drifting)

    @property
    def needs_beta(self) -> bool:
        return self.drifting and self.integration is not Integration.ALL_PATHS


def _packed(array: Floats) -> Floats:
    """Contiguous and writable, so that one compiled version serves every call."""
    return np.array(array, order="C")


def _volatility(problem: Problem, draws: dict[str, Floats]) -> Callable[[Any], LogVariances]:
    """Give the standardised log variances at an index into (S, M): one equation's, or one draw's."""
    design, law, count = problem.design, problem.law, len(draws["beta0"])
    offset = 2 * np.log(design.y_scale)
    paths = (draws["log_variance"].reshape(count, *design.y.shape) - offset).transpose(0, 2, 1)
    mean = persistence = scale = np.ones(paths.shape[:2])
    if law.changes:
        dynamics = law.dynamics(lambda name: draws[name].reshape(count, -1))
        mean, persistence, scale = dynamics.mean - offset, dynamics.persistence * persistence, dynamics.scale
    arrays = (paths, mean, persistence, scale)
    return lambda index: LogVariances(law.changes, law.stationary, *(_packed(a[index]) for a in arrays))


def _factorised(problem: Problem, draws: dict[str, Floats]) -> Floats:
    """Equations with independent errors: all paths and the date's log variance are integrated out exactly."""
    design, log_variances = problem.design, _volatility(problem, draws)
    rounding, x = problem.rounding / design.y_scale**2, _packed(design.X_std.T)
    out, residuals = np.zeros((len(draws["beta0"]), len(design.time))), []
    for i, size in enumerate(design.equation_sizes):
        own, direct = design.equation_index == i, design.n_common if design.same_date == "residuals" else size
        level, h = _packed(draws["beta0"][:, own]), log_variances(np.s_[:, i])
        error = np.nan_to_num(design.y_std[:, i]) - np.einsum(
            "sk,kt->st", level[:, :direct], x[:direct], order="C"
        )
        residuals.append(error)
        for j in range(size - direct):
            error = error - level[:, direct + j, None] * residuals[j]
        spread = np.zeros_like(out)
        if problem.drifting:
            weight = ~np.isnan(design.y[:, i]) / (np.exp(h.paths) + rounding[:, i])
            drift, work = _packed(draws["sqrt_theta"][:, own]), make_work(x.shape[1], size)
            steps = unit_steps(x.shape[1], problem.initial_variance)
            delete_dates(x[:size], drift, weight, steps, work, error, spread)
        add_densities(error, spread + rounding[:, i], h, out)
    return out


def _given_neighbours(beta: Floats, level: Floats, initial_variance: float) -> tuple[Floats, Floats]:
    """The mean of each date's coefficients given the other dates', and its variance as a share of theta."""
    first = (1 + initial_variance) / (2 + initial_variance)
    mean = np.vstack([level + first * (beta[1] - level), (beta[:-2] + beta[2:]) / 2, beta[-2]])
    return mean, np.array([first, *[0.5] * (len(beta) - 2), 1.0])[:, None]


def _coupled(problem: Problem, draws: dict[str, Floats], chain: int, first: int) -> Floats:
    """Equations that do not factor: the date's own coefficients and log variances are integrated out."""
    design, log_variances = problem.design, _volatility(problem, draws)
    (dates, size), lagged = design.y.shape, design.column_index < design.n_common
    pairs = np.column_stack([design.equation_index[~lagged], design.column_index[~lagged] - design.n_common])
    x, rounding = design.X_std[:, : design.n_common], _packed(problem.rounding / design.y_scale**2)
    out, scratch = np.zeros((len(draws["beta0"]), dates)), aligned(COPY_ROWS, WIDTH * size**2)
    correlated = problem.form.error_matrix == "correlation"
    for s, level in enumerate(draws["beta0"]):
        beta = mean = np.broadcast_to(level, (dates, len(level)))
        share, drift = np.zeros((dates, 1)), np.zeros(len(level))
        if problem.drifting:
            beta, drift = design.to_standard_units(draws["beta"][s]), draws["sqrt_theta"][s]
            mean, share = _given_neighbours(beta, level, problem.initial_variance)
        error = design.y_std - np.einsum("tik,tk->ti", mean[:, lagged].reshape(dates, size, -1), x)
        spread = share * np.einsum("ik,tk->ti", drift[lagged].reshape(size, -1) ** 2, x**2)
        # Seeded by position, so that the terms of a stored result can be computed again.
        noise = np.random.default_rng([chain, first + s]).standard_normal(
            (_BATCHES, WIDTH * (size + len(pairs)))
        )
        residuals = Residuals(_packed(error), _packed(spread), rounding)
        terms = (beta[:, ~lagged], mean[:, ~lagged], np.sqrt(share) * drift[~lagged])
        loadings = Loadings(pairs, *map(_packed, terms))
        correlation = _packed(draws["correlation"][s]) if correlated else np.eye(size)
        coupled_densities(residuals, log_variances(s), loadings, correlation, noise, scratch, out[s])
    return out


def terms_of(problem: Problem, draws: dict[str, Floats], chain: int, first: int) -> Floats:
    """The terms (S, observed dates) of one chain's draws, as in ``posterior``, from number `first` on."""
    design = problem.design
    match problem.integration:
        case Integration.NOTHING:
            return given_draw(design, draws["beta"], draws["precision"])
        case Integration.ALL_PATHS:
            terms = _factorised(problem, draws)
        case Integration.OWN_DATE:
            terms = _coupled(problem, draws, chain, first)
    return terms[:, ~np.isnan(design.y[:, 0])] - np.log(design.y_scale).sum()


def problem_of(idata: Result) -> Problem:
    constant = read_group(idata, "constant_data")
    return Problem(
        read_design(idata),
        form_of(constant),
        law_of(constant),
        bool(constant.attrs["time_varying"]),
        float(constant.attrs["initial_variance"]),
        rounding_variance(constant),
    )


def loo_terms(idata: Result, group: str = "posterior") -> xr.DataArray:
    """The terms (chain, draw, time) of a group of a result."""
    problem, dataset = problem_of(idata), read_group(idata, group)
    design, form = problem.design, problem.form
    if form.has_log_variance and dataset.sizes["time"] != len(design.time):
        raise ValueError(f"Scoring {group!r} needs every date's draws: sample again with keep_paths=True.")
    names = ["beta0", "sqrt_theta", "beta", "log_variance", form.error_matrix, *problem.law.variables]
    order = ("chain", "draw", "time", "variable", ...)
    arrays = {
        k: dataset[k].transpose(*order, missing_dims="ignore").to_numpy() for k in names if k in dataset
    }
    observed = design.time[~np.isnan(design.y[:, 0])]
    out = np.zeros((dataset.sizes["chain"], dataset.sizes["draw"], len(observed)))
    step = max(1, _CHUNK // max(design.y.size, *(array[0, 0].size for array in arrays.values())))
    for chain in range(len(out)):
        for first in range(0, out.shape[1], step):
            part = {
                name: np.asarray(array[chain, first : first + step], float) for name, array in arrays.items()
            }
            out[chain, first : first + step] = terms_of(problem, part, chain, first)
    coords = {"chain": dataset["chain"].data, "draw": dataset["draw"].data, "time": observed}
    return xr.DataArray(out, coords, tuple(coords), name="y")
