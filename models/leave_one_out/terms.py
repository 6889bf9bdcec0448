"""The terms of the ``log_likelihood`` group: log p(y_t | the draw, less what belongs to date t alone)."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..compat import Result
from ..data import Design
from ..gibbs.jit import Floats
from ..gibbs.lanes import WIDTH
from ..gibbs.state import CONSTANT, RANDOM_WALK, STOCHASTIC, aligned, make_work
from ..results.labels import read_group, rounding_variance
from .kernels import add_densities, coupled_densities, delete_dates

_KINDS = {"constant": CONSTANT, "stochastic": STOCHASTIC, "random_walk": RANDOM_WALK}
_BATCHES = 4  # Of eight copies of a date's latent values, where they are averaged by simulation.


class Problem(NamedTuple):
    design: Design
    drifting: bool
    volatility: str
    initial_variance: float
    rounding: Floats  # (T, M), in the user's units

    @property
    def needs_beta(self) -> bool:
        return self.drifting and self.design.form != "structural"


def _packed(array: Floats) -> Floats:
    """Contiguous and writable, so that one compiled version serves every call."""
    return np.array(array, order="C")


def _volatility(problem: Problem, draws: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Standardised log variances (S, M, T), and their mean, persistence and scale (S, M, 3)."""
    design, count = problem.design, len(draws["beta0"])
    offset = 2 * np.log(design.y_scale)
    log_variance = draws["log_variance"].reshape(count, *design.y.shape) - offset
    parameters = np.ones((count, len(offset), 3))
    if problem.volatility != "constant":
        mean = draws["volatility_mean" if problem.volatility == "stochastic" else "volatility_start"]
        parameters[..., 0] = mean.reshape(count, -1) - offset
        parameters[..., 2] = draws["volatility_scale"].reshape(count, -1)
    if problem.volatility == "stochastic":
        parameters[..., 1] = draws["volatility_persistence"].reshape(count, -1)
    return _packed(log_variance.transpose(0, 2, 1)), parameters


def _factorised(problem: Problem, draws: dict[str, Floats]) -> Floats:
    """Equations with independent errors: all paths and the date's log variance are integrated out exactly."""
    design, (log_variance, parameters) = problem.design, _volatility(problem, draws)
    rounding, x = problem.rounding / design.y_scale**2, _packed(design.X_std.T)
    out, residuals = np.zeros((len(log_variance), len(design.time))), []
    for i, size in enumerate(design.equation_sizes):
        own, direct = design.equation_index == i, design.n_common if design.form == "reduced" else size
        level, h = _packed(draws["beta0"][:, own]), _packed(log_variance[:, i])
        error = np.nan_to_num(design.y_std[:, i]) - np.einsum(
            "sk,kt->st", level[:, :direct], x[:direct], order="C"
        )
        residuals.append(error)
        for j in range(size - direct):
            error = error - level[:, direct + j, None] * residuals[j]
        spread = np.zeros_like(out)
        if problem.drifting:
            weight = ~np.isnan(design.y[:, i]) / (np.exp(h) + rounding[:, i])
            drift, work = _packed(draws["sqrt_theta"][:, own]), make_work(x.shape[1], size)
            delete_dates(x[:size], drift, weight, problem.initial_variance, work, error, spread)
        add_densities(
            _KINDS[problem.volatility], error, spread + rounding[:, i], h, _packed(parameters[:, i]), out
        )
    return out


def _given_neighbours(beta: Floats, level: Floats, initial_variance: float) -> tuple[Floats, Floats]:
    """The mean of each date's coefficients given the other dates', and its variance as a share of theta."""
    first = (1 + initial_variance) / (2 + initial_variance)
    mean = np.vstack([level + first * (beta[1] - level), (beta[:-2] + beta[2:]) / 2, beta[-2]])
    return mean, np.array([first, *[0.5] * (len(beta) - 2), 1.0])[:, None]


def _coupled(problem: Problem, draws: dict[str, Floats], chain: int, first: int) -> Floats:
    """Equations that do not factor: the date's own coefficients and log variances are integrated out."""
    design, (log_variance, parameters) = problem.design, _volatility(problem, draws)
    (dates, size), lagged = design.y.shape, design.column_index < design.n_common
    pairs = np.column_stack([design.equation_index[~lagged], design.column_index[~lagged] - design.n_common])
    x, rounding = design.X_std[:, : design.n_common], _packed(problem.rounding / design.y_scale**2)
    out, scratch = np.zeros((len(log_variance), dates)), aligned(4, WIDTH * size**2)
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
        coupled_densities(
            _KINDS[problem.volatility],
            (_packed(error), _packed(spread), rounding),
            (log_variance[s], parameters[s]),
            (_packed(beta[:, ~lagged]), _packed(mean[:, ~lagged]), _packed(np.sqrt(share) * drift[~lagged])),
            pairs,
            _packed(draws["correlation"][s]) if design.form == "correlation" else np.eye(size),
            noise,
            scratch,
            out[s],
        )
    return out


def terms_of(problem: Problem, draws: dict[str, Floats], chain: int, first: int) -> Floats:
    """The terms (S, observed dates) of one chain's draws, as in ``posterior``, from number `first` on."""
    design = problem.design
    factorises = design.form == "structural" or (design.form == "reduced" and not problem.drifting)
    terms = _factorised(problem, draws) if factorises else _coupled(problem, draws, chain, first)
    return terms[:, ~np.isnan(design.y[:, 0])] - np.log(design.y_scale).sum()


def loo_terms(idata: Result, group: str = "posterior") -> xr.DataArray:
    """The terms (chain, draw, time) of a group of a result."""
    design = Design.from_result(idata)
    constant, dataset = read_group(idata, "constant_data"), read_group(idata, group)
    if dataset.sizes["time"] != len(design.time):
        raise ValueError(f"Scoring {group!r} needs every date's draws: sample again with keep_paths=True.")
    kind = (bool(constant.attrs["time_varying"]), str(constant.attrs["volatility"]))
    problem = Problem(design, *kind, float(constant.attrs["initial_variance"]), rounding_variance(constant))
    names = ["beta0", "sqrt_theta", "beta", "log_variance", "correlation"]
    names += [f"volatility_{part}" for part in ("mean", "start", "persistence", "scale")]
    order = ("chain", "draw", "time", "variable", ...)
    arrays = {
        k: dataset[k].transpose(*order, missing_dims="ignore").to_numpy() for k in names if k in dataset
    }
    observed = design.time[~np.isnan(design.y[:, 0])]
    out, step = np.zeros((dataset.sizes["chain"], dataset.sizes["draw"], len(observed))), 256
    for chain in range(len(out)):
        for first in range(0, out.shape[1], step):
            part = {
                name: np.asarray(array[chain, first : first + step], float) for name, array in arrays.items()
            }
            out[chain, first : first + step] = terms_of(problem, part, chain, first)
    coords = {"chain": dataset["chain"].data, "draw": dataset["draw"].data, "time": observed}
    return xr.DataArray(out, coords, tuple(coords), name="y")
