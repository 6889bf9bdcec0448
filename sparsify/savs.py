"""Signal adaptive variable selection, draw by draw."""

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike

from ..models.checks import check_flag
from ..models.compat import Result
from ..models.kinds import Seed, Table
from .checks import non_negative
from .chunks import check_cores
from .targets import target_of
from .threshold import Threshold
from .user_model import Sigma


def savs(
    idata: Result,
    *,
    penalty: ArrayLike = 1.0,
    exponent: float = 2.0,
    weighted: bool | None = None,
    lagwise: bool | None = None,
    converge: bool = False,
    center: bool = False,
    median: bool = False,
    redraw_variance: bool = False,
    var_name: str | None = None,
    X: Table = None,
    sigma: Sigma = None,
    model: pm.Model | None = None,
    cores: int | None = None,
    random_seed: Seed = None,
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
    exponent, cores = non_negative(exponent, "exponent"), check_cores(cores)
    flags = {"converge": converge, "center": center, "median": median, "redraw_variance": redraw_variance}
    optional = {"weighted": weighted, "lagwise": lagwise}
    for name, flag in (flags | {name: flag for name, flag in optional.items() if flag is not None}).items():
        check_flag(flag, name)
    target = target_of(idata, "savs", var_name, X, sigma, model)
    if np.ndim(penalty) and len(target.coefficients) > 1:
        raise ValueError("A penalty for each coefficient is for one component: name it with var_name.")
    lagwise = target.lagwise if lagwise is None else lagwise
    rule = Threshold(
        penalty,
        exponent,
        weighted=target.is_weighted(weighted),
        converge=converge,
        center=center and any(coefficients.drift for coefficients in target.coefficients),
        factors=target.penalty_factors(lagwise),
        step_cost=target.checked_step_cost(step_cost),
    )
    rng = np.random.default_rng(random_seed) if redraw_variance else None
    found = target.sparsify(rule, cores, median=median, rng=rng)

    flags = {"weighted": rule.weighted, "lagwise": lagwise, **flags}
    settings = {
        "penalty": "by coefficient" if np.ndim(penalty) else float(np.asarray(penalty)),
        "exponent": exponent,
        "step_cost": rule.step_cost,
    }
    target.store(found, "savs", settings | {name: int(flag) for name, flag in flags.items()})
    remedy = target.remedy(rule)
    if median:
        remedy += " Leave median=True out too: the medians of correlated coefficients need not fit together."
    found.loss.warn_if_large("savs", remedy)
    return idata
