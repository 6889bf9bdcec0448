"""The adaptive graphical lasso, draw by draw."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..models.kinds import Floats
from .checks import check_finite, check_flags, check_number
from .chunks import check_cores, for_chunks
from .compat import SPARSE, Result, find_group, set_sparse
from .dependents import find_model, without_dependents
from .fit import Fit, flat_draws, like, spaced
from .group import DENSE_PRECISION, carried_over, get_posterior, ordered_like, same_draws, sparsified
from .labels import Labels, in_order, is_shrinkzoo
from .loss import DRAWS, Loss, precision_loss
from .median import median_draw
from .threshold import adaptive_penalty
from .user_model import get_variable

_REMEDY = (
    "Strongly correlated errors, or small ones as in levels, need a lighter penalty: pass exponent=1, which "
    "frees it of units, and a tenth of the penalty."
)


def graphical_lasso(
    idata: Result,
    *,
    penalty: float = 0.1,
    exponent: float = 0.5,
    converge: bool = True,
    var_name: str | None = None,
    model: Any = None,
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
    penalty, exponent = check_number(penalty, "penalty"), check_number(exponent, "exponent")
    check_flags(converge=converge)
    cores, posterior = check_cores(cores), get_posterior(idata)
    order: Labels
    if ours := is_shrinkzoo(idata):
        fit = Fit(idata)
        name, scale, order = _builders_matrix(fit, var_name, model), fit.y_scale, fit.order
        posterior = carried_over(fit.posterior, fit.constant)
    elif var_name is None:
        raise ValueError("For a model of your own, give var_name, the name of its precision matrix.")
    else:
        name, scale, order = var_name, np.ones(1), _columns_like_rows(posterior, var_name)
        posterior, model = in_order(posterior, "posterior", order), find_model(model, name)

    dense, sparse = posterior[[name]], find_group(idata, SPARSE)
    if sparse is None:
        sparse = posterior.drop_attrs(deep=False)
    elif sparse.attrs.get("savs_median"):
        dense = median_draw(dense, precision=None if ours and name == "correlation" else name)
    if not same_draws(dense, sparse):
        raise ValueError("posterior and posterior_sparse have different draws. Call sparsify.savs again.")
    sparse = ordered_like(sparse, dense, order)
    if not ours:
        kept = without_dependents(posterior, [name], model, [])
        sparse = sparse.drop_vars({*posterior} - {*kept, *sparsified(sparse)}, errors="ignore")

    source = sparse.get(DENSE_PRECISION, dense[name])
    dims = [str(dim) for dim in source.dims if dim not in ("chain", "draw")]
    matrices = flat_draws(source, *dims)
    check_finite(matrices, name)
    if ours and name == "correlation":
        matrices = _invert(matrices)
        # The solution keeps the variances at one only at convergence, and then only to a tolerance.
        inverse = _solve(matrices, 1.0, penalty, exponent, converge, cores, name)
        correlation, spread = _unit_diagonal(_invert(inverse))
        precision = inverse * spread
        new = {"correlation": correlation, "inverse_correlation": precision}
    else:
        precision = _solve(matrices, np.outer(scale, scale), penalty, exponent, converge, cores, name)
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


def _builders_matrix(fit: Fit, var_name: str | None, model: Any) -> str:
    """The variable to sparsify in a shrinkzoo result."""
    if fit.model.has_factors:
        raise ValueError(
            "graphical_lasso is not available for form='factor', whose precision changes by date."
        )
    if (name := fit.model.error_matrix) is None:
        raise ValueError(
            "graphical_lasso needs models.conjugate_var or form='correlation'. In the other forms the "
            "covariance terms are the .L0 coefficients, which sparsify.savs sets to zero."
        )
    if var_name not in (None, name) or model is not None:
        raise ValueError(f"Leave var_name and model out: here the graphical lasso works on {name!r}.")
    return name


def _columns_like_rows(posterior: xr.Dataset, name: str) -> Labels:
    """The order for the columns of a user's matrix, where they have the labels of its rows."""
    matrix = get_variable(posterior, name, "var_name")
    dims = [str(dim) for dim in matrix.dims if dim not in ("chain", "draw")]
    if len(dims) != 2 or matrix.sizes[dims[0]] != matrix.sizes[dims[1]]:
        raise ValueError(f"{name} must be a square matrix in each draw, but has sizes {dict(matrix.sizes)}.")
    rows, columns = map(matrix.get_index, dims)
    return {dims[1]: rows} if set(rows) == set(columns) and not rows.equals(columns) else {}


def _invert(matrices: Any) -> Floats:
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
    from .glasso_kernels import solve_draws  # Numba takes a second to import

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
