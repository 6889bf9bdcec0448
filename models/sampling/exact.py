"""The result of a conjugate VAR, from exact draws or from those of ``pm.sample``."""

import numpy as np
import xarray as xr

from ..builders.recipe import ConjugateRecipe
from ..compat import Result, make_result
from ..components.volatility import ConstantVariance
from ..conjugate.draws import ExactDraws
from ..data.design import Design, Floats
from ..leave_one_out.closed_form import given_precision
from ..results.data_groups import constant_data, observed_data
from ..results.graph_variables import add_graph_variables


def exact_bytes(design: Design, count: int) -> int:
    """Memory that so many draws will take."""
    dates, variables = design.y.shape
    return 8 * count * (2 * variables * design.n_common + variables**2 + dates)


def draw_exact(
    recipe: ConjugateRecipe, *, draws: int, chains: int, cores: int, seed: int, log_likelihood: bool
) -> Result:
    """Independent draws. They are split into chains only because ArviZ expects it."""
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    drawn = recipe.form.draw(recipe.posterior, chains * draws, seed, cores)
    return add_graph_variables(make_result(_groups(recipe, drawn, coords, log_likelihood)))


def convert_exact(recipe: ConjugateRecipe, raw: xr.Dataset, *, closed_form: bool) -> Result:
    """Put the posterior of ``pm.sample`` into the layout of `draw_exact`.

    Without `closed_form`, something was added to the model, and what rests on that form is left out.
    """
    beta0, precision = (
        np.concatenate(raw[name].transpose("chain", "draw", ...).to_numpy())
        for name in ("beta0", "precision")
    )
    coords = {dim: raw[dim].to_numpy() for dim in ("chain", "draw")}
    drawn = ExactDraws(beta0, recipe.design.to_user_units(beta0), precision)
    groups = _groups(recipe, drawn, coords, closed_form)
    if not closed_form:
        for name in ("log_marginal_likelihood", "exact_loo"):
            groups["constant_data"][name] = groups["constant_data"][name] * np.nan
    return add_graph_variables(make_result(groups))


def _groups(
    recipe: ConjugateRecipe, drawn: ExactDraws, coords: dict[str, np.ndarray], log_likelihood: bool
) -> dict[str, xr.Dataset]:
    design, posterior = recipe.design, recipe.posterior

    def by_chain(values: Floats, *dims: str) -> xr.DataArray:
        split = values.reshape(len(coords["chain"]), -1, *values.shape[1:])
        return xr.DataArray(split, dims=("chain", "draw", *dims))

    constant, names = constant_data(design, ConstantVariance._law, drifting=False), np.array(design.variables)
    groups = {
        "posterior": xr.Dataset(
            {
                "beta0": by_chain(drawn.beta0, "coefficient"),
                "beta": by_chain(drawn.beta, "coefficient"),
                "precision": by_chain(drawn.precision, "variable", "variable_2"),
            },
            {**coords, **constant["column_index"].coords, "variable": names, "variable_2": names},
        ),
        "observed_data": observed_data(design),
        "constant_data": constant.assign(
            tightness=posterior.tightness,
            own_lag_mean=("variable", posterior.own_lag_mean.copy()),
            residual_scale=("variable", posterior.residual_scale.copy()),
            log_marginal_likelihood=posterior.log_marginal_likelihood,
            exact_loo=("time", posterior.exact_loo.copy()),
        ).assign_attrs(
            prior=repr(recipe.prior),
            intercept_variance=posterior.intercept_variance,
            covariance_degrees=posterior.prior_degrees,
        ),
    }
    if log_likelihood:
        terms = by_chain(given_precision(posterior, drawn.precision), "time")
        groups["log_likelihood"] = xr.Dataset({"y": terms}, {**coords, "time": design.time})
    return groups
