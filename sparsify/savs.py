"""Signal adaptive variable selection, draw by draw."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .checks import check_flags, check_number, penalty_vector
from .chunks import check_cores
from .coefficients import Rule, lagwise_factors, sparse_coefficients
from .compat import Result, get_group, set_sparse
from .components import choose, components_of, made_consistent, sparse_components
from .dependents import find_model, without_dependents
from .fit import Fit
from .group import (
    DENSE_PRECISION,
    builders_part,
    carried_over,
    earlier_results,
    get_posterior,
    with_log_variance,
)
from .labels import is_shrinkzoo
from .loss import coefficient_loss
from .median import median_draw, median_model
from .user_model import Regression
from .variance import check_redraw, redraw_log_variance, redraw_precision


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
    model: Any = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Result:
    """Set the negligible coefficients of every draw to exactly zero, in the group ``posterior_sparse``.

    A constant part or drift ``a`` with column ``z`` becomes ``sign(a) max(|a| - kappa / ||z||^2, 0)``,
    where ``kappa = penalty / |a|^exponent`` (Ray and Bhattacharya, 2018; Huber, Koop and Onorante, 2019).
    The paths are rebuilt from the sparse values. The other groups are left as they are.

    The fit given up is recorded in the group's attributes ``savs_loss`` and ``savs_loss_by_equation``, as
    a Kullback-Leibler divergence a date. Above 0.5 in any equation there is a warning, with a remedy.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result of `models.sample`, or of any PyMC regression if ``var_name`` and ``X`` are given. Of your
        own model, each component of coefficients is sparsified, with its Fisher information for weights.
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
        Without ``X``, the one component to sparsify.
    X : array, DataFrame or DataArray, optional
        The (observations, coefficients) matrix that ``var_name`` multiplies.
    sigma : str, float or array, optional
        The error standard deviation of your own regression: a variable's name, or known values.
    model : pm.Model, optional
        Your own model; by default the one in context. The group leaves out the Deterministics that it
        computes from ``var_name``. Without it, only those are left out that the draws give away.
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

    With coefficients that are not one of our components:

    >>> sparsify.savs(idata, var_name="beta", X=X, sigma="sigma")
    """
    posterior = get_posterior(idata)
    exponent, cores = check_number(exponent, "exponent"), check_cores(cores)
    optional = {
        name: flag for name, flag in (("weighted", weighted), ("lagwise", lagwise)) if flag is not None
    }
    check_flags(converge=converge, median=median, redraw_variance=redraw_variance, **optional)

    components = components_of(idata)
    described = X is None and (components is not None or (var_name is None and is_shrinkzoo(idata)))
    if described and sigma is not None:
        raise ValueError("sigma goes with var_name and X. A shrinkzoo result holds its own variances.")
    if described and model is not None:
        raise ValueError("model goes with var_name and X. A shrinkzoo result describes its own model.")

    if described and components is not None:
        _refuse("the components of yours", lagwise=lagwise, redraw_variance=redraw_variance, median=median)
        weighted = weighted is not False
        options = {"exponent": exponent, "weighted": weighted, "converge": converge, "cores": cores}
        variables, loss = sparse_components(
            idata, posterior, choose(components, var_name), penalty, **options
        )
        sparse, written = posterior.assign(variables), list(map(str, variables))
        earlier, remedy = earlier_results(idata, sparse, written, {}), _own_remedy(True, converge)
    elif described:
        fit = Fit(idata)
        conjugate = fit.model.has_precision
        weighted = not conjugate if weighted is None else weighted
        lagwise = conjugate if lagwise is None else lagwise
        if lagwise and fit.constant.attrs["kind"] != "var":
            raise ValueError(
                "lagwise=True is for VARs. In a regression, give a penalty for each coefficient."
            )
        scale = penalty_vector(penalty, fit.labels)
        rule = Rule(scale * lagwise_factors(fit) if lagwise else scale, scale, exponent, weighted, converge)
        rng = np.random.default_rng(random_seed) if redraw_variance else None
        sparse, written = _shrinkzoo_model(fit, rule, median, rng, cores)
        earlier = earlier_results(idata, sparse, written, fit.order)
        loss, remedy = coefficient_loss(fit, sparse, median), _remedy(fit, rule)
    else:
        _check_user_model(var_name, X, sigma, weighted, lagwise=lagwise, redraw_variance=redraw_variance)
        assert var_name is not None
        weighted, written, model = sigma is not None, [var_name], find_model(model, var_name)
        regression = Regression(posterior, var_name, X, sigma)
        coefficients = regression.sparse(penalty, exponent, converge, median, cores)
        earlier = earlier_results(idata, coefficients.to_dataset(), written, {})
        if is_shrinkzoo(idata):
            posterior = builders_part(posterior, get_group(idata, "constant_data"), also=[var_name, *earlier])
        sparse = without_dependents(posterior, [var_name, *map(str, earlier)], model, regression.fitted)
        sparse = (median_draw(sparse) if median else sparse).assign(
            {var_name: regression.as_given(coefficients)}
        )
        loss, remedy = regression.loss(coefficients, median), _own_remedy(weighted, converge)

    sparse.attrs = {
        "savs_penalty": float(penalty) if np.ndim(penalty) == 0 else "by coefficient",
        "savs_exponent": exponent,
        "savs_weighted": int(weighted),
        "savs_lagwise": int(bool(lagwise)),
        "savs_converge": int(converge),
        "savs_median": int(median),
        "savs_redraw_variance": int(redraw_variance),
    }
    sparse = sparse.assign(earlier).assign_attrs(earlier.attrs | loss.attributes("savs"))
    if components is not None:
        sparse = made_consistent(sparse, posterior, components, [*written, *map(str, earlier)])
    set_sparse(idata, sparse.assign_attrs(sparsified=json.dumps([*written, *earlier])))
    if median:
        remedy += " Leave median=True out too: the medians of correlated coefficients need not fit together."
    loss.warn_if_large("savs", remedy)
    return idata


def _shrinkzoo_model(
    fit: Fit, rule: Rule, median: bool, rng: np.random.Generator | None, cores: int
) -> tuple[xr.Dataset, list[str]]:
    """The sparse group and the names of its sparse variables. With ``rng``, the variance is redrawn."""
    if rng is not None:
        check_redraw(fit, fit.posterior)
    posterior = median_model(fit) if median else fit.posterior
    coefficients = sparse_coefficients(fit, posterior, rule, cores)
    sparse = carried_over(posterior, fit.constant).assign(coefficients)
    if rng is not None and fit.model.has_precision:
        sparse["precision"] = redraw_precision(fit, sparse, rng)
        sparse[DENSE_PRECISION] = sparse["precision"]
    elif rng is not None:
        sparse = with_log_variance(sparse, redraw_log_variance(fit, sparse, rng, cores))
    return sparse, list(coefficients)


def _remedy(fit: Fit, rule: Rule) -> str:
    """What lowers a large loss, given the options that are in use."""
    if rule.weighted and rule.converge:
        return "Divide penalty by 10."
    options = "converge=True" if rule.weighted else "weighted=True, converge=True"
    refit = "" if fit.has_all_dates else "sample with keep_paths=True and "
    return (
        "This is usual for series in levels, whose lags are nearly collinear. So that the surviving "
        f"coefficients make up for the dropped ones, {refit}pass {options} and a tenth of the penalty."
    )


def _own_remedy(weighted: bool, converge: bool) -> str:
    """The same for a user's regression."""
    options = ["sigma"] * (not weighted) + ["converge=True"] * (not converge)
    change = f"Pass {' and '.join(options)}, or divide" if options else "Divide"
    return f"{change} penalty by 10. If the columns of X are not standardised, fit again with them so."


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
    _refuse("var_name", **ours)


def _refuse(other: str, **flags: Any) -> None:
    for name, flag in flags.items():
        if flag:
            raise ValueError(f"{name}=True is for shrinkzoo's own models, and cannot go with {other}.")
