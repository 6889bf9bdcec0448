"""What `sample` needs to draw from a conjugate VAR, and the layout of its result."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..builders.recipe import recipe_of
from ..compat import Result, make_result
from ..conjugate.draws import draw, log_likelihood_terms
from ..conjugate.minnesota import Minnesota
from ..conjugate.posterior import Posterior
from ..data.design import Design, Floats
from ..results.graph_variables import add_graph_variables
from ..results.labels import check_all_dates, read_group


@dataclass(frozen=True, eq=False)
class ConjugateRecipe:
    """Carried by the model that `conjugate_var` returns."""

    posterior: Posterior
    prior: Minnesota

    @property
    def design(self) -> Design:
        return self.posterior.design

    def result_bytes(self, chains: int, draws: int) -> int:
        """Memory that the draws will take."""
        dates, variables = self.design.y.shape
        return 8 * chains * draws * (2 * variables * self.design.n_common + variables**2 + dates)

    def draw_exact(self, *, draws: int, chains: int, cores: int, seed: int, log_likelihood: bool) -> Result:
        """Independent draws. They are split into chains only because ArviZ expects it."""
        coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
        arrays = draw(self.posterior, chains * draws, seed, cores)
        return add_graph_variables(make_result(self._groups(*arrays, coords, log_likelihood)))

    def convert(self, raw: xr.Dataset, *, closed_form: bool) -> Result:
        """Put the posterior of ``pm.sample`` into the layout of `draw_exact`.

        Without `closed_form`, something was added to the model, and what rests on that form is left out.
        """
        beta0, precision = (
            np.concatenate(raw[name].transpose("chain", "draw", ...).to_numpy())
            for name in ("beta0", "precision")
        )
        coords = {dim: raw[dim].to_numpy() for dim in ("chain", "draw")}
        groups = self._groups(beta0, self.design.to_user_units(beta0), precision, coords, closed_form)
        if not closed_form:
            for name in ("log_marginal_likelihood", "exact_loo"):
                groups["constant_data"][name] = groups["constant_data"][name] * np.nan
        return add_graph_variables(make_result(groups))

    def _groups(
        self,
        beta0: Floats,
        beta: Floats,
        precision: Floats,
        coords: dict[str, np.ndarray],
        log_likelihood: bool,
    ) -> dict[str, xr.Dataset]:
        design, posterior = self.design, self.posterior

        def by_chain(values: Floats, *dims: str) -> xr.DataArray:
            split = values.reshape(len(coords["chain"]), -1, *values.shape[1:])
            return xr.DataArray(split, dims=("chain", "draw", *dims))

        constant, names = design.constant_data(), np.array(design.variables)
        groups = {
            "posterior": xr.Dataset(
                {
                    "beta0": by_chain(beta0, "coefficient"),
                    "beta": by_chain(beta, "coefficient"),
                    "precision": by_chain(precision, "variable", "variable_2"),
                },
                {**coords, **constant["column_index"].coords, "variable": names, "variable_2": names},
            ),
            "observed_data": design.observed_data(),
            "constant_data": constant.assign(
                rounding_variance=(("time", "variable"), np.zeros(design.y.shape)),
                tightness=posterior.tightness,
                own_lag_mean=("variable", posterior.own_lag_mean.copy()),
                residual_scale=("variable", posterior.residual_scale.copy()),
                log_marginal_likelihood=posterior.log_marginal_likelihood,
                exact_loo=("time", posterior.exact_loo.copy()),
            ).assign_attrs(
                time_varying=0,
                volatility="constant",
                initial_variance=0.0,
                prior=repr(self.prior),
                intercept_variance=posterior.intercept_variance,
                covariance_degrees=posterior.prior_degrees,
            ),
        }
        if log_likelihood:
            terms = by_chain(log_likelihood_terms(posterior, precision), "time")
            groups["log_likelihood"] = xr.Dataset({"y": terms}, {**coords, "time": design.time})
        return groups


def posterior_of(source: Result) -> Posterior:
    """The closed-form posterior of a conjugate model, or of its result."""
    if hasattr(source, "free_RVs"):
        if isinstance(getattr(source, "_shrinkzoo", None), ConjugateRecipe):
            return recipe_of(source).posterior
    elif (design := Design.from_result(source)).form == "conjugate":
        constant = read_group(source, "constant_data")
        check_all_dates(constant, "the closed form")
        if added := constant.attrs.get("added_terms"):
            raise ValueError(f"The model had the added terms {added}, so its posterior has no closed form.")
        return Posterior(
            design,
            float(constant["tightness"]),
            constant["own_lag_mean"].to_numpy(),
            constant["residual_scale"].to_numpy(),
            float(constant.attrs["intercept_variance"]),
        )
    raise ValueError(
        "Only models.conjugate_var has this in closed form. For other models use az.loo, or "
        "models.log_predictive_density."
    )
