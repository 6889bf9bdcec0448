"""A few factors join the errors, so that the order of the variables does not matter."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..checks import check_count
from ..components.errors import ErrorModel
from ..components.volatility import Law, Volatility
from ..components.volatility.law import FACTOR, FACTOR_VARIANCE, LOADING
from ..data.design import Design
from ..gibbs.factor_roots import Factors
from ..gibbs.factors import Turn, run_factor
from ..gibbs.lanes import WIDTH
from ..gibbs.record import Draws
from ..gibbs.scratch import ROWS, Work
from ..gibbs.state import Data, aligned, aligned_copy
from ..kinds import Floats, Read, Rng
from ..priors import NormalGamma
from ..priors.base import Block
from ..priors.scope import Parameter, Scope
from .base import Integration
from .gibbs_form import DENSITY, GibbsForm, Latent, Noise, Sweeps, fit_of
from .system import Sources

_SHAPE = 0.1
_PRIOR = NormalGamma(_SHAPE, global_prior=(1.0, 1.0))
_SHARES = 8  # Of the equations, each with random numbers of its own, whatever the number of threads.
_PERIOD = 7  # Of the dear moves that threads cannot share. It is coprime to the turns of the others.
_LARGE = 3_000_000  # Coefficients times dates, from which Python's part in a sweep is negligible.


@dataclass(frozen=True)
class Factor(GibbsForm):
    factors: int = 1
    name = "factor"
    error_matrix = "loading"
    one_scale = True

    def __post_init__(self) -> None:
        check_count(self.factors, "factors", 1)

    def coords(self, design: Design) -> dict[str, Any]:
        if (size := len(design.variables)) <= self.factors:
            raise ValueError(
                f"form='factor' needs more variables than factors, got {size} and {self.factors}."
            )
        return {FACTOR: np.arange(1, self.factors + 1)}

    def add_factors(self, design: Design, volatility: Volatility, first: int) -> tuple[Any, Latent | None]:
        if volatility._law.changes and not volatility._law.stationary:
            raise ValueError(
                f"form='factor' cannot go with {type(volatility).__name__}: where a factor explains a "
                "series, nothing would stop the fall of its own log variance. Use StochasticVolatility."
            )
        shape, dims = (len(design.variables), self.factors), ("variable", FACTOR)
        counts, rows = np.full(shape[0], self.factors), np.indices(shape)[0]
        scope = Scope(LOADING, np.ones(shape), counts, {"dims": dims}, "variable", rows)
        loading = pm.Deterministic(LOADING, design.y_scale[:, None] * _PRIOR.build(scope), dims=dims)
        log_variance, note = volatility._add_for_factors()
        block = Block(_PRIOR, scope, first + np.arange(rows.size).reshape(shape))
        return loading * pt.exp(log_variance / 2)[:, None], Latent(block, note)

    def likelihood(self, design: Design, beta: Any, noise: Noise) -> dict[Parameter, tuple[Any, ...]]:
        tails = [] if noise.errors is None else [noise.parameter]
        arguments = (design.baseline + design.y_scale * fit_of(design, beta), noise.sd, noise.common, *tails)
        density = partial(_density, noise.errors, self.factors)
        if design.gaps:
            pm.Potential(DENSITY, density(design.y, *arguments), dims="time")
        else:
            pm.CustomDist(
                "y",
                *arguments,
                dist=partial(_draw, noise.errors),
                logp=density,
                signature=f"(m),(m),(m,r){',()' * len(tails)}->(m)",
                observed=design.y,
                dims=("time", "variable"),
            )
        return {}

    def moves(self, drifting: bool) -> list[str]:
        return ["constants"]  # For the loadings.

    def sweeps(self, data: Data, joined: bool, threads: int) -> Sweeps:
        (size, dates), count, n = data.y.shape, self.factors, int(data.first[-1])
        large = n * dates * (8 if data.drifting else 1) >= _LARGE
        table = (dates // WIDTH, WIDTH * count * (count + 1))
        factors = Factors(
            shape=_SHAPE,
            period=_PERIOD if large or len(data.x) > 64 else 1,
            slot=n * (1 + data.drifting) + np.arange(size * count, dtype=np.int64).reshape(size, count),
            value=aligned(count, dates),
            error=aligned(size, dates),
            table=aligned(*table),
            later=aligned(size, *table),
            loading=aligned(count),
            effects=aligned(count, size),
            row=aligned(WIDTH * (count + 1)),
            rows=aligned(ROWS, dates),
        )
        data = data._replace(rounding=aligned_copy(data.rounding))  # The chain writes there.
        run = partial(_run_in_shares, threads) if large else run_factor
        return Sweeps(run, data, [len(data.x)], [(factors, Turn(True, 0, size, True, True))])

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.OWN_DATE

    def volatility(self, law: Law) -> Law:
        return law.with_factors()

    def joining(self, design: Design, read: Read) -> Floats:
        return read(LOADING) / design.y_scale[:, None]

    def error_root(self, read: Read) -> Any:
        return read(LOADING)

    def errors(self, terms: Floats | None, sd: Floats, root: Any) -> tuple[Floats | None, Floats]:
        """The Cholesky factor column by column, by Potter's update of the loadings, which cannot fail."""
        size = root.shape[1]
        left, impact = root * sd[:, None, size:], np.zeros((len(sd), size, size))
        for i in range(size):
            own, later = left[:, i], left[:, i + 1 :]
            pivot = impact[:, i, i] = np.sqrt(sd[:, i] ** 2 + np.sum(own**2, axis=1))
            column = impact[:, i + 1 :, i] = (later @ own[..., None])[..., 0] / pivot[:, None]
            later -= column[..., None] * (own / (pivot + sd[:, i])[:, None])[:, None]
        return None, impact

    def error_sources(self, terms: Floats | None, identity: Floats, root: Any) -> Sources:
        return Sources.independent(np.concatenate([identity, root], axis=2))

    def error_variables(self) -> dict[str, tuple[str, ...]]:
        return super().error_variables() | {LOADING: ("variable", FACTOR), FACTOR_VARIANCE: ("time", FACTOR)}

    def error_variances(self, read: Read) -> Floats:
        return super().error_variances(read) + np.exp(read(FACTOR_VARIANCE)) @ read(LOADING).mT ** 2

    def precision_given_others(
        self, design: Design, read: Read, path: Floats, variance: Floats, own: Floats
    ) -> Floats:
        """`own` times the diagonal of (I + A A')^-1, where A holds the factors' effects in units of sd."""
        effects = read(LOADING)[:, None] * np.exp(read(FACTOR_VARIANCE) / 2)[:, :, None]
        effects = effects / np.sqrt(variance)[..., None]
        count = effects.shape[-1]
        identity = np.broadcast_to(np.eye(count), (*effects.shape[:2], count, count))
        basis = np.linalg.qr(np.concatenate([identity, effects], axis=2))[0][:, :, count:]
        # Only rounding could take the diagonal below this bound.
        return own * np.maximum(1 - np.sum(basis**2, axis=-1), 1 / (1 + np.sum(effects**2, axis=-1)))

    def central_draw(self, draws: xr.Dataset) -> xr.Dataset:
        """Factors have no fixed sign or order. So take the draw whose last covariance is nearest the mean."""
        effects = draws[LOADING] * np.exp(draws[FACTOR_VARIANCE].isel(time=-1) / 2)
        root = effects.transpose("chain", "draw", "variable", FACTOR).to_numpy()
        root = root.reshape(-1, *root.shape[2:])
        root = root / np.sqrt(np.sum(root**2, axis=2).mean(axis=0))[:, None]
        mean = np.einsum("sik,sjk->ij", root, root) / len(root)
        distance = np.sum((root.mT @ root) ** 2, axis=(1, 2)) - 2 * np.sum(root * (mean @ root), axis=(1, 2))
        chain, draw = divmod(int(distance.argmin()), draws.sizes["draw"])
        names = [name for name, values in draws.data_vars.items() if FACTOR in values.dims]
        return draws[names].isel(chain=[chain], draw=[draw])


