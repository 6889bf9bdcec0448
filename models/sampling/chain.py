"""One Markov chain: its state, its starting point, and the kernel that advances it."""

import numpy as np
from numba import none, typeof

from ..gibbs.gaps import draw_gaps
from ..gibbs.jit import address_of
from ..gibbs.law import MEAN, Parameters
from ..gibbs.moves import located_moves
from ..gibbs.record import Draws
from ..gibbs.scratch import make_work
from ..gibbs.state import aligned_copy
from ..kinds import Floats
from .layout import Layout

_START = Parameters(mean=0.0, logit=2.0, log_scale=-1.5)
_TAILS_START = -2.0  # Heavy enough that no outlier is taken for volatility from the start.


class Chain:
    """A chain is made of *units* that can run at once: the equations if they are independent, else one.

    Each unit has random numbers of its own, so the draws do not depend on what runs where. A chain that
    only records given states has no `sweeps`, and compiles no move.
    """

    def __init__(
        self, layout: Layout, seed: np.random.SeedSequence, threads: int = 1, sweeps: bool = True
    ) -> None:
        self.layout, self.state = layout, layout.empty_state()
        self.gaps, joined = layout.gaps.for_chain(), bool(layout.gaps.size)
        data = layout.data._replace(
            precision=aligned_copy(layout.data.observed), y=aligned_copy(layout.data.y)
        )
        if sweeps:
            data = data._replace(moves=located_moves(layout.recipe.moves))
        if joined:
            data = data._replace(x=aligned_copy(data.x))
        self.run, self.data, self.sizes, self.arguments = layout.recipe.form.sweeps(data, joined, threads)
        self.reseed(seed)
        if joined:
            arguments = (self.gaps, self.rng, self.data, layout.priors, self.state, self.data.y)
            self.gaps = self.gaps._replace(address=address_of(draw_gaps, none(*map(typeof, arguments))))
        widths = (self.state.local.shape[1], self.state.hyper.shape[1])
        self.work = [make_work(layout.n_dates, max(k, layout.n_equations), *widths) for k in self.sizes]

    def reseed(self, seed: np.random.SeedSequence) -> None:
        self.rng, *self.rngs = (
            np.random.Generator(np.random.SFC64(s)) for s in seed.spawn(1 + len(self.sizes))
        )

    def place_gaps(self, z: Floats) -> None:
        """Move the missing values to this position along their directions."""
        design, dates = self.layout.recipe.design, self.layout.n_dates
        assert design.gaps
        self.gaps.z[:], completed = z, design.completed(design.gaps.values(z))
        self.data.x[:, :dates], self.data.y[:, :dates] = completed.X_std.T, completed.y_std.T

    def scatter(self) -> None:
        """Start from little drift, and from scales that differ between chains."""
        layout, state, design = self.layout, self.state, self.layout.recipe.design.rough
        state.hyper[:] += self.rng.uniform(-1, 1, state.hyper.shape) * ~np.isnan(layout.priors.powers)
        layout.link(state)
        spread = np.nanstd(design.y_std, axis=0)
        if layout.recipe.drifting:
            size = np.sqrt(np.mean(design.X_std**2, axis=0))[design.column_index]
            size[size == 0] = 1.0  # A column of zeros, whose drift may start anywhere.
            drift, slots = spread[design.equation_index] / (size * layout.n_dates), layout.priors.drift_slot
            log_z = np.minimum(np.log(drift) - 0.5 * state.log_prior_variance[slots], 0.0)
            state.z[slots] = np.exp(log_z) * self.rng.standard_normal(layout.n)
        state.volatility[:] = np.array(_START) + self.rng.uniform(-1, 1, state.volatility.shape)
        state.tails[:] = _TAILS_START
        state.volatility[: len(spread), MEAN] += 2 * np.log(spread)
        state.volatility[len(spread) :, MEAN] = 0.0
        if latent := layout.recipe.latent:  # At zero they would take long to find a factor.
            slots = layout.slots_of(latent.loadings)
            state.z[slots] = 0.3 * spread[:, None] * self.rng.standard_normal(slots.shape)
        state.log_variance[:, : layout.n_dates] = state.volatility[:, [MEAN]]

    def advance(self, unit: int, out: Draws, sweep: int, thin: int) -> None:
        """Make `thin` sweeps for each draw in `out`, counting from `sweep`. With none, record the state."""
        arguments = (self.data, self.layout.priors, self.state, self.work[unit], self.layout.units, out)
        self.run(self.rngs[unit], *arguments, self.gaps, self.arguments[unit], sweep, thin)

    def advance_all(self, out: Draws, sweep: int, thin: int) -> None:
        for unit in range(len(self.sizes)):
            self.advance(unit, out, sweep, thin)

    def check_finite(self) -> None:
        state, names = self.state, self.layout.recipe.design.variables
        with np.errstate(all="ignore"):
            values = (state.z * np.exp(0.5 * state.log_prior_variance))[self.layout.slot]
        rows = [
            *self.layout.owner[~np.isfinite(values)] % len(names),
            *np.flatnonzero(~(np.abs(state.log_variance) < 700).all(axis=1)),
        ]
        if rows:
            where = f"the equation of {names[min(rows)]!r}" if min(rows) < len(names) else "a factor"
            raise FloatingPointError(
                f"The sampler overflowed in {where}. The usual causes are a "
                "response that the regressors fit exactly, and data of extreme scale with standardize=False."
            )
