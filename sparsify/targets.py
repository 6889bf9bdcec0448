"""Apply a rule to one of the three things that can be sparsified, and store what comes of it."""

import json
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from .checks import check_number
from .coefficients import sparse_coefficients
from .compat import Result, get_group, set_sparse
from .components import Component, components_of, made_consistent, sparse_components
from .dependents import find_model, without_dependents
from .description import describe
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
from .loss import Loss, coefficient_loss
from .median import median_draw, median_model
from .rule import Rule
from .user_model import Regression
from .variance import check_redraw, redraw_log_variance, redraw_precision


class Outcome(NamedTuple):
    sparse: xr.Dataset
    written: list[str]
    earlier: xr.Dataset  # The variables of earlier calls that still hold.
    loss: Loss


def target_of(
    idata: Result, method: str, var_name: str | None, X: Any, sigma: Any, model: Any
) -> Literal["components", "builder", "regression"]:
    """The components of a user's model, a builder's coefficients, or a variable that multiplies X."""
    get_posterior(idata)
    has_components = components_of(idata) is not None
    if X is None and (has_components or (var_name is None and is_shrinkzoo(idata))):
        if sigma is not None:
            raise ValueError("sigma goes with var_name and X. A shrinkzoo result holds its own variances.")
        if model is not None:
            raise ValueError("model goes with var_name and X. A shrinkzoo result describes its own model.")
        return "components" if has_components else "builder"
    if var_name is None or X is None:
        raise ValueError(
            f"For a regression of your own, give both var_name and X, as in {method}(idata, var_name='beta', "
            "X=X). For a shrinkzoo model give neither, and pass the output of pm.sample through "
            "models.as_result first."
        )
    return "regression"


def checked_step_cost(idata: Result, target: str, step_cost: float | None) -> float | None:
    if step_cost is None:
        return None
    if target == "builder":
        stepping = bool(describe(get_group(idata, "constant_data")).increment_variables)
    else:
        stepping = target == "components" and any(c.increments for c in components_of(idata) or ())
    if not stepping:
        raise ValueError("step_cost has no effect on a model without increments=.")
    return check_number(step_cost, "step_cost")


def on_components(idata: Result, chosen: list[Component], rule: Rule, cores: int) -> Outcome:
    posterior = get_posterior(idata)
    variables, loss = sparse_components(idata, posterior, chosen, rule, cores)
    sparse, written = posterior.assign(variables), list(map(str, variables))
    return Outcome(sparse, written, earlier_results(idata, sparse, written, {}), loss)


def on_builder(
    idata: Result,
    fit: Fit,
    rule: Rule,
    cores: int,
    *,
    median: bool = False,
    rng: np.random.Generator | None = None,
) -> Outcome:
    """With ``rng``, the variance is redrawn."""
    rule = rule.for_coefficients(fit.labels)
    if rng is not None:
        check_redraw(fit, fit.posterior)
    posterior = median_model(fit) if median else fit.posterior
    coefficients = sparse_coefficients(fit, posterior, rule, cores)
    sparse, written = carried_over(posterior, fit.constant).assign(coefficients), list(coefficients)
    if rng is not None and fit.model.has_precision:
        sparse["precision"] = redraw_precision(fit, sparse, rng)
        sparse[DENSE_PRECISION] = sparse["precision"]
    elif rng is not None:
        sparse = with_log_variance(sparse, redraw_log_variance(fit, sparse, rng, cores))
    earlier = earlier_results(idata, sparse, written, fit.order)
    return Outcome(sparse, written, earlier, coefficient_loss(fit, sparse, median))


def on_regression(
    idata: Result, regression: Regression, model: Any, rule: Rule, cores: int, *, median: bool = False
) -> Outcome:
    posterior, name = regression.posterior, regression.name
    model = find_model(model, name)
    coefficients = regression.sparse(rule, median, cores)
    earlier = earlier_results(idata, coefficients.to_dataset(), [name], {})
    if is_shrinkzoo(idata):
        posterior = builders_part(posterior, get_group(idata, "constant_data"), also=[name, *earlier])
    sparse = without_dependents(posterior, [name, *map(str, earlier)], model, regression.fitted)
    sparse = (median_draw(sparse) if median else sparse).assign({name: regression.as_given(coefficients)})
    return Outcome(sparse, [name], earlier, regression.loss(coefficients, median))


def store(idata: Result, outcome: Outcome, method: str, settings: dict[str, Any]) -> None:
    """As ``posterior_sparse``, with the settings and the loss among its attributes."""
    sparse, written, earlier, loss = outcome
    sparse.attrs = {f"{method}_{name}": value for name, value in settings.items() if value is not None}
    sparse = sparse.assign(earlier).assign_attrs(earlier.attrs | loss.attributes(method))
    names = [*written, *map(str, earlier)]
    if (components := components_of(idata)) is not None:
        sparse = made_consistent(sparse, get_posterior(idata), components, names)
    set_sparse(idata, sparse.assign_attrs(sparsified=json.dumps(names)))
