"""Signal adaptive variable selection, draw by draw."""

from typing import Any

import numpy as np

from ..models.kinds import Floats
from .checks import check_flags, check_number
from .chunks import check_cores
from .compat import Result
from .components import choose, components_of
from .fit import Fit
from .group import get_posterior
from .targets import checked_step_cost, on_builder, on_components, on_regression, store, target_of
from .threshold import Threshold
from .user_model import Regression


def savs(
    idata: Result,
    *,
    penalty: Any = 1.0,
    exponent: float = 2.0,
    weighted: bool | None = None,
    lagwise: bool | None = None,
    converge: bool = False,
    center: bool = False,
    median: bool = False,
    redraw_variance: bool = False,
    var_name: str | None = None,
    X: Any = None,
    sigma: Any = None,
    model: Any = None,
    cores: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    step_cost: float | None = None,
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
    center : bool, default False
        Take a path's weighted mean for its constant part, in place of its start. A coefficient whose
        drift is dropped then keeps its average.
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
    step_cost : float, optional
        Under ``increments=``, each path is cut into the steps that earn this much, by default 8, as in
        `project`. The threshold then applies to the constant parts alone.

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
    target = target_of(idata, "savs", var_name, X, sigma, model)
    exponent, cores = check_number(exponent, "exponent"), check_cores(cores)
    step_cost = checked_step_cost(idata, target, step_cost)
    optional = {
        name: flag for name, flag in (("weighted", weighted), ("lagwise", lagwise)) if flag is not None
    }
    check_flags(converge=converge, center=center, median=median, redraw_variance=redraw_variance, **optional)

    if target == "components":
        _refuse("the components of yours", lagwise=lagwise, redraw_variance=redraw_variance, median=median)
        chosen = choose(components_of(idata) or [], var_name)
        if np.ndim(penalty) and len(chosen) > 1:
            raise ValueError("A penalty for each coefficient is for one component: name it with var_name.")
        rule = Threshold(penalty, exponent, weighted is not False, converge, center, step_cost=step_cost)
        outcome, remedy = on_components(idata, chosen, rule, cores), _own_remedy(True, converge)
    elif target == "builder":
        fit = Fit(idata)
        conjugate = fit.model.has_precision
        weighted = not conjugate if weighted is None else weighted
        lagwise = conjugate if lagwise is None else lagwise
        factors = (_lagwise_factors(fit) if lagwise else 1.0) * (1.0 - fit.unshrunk)
        rule = Threshold(
            penalty,
            exponent,
            weighted,
            converge,
            center and "sqrt_theta" in fit.posterior,
            factors,
            step_cost,
        )
        rng = np.random.default_rng(random_seed) if redraw_variance else None
        outcome, remedy = on_builder(idata, fit, rule, cores, median=median, rng=rng), _remedy(fit, rule)
    else:
        _check_weights(sigma, weighted)
        _refuse("var_name", lagwise=lagwise, redraw_variance=redraw_variance)
        rule = Threshold(penalty, exponent, sigma is not None, converge, center)
        regression = Regression(get_posterior(idata), str(var_name), X, sigma)
        outcome = on_regression(idata, regression, model, rule, cores, median=median)
        remedy = _own_remedy(rule.weighted, converge)

    flags = {"weighted": rule.weighted, "lagwise": bool(lagwise), "converge": converge, "center": center}
    flags |= {"median": median, "redraw_variance": redraw_variance}
    settings = {
        "penalty": float(penalty) if np.ndim(penalty) == 0 else "by coefficient",
        "exponent": exponent,
        "step_cost": step_cost,
    }
    store(idata, outcome, "savs", settings | {name: int(flag) for name, flag in flags.items()})
    if median:
        remedy += " Leave median=True out too: the medians of correlated coefficients need not fit together."
    outcome.loss.warn_if_large("savs", remedy)
    return idata


def _lagwise_factors(fit: Fit) -> Floats:
    """Equation 14 of Hauzenberger, Huber and Onorante (2021). Terms that it leaves out get 1."""
    if fit.constant.attrs["kind"] != "var":
        raise ValueError("lagwise=True is for VARs. In a regression, give a penalty for each coefficient.")
    variables = len(fit.equations)
    own = (fit.column - fit.first_lag) % variables == fit.equation
    factors = np.where(fit.lag > 0, (fit.lag - own) ** 2, 1.0)
    if fit.intercept:
        factors[fit.column == 0] = 0.0
    return factors


def _remedy(fit: Fit, rule: Threshold) -> str:
    """What lowers a large loss, given the options that are in use."""
    if rule.weighted and rule.converge:
        return "Divide penalty by 10."
    options = "converge=True" if rule.weighted else "weighted=True, converge=True"
    refit = "" if fit.has_all_dates else "sample with keep_paths=True and "
    return (
        "This is usual for series in levels, whose lags are nearly collinear. So that the surviving "
        f"coefficients make up for the dropped ones, {refit}pass {options} and a tenth of the penalty. "
        "Or use sparsify.project, which always refits them."
    )


def _own_remedy(weighted: bool, converge: bool) -> str:
    """The same for a user's regression."""
    options = ["sigma"] * (not weighted) + ["converge=True"] * (not converge)
    change = f"Pass {' and '.join(options)}, or divide" if options else "Divide"
    return f"{change} penalty by 10. If the columns of X are not standardised, fit again with them so."


def _check_weights(sigma: Any, weighted: bool | None) -> None:
    if weighted is not None and weighted != (sigma is not None):
        raise ValueError(
            "In a regression of your own the weights come from sigma, the error's standard deviation: "
            "give it for weighted=True, and leave it out for weighted=False."
        )


def _refuse(other: str, **flags: Any) -> None:
    for name, flag in flags.items():
        if flag:
            raise ValueError(f"{name}=True is for shrinkzoo's own models, and cannot go with {other}.")
