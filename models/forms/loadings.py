"""The coupling of the factor form: the loadings and the factors in a chain."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from ..blocks import Parameter, Variables, Window
from ..components.coefficients import NORM
from ..components.volatility.law import FACTOR, FACTOR_VARIANCE, LOADING
from ..gibbs import factors
from ..gibbs.factor_roots import Factors
from ..gibbs.lanes import WIDTH
from ..gibbs.loop import Arrays, Call, Located, run_sweeps
from ..gibbs.scratch import ROWS, Work
from ..gibbs.state import aligned, aligned_copy, by_date, stacked
from ..kinds import Floats, Rng
from ..priors import NormalGamma
from ..priors.base import Shrinkage
from ..priors.slots import standardise
from .coupling import Coupling

_SHAPE = 0.1
PRIOR = NormalGamma(_SHAPE, global_prior=(1.0, 1.0))

_SHARES = 8  # Of the equations, each with random numbers of its own, whatever the number of threads.
_PERIOD = 7  # Of the dear moves that threads cannot share. It is coprime to the turns of the others.
_LARGE = 3_000_000  # Coefficients times dates, from which Python's part in a sweep is negligible.


@dataclass(eq=False)
class ThroughFactors(Coupling):
    """The block of the coefficients holds their values and their prior, in the slots after its own."""

    loadings: Shrinkage = field()
    y_scale: Floats

    @property
    def parameters(self) -> list[Parameter]:
        return self.loadings.parameters

    @property
    def restart_variables(self) -> list[str]:
        return [LOADING]

    @property
    def equation_moves(self) -> list[str]:
        return ["constants"]

    def extend(self, arrays: Arrays) -> Arrays:
        data, (size, count) = arrays.data, self.loadings.members.shape
        dates = data.y.shape[1]
        self._large = data.first[-1] * dates * (8 if data.drifting else 1) >= _LARGE
        table = (dates // WIDTH, WIDTH * count * (count + 1))
        self.state = Factors(
            shape=_SHAPE,
            period=_PERIOD if self._large or len(data.x) > 64 else 1,
            slot=self.loadings.members.astype(np.int64),
            value=aligned(count, dates),
            error=aligned(size, dates),
            table=aligned(*table),
            later=aligned(size, *table),
            loading=aligned(count),
            row=aligned(WIDTH * (count + 1)),
            rows=aligned(ROWS, dates),
        )
        # To the moves on a log variance, a factor is one more equation.
        always = by_date(np.ones((data.n_dates, count)))
        data = data._replace(
            observed=stacked(data.observed, always),
            precision=stacked(data.precision, always),
            rounding=stacked(data.rounding, 0 * always),
        )
        return arrays._replace(data=data, whitening=aligned(count, size))

    def scatter(self, rng: Rng, spread: Floats) -> None:
        """At zero the loadings would take long to find a factor."""
        slots = self.state.slot
        self.arrays.state.z[slots] = 0.3 * spread[:, None] * rng.standard_normal(slots.shape)

    def restart(self, draw: xr.Dataset, time: pd.Index, rng: Rng) -> None:
        state, slots = self.arrays.state, self.state.slot
        values = draw[LOADING].transpose("series", ...).to_numpy() / self.y_scale[:, None]
        state.z[slots] = standardise(values, state.log_prior_variance[slots])

    def moves(self, equations: range) -> list[Call]:
        return [
            Call(factors.update_factors, self.state),
            Call(factors.update_equations, (self.state, (equations.start, equations.stop))),
        ]

    def measure_errors(self, equations: range) -> Call:
        return Call(factors.measure_errors, self.state)

    def runner(self, threads: int) -> Callable[..., None]:
        return partial(self._run_in_shares, threads) if self._large else run_sweeps

    def _run_in_shares(
        self,
        threads: int,
        rng: Rng,
        arrays: Arrays,
        moves: Located,
        records: Located,
        sweep: int,
        thin: int,
        draws: int,
    ) -> None:
        """With the equations of each sweep in threads."""
        at = 1 + max(k for k, (_, own) in enumerate(moves) if own is self.state)
        edges = np.linspace(0, len(arrays.data.y), _SHARES + 1).astype(int).tolist()
        shares = [((moves[at][0], (self.state, equations)),) for equations in pairwise(edges)]
        own = [
            arrays._replace(work=Work(*map(aligned_copy, arrays.work))) if threads > 1 else arrays
            for _ in shares
        ]

        def run(rng: Rng, arrays: Arrays, calls: Located, number: int) -> None:
            run_sweeps(rng, arrays, calls, (), number, 1, 1)

        with ThreadPoolExecutor(threads) as pool:
            for draw in range(draws):
                for number in range(sweep + draw * thin, sweep + (draw + 1) * thin):
                    run(rng, arrays, moves[:at], number)
                    rngs = [
                        np.random.Generator(np.random.SFC64(s)) for s in rng.integers(2**63, size=_SHARES)
                    ]
                    list((pool.map if threads > 1 else map)(partial(run, number=number), rngs, own, shares))
                    if after := moves[at + 1 :]:
                        run(rng, arrays, after, number)
                run(rng, arrays, records, draw)

    def records(self, window: Window, equations: range) -> list[Call]:
        return [Call(factors.record, (self.state, window[NORM]))]

    def variables(self, window: Window) -> Variables:
        dims, slots = ("series", FACTOR), self.state.slot
        loading, log_variance = window["value"].take(slots, -1), window["log_prior_variance"].take(slots, -1)
        return {
            LOADING: (dims, loading * self.y_scale[:, None]),
            self.loadings.value.name: (dims, standardise(loading, log_variance)),
        }

    def describe(self, constant: xr.Dataset) -> None:
        constant.attrs["factors"] = self.loadings.members.shape[1]

    def watch(self, last: xr.Dataset, quantities: dict[str, xr.DataArray]) -> None:
        """The factors' signs, their order and their share of a variance are not identified."""
        del quantities["the last log_variance"], quantities[f"the last {FACTOR_VARIANCE}"]
        root = (last[LOADING] * np.exp(last[FACTOR_VARIANCE] / 2)).transpose(..., "series", FACTOR).to_numpy()
        names, pairs = last.indexes["series"], list(zip(*np.tril_indices(root.shape[2]), strict=True))
        values, own = np.empty((*root.shape[:2], len(pairs))), np.exp(last["log_variance"].to_numpy())
        for k, (i, j) in enumerate(pairs):
            values[..., k] = np.sum(root[:, :, i] * root[:, :, j], axis=-1) + (i == j) * own[:, :, i]
        labels = {"pair": [f"{names[i]}, {names[j]}" for i, j in pairs]}
        quantities["the last covariance"] = xr.DataArray(values, labels, ("chain", "draw", "pair"))
