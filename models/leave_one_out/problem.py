"""What the terms need to know of a builder's model, and its draws as plain arrays."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..compat import Result
from ..components.errors import Tails
from ..components.errors.law import SCALE
from ..components.increments.law import LOG_PSI, TripleGammaSteps
from ..components.volatility import Law
from ..components.volatility.law import FACTOR
from ..data import Design
from ..forms import Form, Integration
from ..gibbs.state import dated_steps
from ..kinds import Floats, Integers
from ..results.fit import Fit
from ..results.missing import MISSING, read_missing
from .kernels import LogVariances, Mixture

_CHUNK = 2**22  # Numbers of a stored result's draws that are scored at a time.


def packed(array: Floats) -> Floats:
    """Contiguous and writable, so that one compiled version serves every call."""
    return np.array(array, order="C")


class Problem(NamedTuple):
    design: Design
    form: Form
    law: Law
    drifting: bool
    initial_variance: float
    rounding: Floats  # (T, M), in the user's units
    unchanged: bool  # Whether the posterior is the builder's. A user's potential may join the equations.
    tails: Tails | None = None
    increments: TripleGammaSteps | None = None
    holds_paths: bool = False  # Whether the terms are given the paths, which are otherwise integrated out.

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
    def separable(self) -> bool:
        return self.form.independent and self.unchanged and not self.design.has_gaps

    @property
    def n_parts(self) -> int:
        """Into which the posterior factors."""
        return len(self.design.variables) if self.separable else 1

    @property
    def observed(self) -> Any:
        """The dates that are scored."""
        return ~np.isnan(self.design.y).all(axis=1)

    @property
    def fitted(self) -> Any:
        """The dates that have errors."""
        return self.observed | self.design.has_gaps

    def with_data(self, draws: dict[str, Floats]) -> dict[str, Floats]:
        """With the standardised ``y`` and ``x`` (S, T, .), which differ between draws if there are gaps."""
        design = self.design.completed(draws[MISSING]) if self.design.has_gaps else self.design
        data = {"y": design.y_std, "x": design.X_std}
        count = len(draws["beta"])
        return draws | {name: np.broadcast_to(own, (count, *own.shape[-2:])) for name, own in data.items()}

    def columns(self, draws: dict[str, Floats], i: int) -> Floats:
        """Those of one equation, (S, T, K), or (1, T, K) if all draws share them."""
        return draws["x"][: None if self.design.has_gaps else 1, :, : self.design.equation_sizes[i]]

    def steps(self, draws: dict[str, Floats], index: Any) -> Floats:
        """The variances (..., T, K) of the steps at an index into (S, T, n), or (T, 1) if all agree."""
        log_psi = draws[LOG_PSI][index] if self.increments else None
        return dated_steps(len(self.design.y), self.initial_variance, log_psi)

    @property
    def data_size(self) -> int:
        """The numbers that `with_data` adds to each draw."""
        return self.design.X.size * self.design.has_gaps

    @property
    def standard_rounding(self) -> Floats:
        return self.rounding / self.design.y_scale**2

    def tail_parameters(self, draws: dict[str, Floats]) -> Floats:
        """(S, M), of the error model."""
        assert self.tails
        count = len(draws["beta0"])
        return self.tails.parameters(draws.__getitem__, count) * np.ones(len(self.design.variables))

    def mixture(self, draws: dict[str, Floats], index: Any) -> Mixture:
        """Of the factors on the error variances, at an index into (S, M). Normal errors have none."""
        if not self.tails:
            return Mixture(*np.ones((2, 1, 0)))
        return Mixture(*map(packed, self.tails.kind._mixture(self.tail_parameters(draws)[index])))

    def log_variances(self, draws: dict[str, Floats], index: Any) -> LogVariances:
        """Standardised, at an index into (S, M + factors): one equation's, or one draw's."""
        design, law, count = self.design, self.law, len(draws["beta0"])
        read = law.with_factors(draws.__getitem__) if self.form.has_factors else draws.__getitem__
        paths = read("log_variance").reshape(count, len(design.y), -1).transpose(0, 2, 1)
        offset = np.pad(2 * np.log(design.y_scale), (0, paths.shape[1] - len(design.variables)))
        paths, offset = paths[index], np.broadcast_to(offset, paths.shape[:2])[index]
        mean = persistence = scale = np.ones(offset.shape)
        if law.changes:
            dynamics = law.dynamics(lambda name: read(name).reshape(count, -1)[index])
            mean, scale = dynamics.mean - offset, dynamics.scale
            persistence = dynamics.persistence * persistence
        arrays = (paths - offset[..., None], mean, persistence, scale)
        return LogVariances(law.changes, law.stationary, *map(packed, arrays))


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
        fit.tails,
        fit.increments,
    )


def in_chunks(
    problem: Problem, purpose: str, *groups: xr.Dataset, levels: bool = False
) -> Iterator[tuple[int, slice, list[dict[str, Floats]]]]:
    """A chain, some of its draws, and each group's arrays. With `levels`, their prior variances too."""
    design, form = problem.design, problem.form
    if form.has_log_variance and any(group.sizes["time"] != len(design.time) for group in groups):
        raise ValueError(f"{purpose} needs every date's draws: sample again with keep_paths=True.")
    names = ["beta0", "sqrt_theta", "beta", "log_variance", form.error_matrix, *problem.law.variables]
    names += [f"{FACTOR}_{name}" for name in ("log_variance", *problem.law.variables) if form.has_factors]
    names += ["beta0_log_prior_variance"] * levels + (problem.tails.variables if problem.tails else [SCALE])
    names += [LOG_PSI] * bool(problem.increments)
    order = ("chain", "draw", "time", "variable", ...)
    arrays = [
        {k: group[k].transpose(*order, missing_dims="ignore").to_numpy() for k in names if k in group}
        for group in groups
    ]
    for own, group in zip(arrays, groups, strict=True) if design.has_gaps else ():
        own[MISSING] = read_missing(design, group).to_numpy()
    sizes = (array[0, 0].size for array in arrays[0].values())
    step = max(1, _CHUNK // max(design.y.size, problem.data_size, *sizes))
    for chain in range(groups[0].sizes["chain"]):
        for first in range(0, groups[0].sizes["draw"], step):
            rows = slice(first, first + step)
            some = [{k: np.asarray(a[chain, rows], float) for k, a in own.items()} for own in arrays]
            yield chain, rows, list(map(problem.with_data, some))
