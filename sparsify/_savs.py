"""Signal adaptive variable selection, draw by draw."""

from typing import Any

import numpy as np
import xarray as xr

from ._chunks import check_cores
from ._coefficients import Rule, lagwise_factors, sparse_coefficients
from ._compat import Result, get_group, set_sparse
from ._fit import Fit, is_shrinkzoo
from ._group import DENSE_PRECISION, carried_over, keep_earlier, median_draw
from ._rule import check_flags, check_number, penalty_vector
from ._user_model import sparse_regression
from ._variance import check_redraw, redraw_log_variance, redraw_precision


def savs(
    idata: Result,
    *,
    penalty: Any = 1.0,
    exponent: float = 2.0,
    weighted: bool | None = None,
    lagwise: bool | None = None,
    converge: bool = False,
    median: bool = False,
    redraw_variance: bool = False,
    var_name: str | None = None,
    X: Any = None,
    sigma: Any = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Result:
    """Set the negligible coefficients of every draw to exactly zero, in the group ``posterior_sparse``.

    A constant part or drift ``a`` with column ``z`` becomes ``sign(a) max(|a| - kappa / ||z||^2, 0)``,
    where ``kappa = penalty / |a|^exponent`` (Ray and Bhattacharya, 2018; Huber, Koop and Onorante, 2019).
    The paths are rebuilt from the sparse values. The other groups are left as they are.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result of `models.sample`, or of any PyMC regression if ``var_name`` and ``X`` are given.
    penalty : float, array or Series, default 1
        The penalty's scale: one number, or one for each coefficient. Zero exempts a coefficient.
    exponent : float, default 2
        How fast the penalty grows as a coefficient nears zero.
    weighted : bool, optional
        Divide each row of ``z`` by the error standard deviation of that draw and date. By default True,
        except for `models.conjugate_var`, whose paper does not weight, and for your own regression
        without ``sigma``.
    lagwise : bool, optional
        In a VAR, multiply the penalty on constant parts by ``l^2`` at lag l of other variables, by
        ``(l - 1)^2`` at own lags and by 0 for intercepts (Hauzenberger, Huber and Onorante, 2021).
        By default True for `models.conjugate_var` only.
    converge : bool, default False
        Run coordinate descent to convergence, in place of one threshold for each coefficient.
    median : bool, default False
        Sparsify the posterior median alone. The group then has one chain of one draw.
    redraw_variance : bool, default False
        Draw the error variance again, given the sparse coefficients. Needs `models.ConstantVariance`
        or `models.conjugate_var`.
    var_name : str, optional
        The coefficients of your own regression. Any further dims index separate regressions on ``X``.
    X : array, DataFrame or DataArray, optional
        The (observations, coefficients) matrix that ``var_name`` multiplies.
    sigma : str, float or array, optional
        The error standard deviation of your own regression: a variable's name, or known values.
    cores : int, optional
        Threads to use; all by default. The result does not depend on it.
    random_seed : int or Generator, optional
        Seed for ``redraw_variance``.

    Returns
    -------
    InferenceData or DataTree
        ``idata`` itself, with the group added or replaced.

    Examples
    --------
    >>> idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2))
    >>> sparsify.savs(idata)
    >>> sparsify.inclusion_probabilities(idata)

    With a model of your own:

    >>> sparsify.savs(idata, var_name="beta", X=X, sigma="sigma")
    """
    posterior = get_group(idata, "posterior")
    exponent, cores = check_number(exponent, "exponent"), check_cores(cores)
    optional = {
        name: flag for name, flag in (("weighted", weighted), ("lagwise", lagwise)) if flag is not None
    }
    check_flags(converge=converge, median=median, redraw_variance=redraw_variance, **optional)
    if not posterior.sizes.get("chain") or not posterior.sizes.get("draw"):
        raise ValueError("The posterior needs the dims chain and draw, with at least one draw.")

    if var_name is None and X is None and is_shrinkzoo(idata):
        if sigma is not None:
            raise ValueError("sigma goes with var_name and X. A shrinkzoo result holds its own variances.")
        fit = Fit(idata)
        conjugate = fit.form == "conjugate"
        weighted = not conjugate if weighted is None else weighted
        lagwise = conjugate if lagwise is None else lagwise
        if lagwise and fit.constant.attrs["kind"] != "var":
            raise ValueError(
                "lagwise=True is for VARs. In a regression, give a penalty for each coefficient."
            )
        if not posterior.get_index("coefficient").equals(fit.labels):
            raise ValueError("The posterior lacks some coefficients. Sparsify first, and select afterwards.")
        scale = penalty_vector(penalty, fit.labels)
        rule = Rule(scale * lagwise_factors(fit) if lagwise else scale, scale, exponent, weighted, converge)
        rng = np.random.default_rng(random_seed) if redraw_variance else None
        sparse, written = _shrinkzoo_model(fit, posterior, rule, median, rng, cores)
    else:
        _check_user_model(var_name, X, sigma, weighted, lagwise=lagwise, redraw_variance=redraw_variance)
        assert var_name is not None
        weighted = sigma is not None
        source = median_draw(posterior) if median else posterior
        sparse = sparse_regression(source, var_name, X, sigma, penalty, exponent, converge, cores)
        written = [var_name]

    sparse.attrs = {
        "savs_penalty": float(penalty) if np.ndim(penalty) == 0 else "by coefficient",
        "savs_exponent": exponent,
        "savs_weighted": int(weighted),
        "savs_lagwise": int(bool(lagwise)),
        "savs_converge": int(converge),
        "savs_median": int(median),
        "savs_redraw_variance": int(redraw_variance),
    }
    set_sparse(idata, keep_earlier(idata, sparse, written))
    return idata


def _shrinkzoo_model(
    fit: Fit, posterior: xr.Dataset, rule: Rule, median: bool, rng: np.random.Generator | None, cores: int
) -> tuple[xr.Dataset, list[str]]:
    """The sparse group and the names of its sparse variables. With ``rng``, the variance is redrawn."""
    if rng is not None:
        check_redraw(fit, posterior)
    if median:
        if "sqrt_theta" in posterior:
            posterior = posterior.assign(sqrt_theta=abs(posterior["sqrt_theta"]))
        posterior = median_draw(posterior)
    coefficients = sparse_coefficients(fit, posterior, rule, cores)
    sparse = carried_over(posterior).assign(coefficients)
    if rng is not None and fit.form == "conjugate":
        sparse["precision"] = redraw_precision(fit, sparse, rng)
        sparse[DENSE_PRECISION] = sparse["precision"]
    elif rng is not None:
        sparse["log_variance"] = redraw_log_variance(fit, sparse, rng, cores)
    return sparse, list(coefficients)


def _check_user_model(var_name: str | None, X: Any, sigma: Any, weighted: bool | None, **ours: Any) -> None:
    if var_name is None or X is None:
        raise ValueError(
            "For a regression of your own, give both var_name and X, as in savs(idata, var_name='beta', "
            "X=X). For a shrinkzoo model give neither, and pass the output of pm.sample through "
            "models.as_result first."
        )
    if weighted is not None and weighted != (sigma is not None):
        raise ValueError(
            "In a regression of your own the weights come from sigma, the error's standard deviation: "
            "give it for weighted=True, and leave it out for weighted=False."
        )
    for name, flag in ours.items():
        if flag:
            raise ValueError(f"{name}=True is for shrinkzoo's own models, and cannot go with var_name.")
