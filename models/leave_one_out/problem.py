"""What the terms need to know of a builder's model, and its draws as plain arrays."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..compat import Result
from ..components.errors.law import ErrorLaw, FactorMixture
from ..components.gaps.labels import MISSING
from ..components.increments.law import StepLaw
from ..components.volatility.law import Dynamics, Law
from ..data import Design
from ..forms import Form, Integration
from ..gibbs.state import dated_steps
from ..kinds import Flags, Floats, Index, Integers
from ..results.fit import Fit
from ..results.missing import read_missing
from .neighbours import LogVariances

Arrays: TypeAlias = dict[str, Floats]
"""Some draws of one chain, by the names of a result's variables. The draw is the first axis."""

_CHUNK = 2**22  # Numbers of a stored result's draws that are scored at a time.


def packed(array: Floats) -> Floats:
    """Contiguous and writable, so that one compiled version serves every call."""
    return np.array(array, order="C")


class Problem(NamedTuple):
    design: Design
    form: Form
    volatility: Law
    """As `Form.volatility` gives it."""
    drifting: bool
    initial_variance: float
    rounding: Floats  # (T, M), in the user's units
    unchanged: bool  # Whether the posterior is the builder's. A user's potential may join the equations.
    errors: ErrorLaw
    steps: StepLaw

    @property
    def integration(self) -> Integration:
        return self.form.leave_one_out(self.drifting)

    @property
    def needs_beta(self) -> bool:
        return self.drifting and len(self.coupled_dates) > 0

    @property
    def coupled_dates(self) -> Integers:
        """Those whose terms integrate out `OWN_DATE`: a missing response joins any form's equations."""
        partial = np.isnan(self.design.y).any(axis=1) & self.observed
        return np.flatnonzero(self.observed if self.integration is Integration.OWN_DATE else partial)

    @property
    def independent_given_variances(self) -> bool:
        """Whether the equations are independent in the posterior, once the log variances are known."""
        return self.form.independent and self.unchanged and not self.design.has_gaps

    @property
    def separable(self) -> bool:
        """Whether the equations are independent in the posterior."""
        return self.independent_given_variances and not self.volatility.n_shared

    @property
    def paths(self) -> list[str]:
        """The variables of the laws that lie on the dates."""
        return [*self.volatility.paths, *self.errors.paths, *self.steps.paths]

    @property
    def is_steady(self) -> bool:
        """Whether nothing changes over time, so that one date's draws are every date's."""
        return not (self.drifting or self.volatility.changes or self.errors.paths)

    @property
    def n_parts(self) -> int:
        """Into which the posterior factors."""
        return len(self.design.variables) if self.separable else 1

    @property
    def observed(self) -> Flags:
        """The dates that are scored."""
        return np.asarray(~np.isnan(self.design.y).all(axis=1))

    @property
    def fitted(self) -> Flags:
        """The dates that have errors."""
        return self.observed | self.design.has_gaps

    def with_data(self, draws: Arrays) -> Arrays:
        """With the standardised ``y`` and ``x`` (S, T, .), which differ between draws if there are gaps."""
        design = self.design.completed(draws[MISSING]) if self.design.has_gaps else self.design
        data = {"y": design.y_std, "x": design.X_std}
        count = len(draws["beta"])
        return draws | {name: np.broadcast_to(own, (count, *own.shape[-2:])) for name, own in data.items()}

    def columns(self, draws: Arrays, i: int) -> Floats:
        """Those of one equation, (S, T, K), or (1, T, K) if all draws share them."""
        return draws["x"][: None if self.design.has_gaps else 1, :, : self.design.equation_sizes[i]]

    def step_variances(self, draws: Arrays, index: Index) -> Floats:
        """Those (..., T, K) of the coefficients at an index into (S, T, n), or (T, 1) if all agree."""
        log_psi = self.steps.log_psi(draws.__getitem__, index)
        return dated_steps(len(self.design.y), self.initial_variance, log_psi)

    @property
    def data_size(self) -> int:
        """The numbers that `with_data` adds to each draw."""
        return self.design.X.size * self.design.has_gaps

    @property
    def standard_rounding(self) -> Floats:
        return self.rounding / self.design.y_scale**2

    def mixture(self, draws: Arrays, index: Index) -> FactorMixture:
        """Of the factors on the error variances, at an index into (S, M)."""
        shape = (len(draws["beta0"]), len(self.design.variables))
        parameters = np.broadcast_to(self.errors.parameters(draws.__getitem__, shape[0]), shape)
        return FactorMixture(*map(packed, self.errors.mixture(parameters[index])))

    def log_variances(self, draws: Arrays, index: Index) -> LogVariances:
        """The volatility's standardised rows, at an index into (S, R): one row's, or one draw's."""
        design, law, count = self.design, self.volatility, len(draws["beta0"])
        paths = law.latent(lambda name: draws[name].reshape(count, len(design.y), -1)).mT
        offset = np.zeros(paths.shape[:2])
        offset[:, : len(design.variables)] = 2 * np.log(design.y_scale)
        dynamics = law.dynamics(lambda name: draws[name].reshape(count, -1))
        dynamics = dynamics._replace(mean=dynamics.mean - offset)
        chosen = Dynamics(*(part[index] if np.ndim(part) else part for part in map(np.asarray, dynamics)))
        return LogVariances.of(paths[index] - offset[index][:, None], chosen, law.step)


def only(draws: Arrays, s: int) -> Arrays:
    """One of the draws, with its first axis kept."""
    return {name: values[s : s + 1] for name, values in draws.items()}


def problem_of(idata: Result) -> Problem:
    fit = Fit(idata)
    return Problem(
        fit.design,
        fit.form,
        fit.law,
        fit.drifting,
        fit.initial_variance,
        fit.rounding,
        fit.unchanged,
        fit.errors,
        fit.steps,
    )


def in_chunks(
    problem: Problem, purpose: str, *groups: xr.Dataset, levels: bool = False
) -> Iterator[tuple[int, slice, list[Arrays]]]:
    """A chain, some of its draws, and each group's arrays. With `levels`, their prior variances too."""
    design = problem.design
    lacks_dates = any(group.sizes.get("time", len(design.y)) != len(design.y) for group in groups)
    if lacks_dates and not problem.is_steady:
        raise ValueError(f"{purpose} needs every date's draws: sample again with keep_paths=True.")
    names = ["beta0", "sqrt_theta", "beta", *problem.form.error_variables(), *problem.paths]
    names += [*problem.volatility.variables, *problem.errors.variables]
    if levels:
        names.append("beta0_log_prior_variance")
    order = ("chain", "draw", "time", "series", ...)
    arrays = [
        {k: group[k].transpose(*order, missing_dims="ignore").to_numpy() for k in names if k in group}
        for group in groups
    ]
    for own, group in zip(arrays, groups, strict=True):
        if design.has_gaps:
            own[MISSING] = read_missing(design, group).to_numpy()
        for name in problem.paths if lacks_dates else ():
            chains, draws, _, *rest = own[name].shape
            own[name] = np.broadcast_to(own[name][:, :, -1:], (chains, draws, len(design.y), *rest))
    sizes = (array[0, 0].size for array in arrays[0].values())
    step = max(1, _CHUNK // max(design.y.size, problem.data_size, *sizes))
    for chain in range(groups[0].sizes["chain"]):
        for first in range(0, groups[0].sizes["draw"], step):
            rows = slice(first, first + step)
            some = [{k: np.asarray(a[chain, rows], float) for k, a in own.items()} for own in arrays]
            yield chain, rows, list(map(problem.with_data, some))
