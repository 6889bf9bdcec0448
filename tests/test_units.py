"""The units of a series change only the units of the answers.

Each answer is computed from the data as they are and in other units, and converted back. Fits take powers of
two as factors, which round nothing, so both chains make the same moves. Results built by hand take any.
"""

import inspect
import warnings
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo import models, sparsify
from shrinkzoo.models import Condition, Narrative, Signs
from shrinkzoo.models.compat import get_group
from support.designs import var_design
from support.fits import fit, pointwise
from support.results import FORMS, NAMES, build, known_parameters, random_var, var_data
from support.schemes import POLICY, QUIET, SCHEMES

# Short chains on few dates warn of much. Each test compares the warnings under both units.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATES = 60
DATA = var_data(DATES + 4).assign(oil=np.random.default_rng(1).normal(3, 2, DATES + 4))
SAME, OTHER = (1.0, 1.0, 1.0, 1.0), (2.0**-20, 2.0**27, 2.0**7, 2.0**-9)

ALL_SCHEMES = SCHEMES | {
    "a zero": Signs({"policy": POLICY["policy"] | {"S&P 500": "0"}}),
    "a long-run zero": Signs(POLICY, long_run={"policy": "S&P 500"}),
    "a narrative": Signs(POLICY, narratives=Narrative("policy", "1995", variable="rate", exceeds="sum")),
}


class Fit(NamedTuple):
    idata: Any
    units: pd.Series

    @property
    def by_variable(self):
        return xr.DataArray(self.units[NAMES].to_numpy(), {"variable": NAMES})

    @property
    def future(self):
        return (DATA * self.units)[DATES:]

    def of_coefficients(self, labels):
        pairs = [label.split(" ~ ") for label in labels]
        return np.array([self.units[y] / self.units.get(x.split(".L")[0], 1.0) for y, x in pairs])


def with_gaps(data):
    data = data.assign(output=data["output"].rolling(4).mean()[3::4])
    data.iloc[[20, -1], 1] = np.nan
    return data


MODELS = {
    "structural": lambda y, x: models.tvp_var(y, 1, exog=x, errors=models.HeavyTails()),
    "reduced": lambda y, x: models.var(y, 2, exog=x, form="reduced", prior=models.SSVS()),
    "correlation": lambda y, x: models.var(y, 1, exog=x, form="correlation"),
    "factor": lambda y, x: models.var(y, 1, exog=x, form="factor"),
    "conjugate": lambda y, x: models.conjugate_var(y, 2, exog=x),
    "levels": lambda y, x: models.var(
        y,
        2,
        exog=x,
        prior=models.Minnesota(),
        own_lag_mean=1,
        standardize="residuals",
        errors=models.Outliers(),
    ),
    "gaps": lambda y, x: models.var(with_gaps(y), 1, exog=x, aggregate={"output": "mean"}),
    "breaks": lambda y, x: models.tvp_var(y, 1, exog=x, increments=models.DynamicTripleGamma()),
}


@cache
def fitted(model, units):
    data = (DATA * list(units))[:DATES]
    # The starting values of gaps differ by rounding, which a longer chain would amplify.
    length = {"tune": 2, "draws": 6, "thin": 1} if model == "gaps" else {"draws": 13}
    return Fit(fit(MODELS[model](data[NAMES], data[["oil"]]), **length), pd.Series(units, DATA.columns))


def shock_answers(own, scheme):
    options, units = {"identification": scheme, **QUIET}, own.by_variable
    yield models.impulse_responses(own.idata, 4, cumulative="output", **options) / units
    yield models.variance_decomposition(own.idata, 4, **options)
    if not isinstance(scheme, models.Generalized):
        yield models.structural_shocks(own.idata, **options)
        yield models.historical_decomposition(own.idata, **options) / units


def forecasts(own):
    rate, output = own.units["rate"], own.units["output"]
    total = Condition("output", 4 * output, slice("2005Q1", "2005Q4"), aggregate="sum", sd=0.5 * output)
    for options in (
        {},
        {"drop_explosive": True},
        {"conditions": [Condition("rate", [3 * rate, 4 * rate]), total]},
        {"conditions": Condition("rate", [3 * rate]), "identification": SCHEMES["Signs"], "shocks": "policy"},
    ):
        paths = models.forecast(own.idata, 4, exog=own.future[["oil"]], sweeps=8, **options, **QUIET)
        yield paths["y"] / own.by_variable
        yield paths.attrs.get("plausibility", 0)


def densities(own):
    outcomes = own.future[NAMES].assign(output=own.future["output"][3:])  # Which may be a yearly mean.
    scores = models.log_predictive_density(own.idata, outcomes, exog=own.future[["oil"]], random_seed=1)
    scores = scores.isel(time=-1)
    yield scores["joint"] + np.log(own.by_variable).sum()
    yield scores["marginal"] + np.log(own.by_variable)


def closed_forms(own):
    jacobian = float(np.log(own.by_variable).sum())
    yield models.log_marginal_likelihood(own.idata) + (DATES - 2) * jacobian
    found = models.one_step_predictive(own.idata, own.future[NAMES][:1], exog=own.future[["oil"]][:1])
    yield found["mean"] / own.by_variable
    yield found["joint"] + jacobian


def reduced_forms(own):
    found, units = models.reduced_form(own.idata), own.by_variable
    yield found["lag_matrices"] / units * units.rename(variable="variable_2")
    yield found["covariance"] / units / units.rename(variable="variable_2")
    yield found["intercept"] / units
    yield found["exog"] / units * own.units["oil"]


