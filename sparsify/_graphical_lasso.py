"""The adaptive graphical lasso, draw by draw."""

import json
from typing import Any

import numpy as np

from ._chunks import check_cores, for_chunks
from ._compat import SPARSE, Result, find_group, get_group, set_sparse
from ._fit import flat_draws, is_shrinkzoo, like
from ._group import DENSE_PRECISION, carried_over, median_draw, same_draws, sparsified
from ._rule import Floats, adaptive_penalty, check_finite, check_flags, check_number
from ._user_model import get_variable


def graphical_lasso(
    idata: Result,
    *,
    penalty: float = 0.1,
    exponent: float = 0.5,
    converge: bool = True,
    var_name: str | None = None,
    cores: int | None = None,
) -> Result:
    """Set the weak links of every draw's precision matrix to exactly zero, in ``posterior_sparse``.

    For a draw with covariance S and precision P, the sparse precision minimises ``tr(Omega S) - log det
    Omega + sum_{i != j} rho_ij |omega_ij|`` with ``rho_ij = penalty / |p_ij|^exponent`` (Hauzenberger, Huber
    and Onorante, 2021). It is always positive definite. The coefficients that `savs` gave are kept; after
    its ``redraw_variance`` or ``median``, this works on the redrawn precision or on the one point.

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
    cores, posterior = check_cores(cores), get_group(idata, "posterior")
    name, scale = _target(idata, var_name)
    dense, sparse = posterior[[get_variable(posterior, name, "var_name").name]], find_group(idata, SPARSE)
    if sparse is None:
        sparse = carried_over(posterior) if is_shrinkzoo(idata) else posterior
        sparse = sparse.drop_attrs(deep=False)
    elif sparse.attrs.get("savs_median"):
        dense = median_draw(dense, precision=name)
    if not same_draws(dense, sparse):
        raise ValueError("posterior and posterior_sparse have different draws. Call sparsify.savs again.")
    source = sparse.get(DENSE_PRECISION, dense[name])
    dims = [str(dim) for dim in source.dims if dim not in ("chain", "draw")]
    if len(dims) != 2 or source.sizes[dims[0]] != source.sizes[dims[1]]:
        raise ValueError(f"{name} must be a square matrix in each draw, but has sizes {dict(source.sizes)}.")
    matrices = flat_draws(source, *dims)
    check_finite(matrices, name)

    if name == "correlation" and is_shrinkzoo(idata):
        inverse = _solve(_invert(matrices), 1.0, penalty, exponent, converge, cores, name)
        # The solution keeps the variances at one only at convergence, and then only to a tolerance.
        correlation, spread = _unit_diagonal(_invert(inverse))
        new = {"correlation": correlation, "inverse_correlation": inverse * spread}
    else:
        new = {name: _solve(matrices, np.outer(scale, scale), penalty, exponent, converge, cores, name)}
    sparse = sparse.assign({key: like(source, values, *dims) for key, values in new.items()})
    attrs = {
        "sparsified": json.dumps(list(dict.fromkeys([*sparsified(sparse), *new]))),
        "graphical_lasso_variables": json.dumps(list(new)),
        "graphical_lasso_penalty": penalty,
        "graphical_lasso_exponent": exponent,
        "graphical_lasso_converge": int(converge),
    }
    set_sparse(idata, sparse.assign_attrs(attrs))
    return idata


def _target(idata: Result, var_name: str | None) -> tuple[str, Floats]:
    """The variable to sparsify, and the standard deviations by which its data were divided."""
    if not is_shrinkzoo(idata):
        if var_name is None:
            raise ValueError("For a model of your own, give var_name, the name of its precision matrix.")
        return var_name, np.ones(1)
    constant = get_group(idata, "constant_data")
    name = {"conjugate": "precision", "correlation": "correlation"}.get(constant.attrs["form"])
    if name is None:
        raise ValueError(
            "graphical_lasso needs models.conjugate_var or form='correlation'. In the other forms the "
            "covariance terms are the .L0 coefficients, which sparsify.savs sets to zero."
        )
    if var_name not in (None, name):
        raise ValueError(f"Leave var_name out: in this model the graphical lasso works on {name!r}.")
    return name, constant["y_scale"].to_numpy()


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
    from ._glasso_kernels import solve_draws  # Numba takes a second to import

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
