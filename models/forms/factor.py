"""A few factors join the errors, so that the order of the variables does not matter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from ..blocks import Block
from ..checks import check_count
from ..components.volatility import Law
from ..components.volatility.law import FACTOR, FACTOR_VARIANCE, LOADING
from ..data.design import Design
from ..kinds import Coords, Floats, Read, Tensor
from ..priors.base import Shrinkage
from ..priors.scope import Scope
from .base import Integration, Recovered
from .coupling import Coupling
from .gibbs_form import GibbsForm, Graph, observe_jointly
from .loadings import PRIOR, ThroughFactors
from .recovery import values_of
from .system import Root, Sources


@dataclass(frozen=True)
class Factor(GibbsForm):
    factors: int = 1
    name = "factor"
    error_matrix = "loading"
    one_scale = True

    def __post_init__(self) -> None:
        check_count(self.factors, "factors", 1)

    def coords(self, design: Design) -> Coords:
        if (size := len(design.variables)) <= self.factors:
            raise ValueError(
                f"form='factor' needs more variables than factors, got {size} and {self.factors}."
            )
        return {FACTOR: np.arange(1, self.factors + 1)}

    def observe(self, graph: Graph) -> tuple[list[Block], Coupling]:
        design, law = graph.design, graph.volatility._law
        if law.changes and not law.stationary:
            raise ValueError(
                f"form='factor' cannot go with {type(graph.volatility).__name__}: where a factor explains a "
                "series, nothing would stop the fall of its own log variance. Use StochasticVolatility."
            )
        shape, dims = (len(design.variables), self.factors), ("series", FACTOR)
        counts, rows = np.full(shape[0], self.factors), np.indices(shape)[0]
        scope = Scope(LOADING, np.ones(shape), counts, {"dims": dims}, "series", rows)
        loading = pm.Deterministic(LOADING, design.y_scale[:, None] * PRIOR.build(scope), dims=dims)
        log_variance, block = graph.volatility._add_centred(FACTOR, ("time", FACTOR))
        effects = loading * pt.exp(log_variance / 2)[:, None]
        observe_jointly(graph, effects, "m,r", _draw, partial(_whiten, self.factors))
        first = len(design.labels) * (2 if graph.drifting else 1)
        loadings = Shrinkage(PRIOR, scope, first + np.arange(rows.size).reshape(shape))
        return [block], ThroughFactors(loadings, design.y_scale)

    def sparse_variables(
        self, design: Design, law: Law, constant: xr.Dataset, sparse: xr.Dataset, dense: xr.Dataset
    ) -> list[Recovered]:
        """The loadings of a median model are those of another draw."""
        name, sizes = f"{LOADING}_z", {dim: dense.sizes[dim] for dim in ("series", FACTOR)}
        arrays = values_of(dense, name), values_of(dense, LOADING), values_of(sparse, LOADING)
        own = Recovered(name, sizes, partial(_in_proportion, *arrays))
        return [*super().sparse_variables(design, law, constant, sparse, dense), own]

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.OWN_DATE

    def volatility(self, law: Law) -> Law:
        return law.with_factors()

    def joining(self, design: Design, read: Read) -> Floats:
        return read(LOADING) / design.y_scale[:, None]

    def error_root(self, read: Read) -> Root:
        return read(LOADING)

    def errors(self, terms: Floats | None, sd: Floats, root: Root) -> tuple[Floats | None, Floats]:
        """The Cholesky factor column by column, by Potter's update of the loadings, which cannot fail."""
        size = root.shape[1]
        left, impact = root * sd[:, None, size:], np.zeros((len(sd), size, size))
        for i in range(size):
            own, later = left[:, i], left[:, i + 1 :]
            pivot = impact[:, i, i] = np.sqrt(sd[:, i] ** 2 + np.sum(own**2, axis=1))
            column = impact[:, i + 1 :, i] = (later @ own[..., None])[..., 0] / pivot[:, None]
            later -= column[..., None] * (own / (pivot + sd[:, i])[:, None])[:, None]
        return None, impact

    def error_sources(self, terms: Floats | None, identity: Floats, root: Root) -> Sources:
        return Sources.independent(np.concatenate([identity, root], axis=2))

    def error_variables(self) -> dict[str, tuple[str, ...]]:
        return super().error_variables() | {LOADING: ("series", FACTOR), FACTOR_VARIANCE: ("time", FACTOR)}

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
        root = effects.transpose("chain", "draw", "series", FACTOR).to_numpy()
        root = root.reshape(-1, *root.shape[2:])
        root = root / np.sqrt(np.sum(root**2, axis=2).mean(axis=0))[:, None]
        mean = np.einsum("sik,sjk->ij", root, root) / len(root)
        distance = np.sum((root.mT @ root) ** 2, axis=(1, 2)) - 2 * np.sum(root * (mean @ root), axis=(1, 2))
        chain, draw = divmod(int(distance.argmin()), draws.sizes["draw"])
        names = [name for name, values in draws.data_vars.items() if FACTOR in values.dims]
        return draws[names].isel(chain=[chain], draw=[draw])


def _in_proportion(normals: Floats, old: Floats, new: Floats, *where: int | slice) -> Floats:
    changed = new[where] != old[where]
    return normals[where] * np.divide(new[where], old[where], out=np.ones(changed.shape), where=changed)


def _draw(sd: Tensor, effects: Tensor) -> Tensor:
    """`effects` (T, M, factors) is what one standard deviation of each factor adds."""
    factors = pm.Normal.dist(size=(effects.shape[0], effects.shape[2]))
    return sd * pm.Normal.dist(size=sd.shape) + pt.sum(effects * factors[:, None], axis=-1)


def _whiten(factors: int, errors: Tensor, sd: Tensor, effects: Tensor) -> tuple[Tensor, Tensor]:
    """Each factor a in turn is taken out by (I + a a')^(-1/2), so that no matrix is factorised by date."""
    columns = [errors / sd, *(effects[..., k] / sd for k in range(factors))]
    volume = pt.sum(pt.log(sd), axis=-1)
    for _ in range(factors):
        own = columns.pop()
        norm = 1 + pt.sum(own**2, axis=-1, keepdims=True)
        columns = [
            v - own * pt.sum(own * v, axis=-1, keepdims=True) / (norm + pt.sqrt(norm)) for v in columns
        ]
        volume += 0.5 * pt.log(norm[..., 0])
    return pt.sum(columns[0] ** 2, axis=-1), volume