def summaries(own):
    table = models.summary(own.idata).select_dtypes("number")
    scaled = table.columns.intersection(["estimate", "lower", "upper", "prior_mean"])
    table[scaled] = table[scaled].div(own.of_coefficients(table.index), axis=0)
    yield table


def sparse(method):
    def answers(own):
        result = method(own.idata)
        beta = get_group(result, "posterior_sparse")["beta"]
        yield beta / own.of_coefficients(beta["coefficient"].to_numpy())
        yield sparsify.inclusion_probabilities(result).select_dtypes("number")
        yield models.connectedness(result, group="posterior_sparse")["share"]

    return answers


def leave_one_out(own):
    yield pointwise(models.loo(own.idata, refit=False)) + float(np.log(own.by_variable).sum())


def plain(function, **options):
    return lambda own: [function(own.idata, **options)]


def replications(own):
    result = models.posterior_predictive(own.idata, random_seed=1)
    yield get_group(result, "posterior_predictive")["y"].rename(series="variable") / own.by_variable


WHOLE = [model for model in MODELS if model != "gaps"]
ANSWERS = {
    "impulse_responses": (lambda own: shock_answers(own, ALL_SCHEMES["a zero"]), MODELS),
    "connectedness": (lambda own: models.connectedness(own.idata).values(), MODELS),
    "forecast": (forecasts, MODELS),
    "log_predictive_density": (densities, MODELS),
    "log_marginal_likelihood": (closed_forms, ["conjugate"]),
    "reduced_form": (reduced_forms, MODELS),
    "summary": (summaries, MODELS),
    "loo": (leave_one_out, WHOLE),
    "loo_pit": (plain(models.loo_pit, random_seed=1), WHOLE),
    "posterior_predictive": (replications, WHOLE),
    "imputed": (lambda own: [models.imputed(own.idata) / own.by_variable], ["gaps"]),
    "outlier_probabilities": (plain(models.outlier_probabilities), ["levels"]),
    "break_probabilities": (
        lambda own: [models.break_probabilities(sparsify.project(own.idata))],
        ["breaks"],
    ),
    "shrinkage_factors": (lambda own: models.shrinkage_factors(own.idata).values(), ["structural"]),
    "modal_shrinkage": (plain(models.modal_shrinkage), ["structural"]),
    "threshold_inclusion": (plain(models.threshold_inclusion), ["structural"]),
    "project": (sparse(sparsify.project), MODELS),
    "savs": (sparse(sparsify.savs), MODELS),
    "graphical_lasso": (sparse(sparsify.graphical_lasso), ["conjugate"]),
    "trade_off": (plain(sparsify.trade_off), ["reduced"]),
}


def check_same(answers, one, other):
    found, said = [], []
    for own in (one, other):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            found.append(list(answers(own)))
        said.append([str(warning.message)[:25] for warning in caught])
    assert said[0] == said[1]
    for ours, theirs in zip(*found, strict=True):
        if isinstance(ours, pd.DataFrame):
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-8)
        else:
            assert np.isfinite(ours).any()
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)


def test_every_function_of_a_result_has_a_row():
    public = {name: getattr(module, name) for module in (models, sparsify) for name in module.__all__}
    functions = {
        name
        for name, own in public.items()
        if inspect.isfunction(own) and {"idata", "source"} & set(inspect.signature(own).parameters)
    }
    with_another = {"variance_decomposition", "structural_shocks", "historical_decomposition"}
    with_another |= {"one_step_predictive", "inclusion_probabilities"}
    assert functions - with_another - {"save", "as_result"} == set(ANSWERS)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [(name, model) for name in ANSWERS for model in ANSWERS[name][1]])
def test_no_answer_of_a_fit_depends_on_the_units(name, model):
    check_same(ANSWERS[name][0], fitted(model, SAME), fitted(model, OTHER))


def by_hand(form, units, standardize):
    """Twelve different draws."""
    rng, sets = np.random.default_rng(0), []
    for _ in range(12):
        intercept, lags, covariance = random_var(rng)
        slopes = np.column_stack([intercept, *(lags / units)]) * units[:, None]
        sets.append(known_parameters(form, slopes, covariance * np.outer(units, units)))
    design = var_design(var_data() * units, 2, form=form, standardize=standardize)
    return Fit(build(design, sets, draws=6), pd.Series(units, NAMES))


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL_SCHEMES)
@settings(max_examples=5)
@given(st.sampled_from(FORMS), st.tuples(*[st.floats(-7, 7)] * 3).filter(np.ptp), st.booleans())
def test_no_scheme_depends_on_the_units(name, form, powers, standardize):
    one, other = (by_hand(form, units, standardize) for units in (np.ones(3), 10 ** np.array(powers)))
    check_same(lambda own: shock_answers(own, ALL_SCHEMES[name]), one, other)


@pytest.mark.slow
def test_no_score_of_a_backtest_depends_on_the_units():
    def answers(units):
        prior = models.Minnesota(tightness=0.2)
        zoo = {
            name: partial(models.conjugate_var, lags=p, prior=prior)
            for name, p in [("short", 1), ("long", 3)]
        }
        data, sizes = (DATA * list(units))[NAMES], {"draws": 40, "chains": 1, "cores": 1}
        result = models.backtest(data, zoo, first_origin="2004Q2", sample_kwargs=sizes, workers=1, **QUIET)
        yield models.scores(result, benchmark="short")
        yield models.log_bayes_factors(result, "short")
        yield models.diebold_mariano(result, "short").drop(columns="difference")
        yield models.amisano_giacomini(result, "short")
        yield models.calibration(result)
        yield models.model_weights(result)
        yield models.model_confidence_set(result, random_seed=1).drop(columns="loss")

    check_same(answers, SAME, OTHER)
