"""One Markov chain: its state, its starting point, and the kernel that advances it."""

from typing import Any

import numpy as np

from ..gibbs.correlation import run_correlation
from ..gibbs.record import Draws
from ..gibbs.reduced import run_reduced
from ..gibbs.state import aligned, make_work, round_up
from ..gibbs.sweep import run_structural
from .layout import Layout


class Chain:
    """A chain is made of *units* that can run at once: the equations if they are independent, else one.

    Each unit has random numbers of its own, so the draws do not depend on what runs where.
    """

    def __init__(self, layout: Layout, seed: np.random.SeedSequence) -> None:
        self.layout, self.state, self.data = layout, layout.empty_state(), layout.data
        sizes, size = layout.recipe.design.equation_sizes, layout.n_equations
        self.sizes = [int(sizes.max())] if layout.coupled else sizes.tolist()
        self.reseed(seed)
        widths = (self.state.local.shape[1], self.state.hyper.shape[1])
        self.work = [make_work(layout.n_dates, max(k, size), *widths) for k in self.sizes]
        dates = round_up(layout.n_dates)
        self.kernel: Any = run_structural
        self.extra: list[Any] = list(range(size))
        if layout.recipe.design.form == "reduced":
            self.data = self.data._replace(x=aligned(*self.data.x.shape))
            self.data.x[:] = layout.data.x
            self.kernel, self.extra = run_reduced, [aligned(3, size, dates)]
        elif layout.coupled:
            self.kernel, self.extra = (
                run_correlation,
                [(aligned(size + 1, dates), aligned(3, size, round_up(size)))],
            )

    def reseed(self, seed: np.random.SeedSequence) -> None:
        self.rng, *self.rngs = (
            np.random.Generator(np.random.SFC64(s)) for s in seed.spawn(1 + len(self.sizes))
        )

    def scatter(self) -> None:
        """Start from little drift, and from scales that differ between chains."""
        layout, state, design = self.layout, self.state, self.layout.recipe.design
        state.hyper[:] += self.rng.uniform(-1, 1, state.hyper.shape) * ~np.isnan(layout.priors.powers)
        layout.link(state)
        spread = np.nanstd(design.y_std, axis=0)
        if layout.recipe.drifting:
            size = np.sqrt(np.mean(design.X_std**2, axis=0))[design.column_index]
            size[size == 0] = 1.0  # A column of zeros, whose drift may start anywhere.
            drift, slots = spread[design.equation_index] / (size * layout.n_dates), layout.priors.drift_slot
            log_z = np.minimum(np.log(drift) - 0.5 * state.log_prior_variance[slots], 0.0)
            state.z[slots] = np.exp(log_z) * self.rng.standard_normal(layout.n)
        state.volatility[:] = np.array([0.0, 2.0, -1.5]) + self.rng.uniform(-1, 1, state.volatility.shape)
        state.volatility[:, 0] += 2 * np.log(spread)
        state.log_variance[:, : layout.n_dates] = state.volatility[:, :1]

    def advance(self, unit: int, out: Draws, sweep: int, thin: int) -> None:
        """Make `thin` sweeps for each draw in `out`, counting from `sweep`. With none, record the state."""
        arguments = (self.data, self.layout.priors, self.state, self.work[unit], self.layout.units, out)
        self.kernel(self.rngs[unit], *arguments, self.extra[unit], sweep, thin)

    def advance_all(self, out: Draws, sweep: int, thin: int) -> None:
        for unit in range(len(self.sizes)):
            self.advance(unit, out, sweep, thin)

    def check_finite(self) -> None:
        state, names = self.state, self.layout.recipe.design.variables
        with np.errstate(all="ignore"):
            values = (state.z * np.exp(0.5 * state.log_prior_variance))[self.layout.slot]
        equations = np.resize(self.layout.recipe.design.equation_index, len(values))
        bad = {
            *equations[~np.isfinite(values)],
            *np.flatnonzero(~(np.abs(state.log_variance) < 700).all(axis=1)),
        }
        if bad:
            raise FloatingPointError(
                f"The sampler overflowed in the equation of {names[min(bad)]!r}. The usual causes are a "
                "response that the regressors fit exactly, and data of extreme scale with standardize=False."
            )