def _run_in_shares(threads: int, rng: Rng, *arguments: Any) -> None:
    """`run_factor`, with the equations of each sweep in threads."""
    data, priors, state, work, units, out, gaps, (factors, _), sweep, thin = arguments
    if not thin:
        return run_factor(rng, *arguments)
    shares = list(pairwise(np.linspace(0, len(data.y), _SHARES + 1).astype(int).tolist()))
    works = [Work(*map(aligned_copy, work)) for _ in shares] if threads > 1 else [work] * _SHARES

    def run(turn: Turn, rng: Rng, work: Work, number: int) -> None:
        draw = (number - sweep) // thin
        one = Draws(*(array[draw : draw + 1] for array in out))
        run_factor(rng, data, priors, state, work, units, one, gaps, (factors, turn), number, 1)

    turns = [Turn(False, start, stop, False, False) for start, stop in shares]
    with ThreadPoolExecutor(threads) as pool:
        for number in range(sweep, sweep + len(out.value) * thin):
            run(Turn(True, 0, 0, False, False), rng, work, number)
            rngs = [np.random.Generator(np.random.SFC64(seed)) for seed in rng.integers(2**63, size=_SHARES)]
            list((pool.map if threads > 1 else map)(partial(run, number=number), turns, rngs, works))
            run(Turn(False, 0, 0, True, (number + 1 - sweep) % thin == 0), rng, work, number)


def _draw(errors: ErrorModel | None, mean: Any, sd: Any, common: Any, *rest: Any) -> Any:
    """`rest` is any parameter of the error model, and the size."""
    factors = pm.Normal.dist(size=(common.shape[0], common.shape[2]))
    error = sd * pm.Normal.dist(size=mean.shape) + pt.sum(common * factors[:, None], axis=-1)
    if errors is not None:
        error = error * pt.sqrt(errors._factor_dist(rest[0], (mean.shape[0],)))[:, None]
    return mean + error


def _density(
    errors: ErrorModel | None, factors: int, value: Any, mean: Any, sd: Any, common: Any, *tails: Any
) -> Any:
    """Each factor a in turn is taken out by (I + a a')^(-1/2), so that no matrix is factorised by date."""
    columns = [(value - mean) / sd, *(common[..., k] / sd for k in range(factors))]
    volume, count = pt.sum(pt.log(sd), axis=-1), value.shape[-1]
    for _ in range(factors):
        own = columns.pop()
        norm = 1 + pt.sum(own**2, axis=-1, keepdims=True)
        columns = [
            v - own * pt.sum(own * v, axis=-1, keepdims=True) / (norm + pt.sqrt(norm)) for v in columns
        ]
        volume += 0.5 * pt.log(norm[..., 0])
    square = pt.sum(columns[0] ** 2, axis=-1)
    if errors is None:
        return -0.5 * (square + count * np.log(2 * np.pi)) - volume
    return errors._log_density(square, count, *tails) - volume
