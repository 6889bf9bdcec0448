"""The adaptive graphical lasso, draw by draw."""

import json
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from ..models.checks import check_flag
from ..models.compat import Result, find_group
from ..models.kinds import Floats
from ..models.results.fit import Fit
from ..models.results.labels import select
from ..models.results.pooling import like, pooled
from ..models.results.reader import SPARSE, sparsified
from ..models.results.reading import find_reader
from .checks import check_finite, non_negative
from .chunks import check_cores, for_chunks
from .dependents import find_model, without_dependents
from .equations import Equations
from .glasso_kernels import solve_draws
from .group import DENSE_PRECISION, carried_over, get_posterior, ordered_like, same_draws, set_sparse
from .loss import DRAWS, Loss, precision_loss
from .median import median_draw
from .thinning import spaced
from .threshold import adaptive_penalty
from .user_model import get_variable

_REMEDY = (
    "Strongly correlated errors, or small ones as in levels, need a lighter penalty: pass exponent=1, which "
    "frees it of units, and a tenth of the penalty."
)


class _Matrix(NamedTuple):
    """The variable to sparsify."""

    name: str
    posterior: xr.Dataset
    units: Floats | float = 1.0  # Multiplying by these puts a precision on the scale that the penalty sees.
    is_correlation: bool = False  # Its inverse is then sparsified.
    stale: frozenset[str] = frozenset()  # The variables that are computed from it.


def graphical_lasso(
    idata: Result,
    *,
    penalty: float = 0.1,
    exponent: float = 0.5,
    converge: bool = True,
    var_name: str | None = None,
    model: pm.Model | None = None,
    cores: int | None = None,
) -> Result:
    """Set the weak links of every draw's precision matrix to exactly zero, in ``posterior_sparse``.

    For a draw with covariance S and precision P, the sparse precision minimises ``tr(Omega S) - log det
    Omega + sum_{i != j} rho_ij |omega_ij|`` with ``rho_ij = penalty / |p_ij|^exponent`` (Hauzenberger, Huber
    and Onorante, 2021). It is always positive definite. The coefficients that `savs` gave are kept; after
    its ``redraw_variance`` or ``median``, this works on the redrawn precision or on the one point.

    The fit given up is recorded in the group's attributes ``graphical_lasso_loss`` and
    ``graphical_lasso_loss_by_equation``: the Kullback-Leibler divergence of each error given the others.
    Above 0.5 there is a warning.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of `models.conjugate_var` or of a VAR with ``form="correlation"``, or any result if
        ``var_name`` is given.
    penalty : float, default 0.1
        The penalty's scale. The paper takes a tenth of the penalty on coefficients.
    exponent : float, default 0.5
        Half the paper's kappa. At 0 the penalty is uniform; at 1 it does not depend on the data's units.
    converge : bool, default True
        False stops after one pass over the matrix, going on only while the result is indefinite or
        misstates a variance by over 10%. That is faster, but depends on the order of the variables.
    var_name : str, optional
        The precision matrix in a model of your own. It is penalised in the units that it has.
    model : pm.Model, optional
        Your own model, as in `savs`.
    cores : int, optional
        Threads to use; all by default. The result does not depend on it.

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with a sparse ``precision`` in the group. The correlation form gets the matching
        ``correlation`` and its sparse inverse, ``inverse_correlation``.

    Examples
    --------
    >>> idata = models.sample(models.conjugate_var(data, lags=4))
    >>> sparsify.graphical_lasso(sparsify.savs(idata))
    >>> sparsify.inclusion_probabilities(idata, var_name="precision")
    """
    penalty, exponent = non_negative(penalty, "penalty"), non_negative(exponent, "exponent")
    check_flag(converge, "converge")
    cores, posterior, reader = check_cores(cores), get_posterior(idata), find_reader(idata)
    if isinstance(reader, Fit):
        matrix = _builders_matrix(reader, var_name, model)
    else:
        matrix = _own_matrix(posterior, var_name, model)
    name, (sparse, source) = matrix.name, _group_and_source(idata, matrix)
    dims = [str(dim) for dim in source.dims if dim not in ("chain", "draw")]
    matrices = pooled(source, *dims)
    check_finite(matrices, name)
    if matrix.is_correlation:
        matrices = _invert(matrices)
        # The solution keeps the variances at one only at convergence, and then only to a tolerance.
        inverse = _solve(matrices, 1.0, penalty, exponent, converge, cores, name)
        correlation, spread = _unit_diagonal(_invert(inverse))
        precision = inverse * spread
        new = {"correlation": correlation, "inverse_correlation": precision}
    else:
        precision = _solve(matrices, matrix.units, penalty, exponent, converge, cores, name)
        new = {name: precision}
    sparse = sparse.assign({key: like(source, values, *dims) for key, values in new.items()})
    rows = np.arange(len(matrices)).reshape(source.sizes["chain"], -1)[:, spaced(source, DRAWS)].ravel()
    loss = Loss(list(map(str, source.get_index(dims[0]))), precision_loss(matrices[rows], precision[rows]))
    attrs = {
        "sparsified": json.dumps(list(dict.fromkeys([*sparsified(sparse), *new]))),
        "graphical_lasso_variables": json.dumps(list(new)),
        "graphical_lasso_penalty": penalty,
        "graphical_lasso_exponent": exponent,
        "graphical_lasso_converge": int(converge),
    }
    set_sparse(idata, sparse.assign_attrs(attrs | loss.attributes("graphical_lasso")))
    loss.warn_if_large("graphical_lasso", _REMEDY if exponent < 1 else "Divide penalty by 10.")
    return idata


