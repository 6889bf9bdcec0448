"""Let the other linear terms of a user's model absorb what sparsifying takes from a component.

They are the user's own terms, such as an intercept, and any other component's intercept. They are fitted to
the change in the predictor by weighted least squares, so the origin of a regressor does not matter. The prior
of a term counts as one more observation, so tightly pooled intercepts absorb little.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ..models.compat import Result
from ..models.kinds import Flags, Floats, Rows
from ..models.results.description import get_description
from ..models.results.effects import ENTRY, ROW, StoredEffects
from ..models.results.own_fit import OwnFit
from ..models.results.pooling import like, pooled
from ..models.results.reading import find_reader
from .chunks import for_chunks
from .component_design import ComponentDesign
from .group import ordered_like, same_draws
from .rule import Absorb, constant_columns

_RIDGE = 1e-12  # Of the diagonal, since two intercepts are collinear.
_NOTHING = 1e-20  # The share of its sum of squares that the ridge leaves of a column that is absorbed whole.


class _Intercept(NamedTuple):
    design: ComponentDesign
    coefficient: int
    column: int  # Among the absorbing terms.


class Absorbers:
    """Those that may change when the components `changed` are sparsified. The effects in `held` may not."""

    def __init__(
        self, fit: OwnFit, posterior: xr.Dataset, changed: Collection[str], held: Collection[str] = ()
    ) -> None:
        designs = [ComponentDesign(own, posterior) for own in fit.coefficients if own.about.regressors]
        self._rows = {design: design.observation for design in designs if design.observation is not None}
        self.changed = [design for design in self._rows if design.component.path in changed]
        self.effects = effects = StoredEffects.read(posterior, get_description(fit.idata))
        fixed = [effects.columns[name].to_numpy().ravel() for name in effects.columns if name in held]
        free = ~np.isin(effects.column, np.concatenate([[-1], *fixed]))
        rows, columns, values = [effects.row[free]], [effects.column[free]], [effects.regressors[:, free]]
        self.size = sum(positions.size for positions in effects.columns.values())
        self.intercepts: list[_Intercept] = []
        for design, own in self._rows.items():
            others = [self._rows[other] for other in self.changed if other is not design]
            if (
                design.is_averaged
                or design.component.about.positive
                or not any(np.isin(own, theirs).any() for theirs in others)
            ):
                continue
            level = pooled(posterior[design.component.level], *design.component.dims)
            level = level.reshape(len(level), -1)
            for k in np.flatnonzero(constant_columns(design.x)):
                self.intercepts.append(_Intercept(design, int(k), self.size))
                rows.append(own)
                columns.append(np.full(len(own), self.size))
                # No value of the prior's variables moves a coefficient out of a point mass at zero.
                values.append(np.outer(level[:, k] != 0, np.full(len(own), design.x[..., k].flat[0])))
                self.size += 1
        self._row, self._column, self._values = np.concatenate(rows), np.concatenate(columns), values
        self.n_rows = 1 + max(
            own.max(initial=0) for own in (self._row, effects.observation, *self._rows.values())
        )

    def _of_intercepts(self, design: ComponentDesign | None) -> Flags:
        """Which entries belong to this component's own intercepts."""
        return np.isin(self._column, [one.column for one in self.intercepts if one.design is design])

    def _matrix(self, draws: Rows, without: ComponentDesign | None) -> csr_array:
        """Block diagonal, with the terms' regressors in each draw. The component's own are left out."""
        values = np.hstack([own[draws] for own in self._values])
        values[:, self._of_intercepts(without)] = 0.0
        draw = np.arange(len(values))[:, None]
        where = (draw * self.n_rows + self._row).ravel(), (draw * self.size + self._column).ravel()
        return csr_array((values.ravel(), where), (len(values) * self.n_rows, len(values) * self.size))

    def _weights(self, draws: Rows) -> Floats:
        others = self.effects.weights[draws]
        weights = np.zeros((len(others), self.n_rows))
        weights[:, self.effects.observation] = others
        for design, rows in self._rows.items():
            weights[:, rows] = design.weights[draws]
        return weights

    def _fit(self, matrix: csr_array, weights: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """The coefficients (draws, terms, K) and the fitted values of `targets` (draws, rows, K)."""
        weighted = matrix.T @ diags_array(weights.ravel())
        gram = weighted @ matrix
        diagonal = gram.diagonal()
        gram = gram + diags_array(np.where(diagonal > 0, _RIDGE * diagonal, 1.0))
        solver = splu(gram.tocsc(), diag_pivot_thresh=0.0)  # It is positive definite.
        found = solver.solve(weighted @ targets.reshape(-1, targets.shape[2]))
        return found.reshape(len(targets), self.size, -1), (matrix @ found).reshape(targets.shape)

    def reach(self, name: str) -> bool:
        """Whether any shares an observation with this component."""
        for design in (design for design in self.changed if design.component.path == name):
            return bool(np.isin(self._row[~self._of_intercepts(design)], self._rows[design]).any())
        return False

    def leftover(self, name: str, draws: Rows, *, weighted: bool = True) -> Absorb:
        """For one component in some draws. Its rows come first, and then the model's other rows."""
        (design,) = (design for design in self.changed if design.component.path == name)
        own, matrix, all_weights = self._rows[design], self._matrix(draws, design), self._weights(draws)
        order = np.concatenate([own, np.setdiff1d(np.arange(self.n_rows), own)])
        if not weighted:
            all_weights /= all_weights[:, own].mean(axis=1, keepdims=True)

        def absorb(columns: Floats, own_weights: Floats) -> tuple[Floats, Floats]:
            weights, targets = all_weights.copy(), np.zeros((*all_weights.shape, columns.shape[-1]))
            weights[:, own], targets[:, own] = own_weights, columns
            left = targets - self._fit(matrix, weights, targets)[1]
            before, after = (weights[:, None] @ values**2 for values in (targets, left))
            return (left * (after > _NOTHING * before))[:, order], weights[:, order]

        return absorb

    def changes(self, losses: Sequence[tuple[ComponentDesign, Floats]]) -> tuple[Floats, dict[str, Floats]]:
        """Of the terms (S, size) and of the linear Deterministics, given what components' paths have lost."""
        count = len(self.effects.weights)
        terms = np.empty((count, self.size))
        linear = {name: np.empty((count, *rows.shape)) for name, rows in self.effects.rows.items()}

        def work(draws: slice) -> None:
            weights = self._weights(draws)
            gap = np.zeros(weights.shape)
            for design, lost in losses:
                gap[:, self._rows[design]] += design.fitted(lost, draws)
            found, fitted = self._fit(self._matrix(draws, None), weights, gap[:, :, None])
            terms[draws] = found[:, :, 0]
            for name, rows in self.effects.rows.items():
                linear[name][draws] = fitted[:, rows.to_numpy(), 0]

        for_chunks(
            work, count, len(self._row) + self.n_rows + sum(d.x_in(slice(1)).size for d, _ in losses), 1
        )
        return terms, linear


def with_absorbers(idata: Result, sparse: xr.Dataset, names: list[str]) -> tuple[xr.Dataset, list[str]]:
    """The sparse draws with the absorbing terms adjusted, and the constant parts that were among those.

    The adjustment is worked out anew from all the variables `names`, whichever call sparsified them.
    """
    if not isinstance(fit := find_reader(idata), OwnFit):
        return sparse, []
    posterior, sparse = fit.group("posterior"), sparse.drop_dims([ROW, ENTRY], errors="ignore")
    absorbers = Absorbers(fit, posterior, names, held=names)
    changed = [design for design in absorbers.changed if not design.is_averaged]
    if not any(absorbers.reach(design.component.path) for design in changed):
        return sparse, []
    if not same_draws(sparse, posterior):  # The median is no draw, and has no weights.
        return sparse, []
    sparse = ordered_like(sparse, posterior)
    terms, linear = absorbers.changes([(design, _lost(design, posterior, sparse)) for design in changed])
    effects, adjusted = absorbers.effects, {}
    for name, positions in (effects.columns | effects.rows).items():
        if name not in names:
            change = linear[name] if name in linear else terms[:, positions.to_numpy()]
            adjusted[name] = posterior[name] + like(posterior[name], change, *map(str, positions.dims))
    sparse = sparse.drop_vars(effects.dependents, errors="ignore").assign(adjusted)
    for design, coefficient, column in absorbers.intercepts:
        own, change = design.component, np.zeros((len(terms), design.x.shape[-1]))
        change[:, coefficient] = terms[:, column]
        shift = like(posterior[own.level], change, *own.dims)
        sparse = sparse.assign(
            {name: sparse[name] + shift for name in {own.level, own.path} if name in sparse}
        )
    return sparse, [intercept.design.component.level for intercept in absorbers.intercepts]


def _lost(design: ComponentDesign, posterior: xr.Dataset, sparse: xr.Dataset) -> Floats:
    """The dense coefficients less the sparse ones, as (S, dates or 1, K)."""
    own = design.component
    lost = pooled(posterior[own.about.shown] - sparse[own.about.shown], *filter(None, [own.time]), *own.dims)
    return lost.reshape(len(lost), -1, design.x.shape[-1])