def _builders_matrix(fit: Fit, var_name: str | None, model: pm.Model | None) -> _Matrix:
    equations = Equations(fit)
    names = [name for name, dims in fit.form.error_variables().items() if dims == ("series", "series_2")]
    if not names:
        raise ValueError(
            f"graphical_lasso is not available for form={fit.form.name!r}, which has no precision or "
            "correlation matrix that is the same at all dates. It needs models.conjugate_var or "
            "form='correlation'. Where the covariance terms are .L0 coefficients, sparsify.savs sets those "
            "to zero."
        )
    (name,), scale = names, fit.design.y_scale
    if var_name not in (None, name) or model is not None:
        raise ValueError(f"Leave var_name and model out: here the graphical lasso works on {name!r}.")
    return _Matrix(name, carried_over(equations.posterior), np.outer(scale, scale), name == "correlation")


def _own_matrix(posterior: xr.Dataset, name: str | None, model: pm.Model | None) -> _Matrix:
    """Columns that have the labels of the rows are put in the order of the rows."""
    if name is None:
        raise ValueError("For a model of your own, give var_name, the name of its precision matrix.")
    matrix = get_variable(posterior, name, "var_name")
    dims = [str(dim) for dim in matrix.dims if dim not in ("chain", "draw")]
    if len(dims) != 2 or matrix.sizes[dims[0]] != matrix.sizes[dims[1]]:
        raise ValueError(f"{name} must be a square matrix in each draw, but has sizes {dict(matrix.sizes)}.")
    rows, columns = map(matrix.get_index, dims)
    if set(rows) == set(columns) and not rows.equals(columns):
        posterior = select(posterior, dims[1], rows, "posterior")
    kept = without_dependents(posterior, [name], find_model(model, name), [])
    return _Matrix(name, posterior, stale=frozenset(str(key) for key in posterior if key not in kept))


def _group_and_source(idata: Result, matrix: _Matrix) -> tuple[xr.Dataset, xr.DataArray]:
    """The sparse group to add to, and the dense matrices of its draws."""
    dense, sparse = matrix.posterior[[matrix.name]], find_group(idata, SPARSE)
    if sparse is None:
        sparse = matrix.posterior.drop_attrs(deep=False)
    elif sparse.attrs.get("savs_median"):
        dense = median_draw(dense, precision=None if matrix.is_correlation else matrix.name)
    if not same_draws(dense, sparse):
        raise ValueError("posterior and posterior_sparse have different draws. Call sparsify.savs again.")
    sparse = ordered_like(ordered_like(sparse, dense), matrix.posterior.drop_dims(["chain", "draw"]))
    sparse = sparse.drop_vars(matrix.stale - set(sparsified(sparse)), errors="ignore")
    return sparse, sparse.get(DENSE_PRECISION, dense[matrix.name])


def _invert(matrices: np.ndarray) -> Floats:
    return np.asarray(np.linalg.inv(matrices), dtype=np.float64)


def _unit_diagonal(covariance: Floats) -> tuple[Floats, Floats]:
    """The correlation matrices, exactly symmetric, and the outer products of the standard deviations."""
    variance = covariance.diagonal(axis1=1, axis2=2)
    spread = np.sqrt(variance[:, :, None] * variance[:, None])
    return (covariance + covariance.mT) / (2 * spread), spread


def _solve(
    precision: Floats,
    units: Floats | float,
    penalty: float,
    exponent: float,
    converge: bool,
    cores: int,
    name: str,
) -> Floats:
    """Sparsify (draws, M, M). Multiplying by ``units`` puts them on the scale that the penalty sees."""
    sparse, diagonal = np.empty(precision.shape), np.arange(precision.shape[1])

    def work(rows: slice) -> None:
        dense = precision[rows] * units
        try:
            root = _invert(np.linalg.cholesky(dense))
        except np.linalg.LinAlgError:
            raise ValueError(f"Some draws of {name} are not positive definite.") from None
        if (np.abs(dense - dense.mT) > 1e-6 * _unit_diagonal(dense)[1]).any():
            raise ValueError(
                f"Some draws of {name} are not symmetric. Pass the matrix, not its Cholesky factor."
            )
        dense = (dense + dense.mT) / 2
        # Rescaled to unit variances the problem is the same, and the solver's tolerances need no units.
        correlation, spread = _unit_diagonal(root.mT @ root)
        rho = adaptive_penalty(dense, penalty, exponent) / spread
        rho[:, diagonal, diagonal] = np.inf
        omega = dense * spread
        if penalty and (failed := solve_draws(correlation, rho, omega, converge)) >= 0:
            raise RuntimeError(
                f"The graphical lasso failed on draw {rows.start + failed}, counted across chains: {name} is "
                "too close to singular. Raise penalty, or drop series that are sums of others."
            )
        sparse[rows] = omega / (spread * units)

    # Small matrices cost far more than their size suggests, so they too are split among the threads.
    for_chunks(work, len(precision), max(precision[0].size, 2_000), cores)
    return sparse
