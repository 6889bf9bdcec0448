"""Explosive draws are judged by their effect at the horizon asked."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shrinkzoo import models
from shrinkzoo.models.predict import growth
from shrinkzoo.models.predict.draws import Draws
from support import shared_file
from support.designs import var_design
from support.fits import fit
from support.results import COVARIANCE, FORMS, LAGS, build, known_parameters, known_var, var_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AHEAD = var_data(120, seed=5)[60:]
CALLS = {
    "forecasts": partial(models.forecast, random_seed=1),
    "densities": lambda idata, steps, **options: models.log_predictive_density(
        idata, AHEAD[:steps], **options
    ),
    "responses": models.impulse_responses,
    "variance shares": models.variance_decomposition,
}


def with_roots(roots, form="conjugate"):
    """A VAR(1) with a draw for each root, which is that of 'rate'; the other variables do not feel it."""
    rng = np.random.default_rng(0)
    slopes = [np.column_stack([np.zeros(3), np.diag([*rng.uniform(0.3, 0.6, 2), root])]) for root in roots]
    sets = [known_parameters(form, own, rng.uniform(0.5, 1.5) * COVARIANCE) for own in slopes]
    return build(var_design(var_data(), 1, form=form), sets, chains=1, draws=len(sets))


@given(st.sampled_from(FORMS), st.floats(0.5, 2), st.integers(12, 40))
def test_growth_is_the_largest_root(form, factor, steps):
    measured = growth.Growth(Draws(known_var(form, lags=factor * LAGS), "posterior"), steps, [0, 1, 2])
    measured.effect(np.ones((10, 1, 3)), steps)
    root = np.abs(np.linalg.eigvals(np.block([[*factor * LAGS], [np.eye(3, 6)]]))).max()
    np.testing.assert_allclose(measured.rates, root, rtol=0.02)


@pytest.mark.parametrize("name", CALLS)
def test_a_root_matters_once_it_triples_a_deviation_within_the_horizon(name):
    idata = with_roots([1.05] * 10, "structural")
    CALLS[name](idata, 22)
    with pytest.warns(UserWarning, match=f" 23, .*the {name} of .*'rate' are decided by explosive") as seen:
        CALLS[name](idata, 23)
    assert [warning.filename for warning in seen] == [__file__]
    assert ("drop_explosive" in str(seen[0].message)) == (name in ("forecasts", "densities"))
    if name != "forecasts":
        CALLS[name](idata, 23, variables="output")


@pytest.mark.parametrize("name", CALLS)
def test_unit_roots_single_double_or_cyclical_raise_no_warning(name):
    for first, second in ((1.005, 0), (2, -1), (2 * np.cos(0.1), -1)):
        CALLS[name](known_var("reduced", lags=np.array([first * np.eye(3), second * np.eye(3)])), 60)


@pytest.mark.parametrize("budget", [growth._BUDGET, 1])
@pytest.mark.parametrize(
    ("wild", "root", "message"),
    [
        (1, 1.2, None),
        (1, 2.5, "of 'rate' have means that are decided by a few explosive draws. Use medians"),
        (80, 1.3, "of 'rate' are decided by explosive draws, band and mean"),
    ],
)
def test_a_minority_counts_by_what_it_does_to_the_band_and_the_mean(wild, root, message, budget, monkeypatch):
    monkeypatch.setattr(growth, "_BUDGET", budget)
    # The wild draws follow the second, which an even sample passes over.
    idata = with_roots([0.9, 0.8] + [root] * wild + [0.9] * (398 - wild))
    for name in ("forecasts", "responses", "densities"):
        if message is None or (name == "densities" and wild == 1):
            CALLS[name](idata, 12)
        else:
            with pytest.warns(UserWarning, match=message):
                CALLS[name](idata, 12)
        if name != "responses":
            CALLS[name](idata, 12, drop_explosive=True)


@pytest.mark.parametrize(("factor", "expected"), [(1.9, 0), (2.1, growth.BAND)])
def test_the_band_is_decided_once_it_doubles(factor, expected):
    values = np.r_[np.resize([-1.0, 1.0], 80), np.resize([-factor, factor], 20)]
    measured = growth.Growth(Draws(with_roots([0.5] * 80 + [2.0] * 20), "posterior"), 5, [2])
    assert measured.effect(values[:, None, None], 5) == expected


@pytest.mark.parametrize(("value", "expected"), [(99, 0), (-101, growth.MEAN), (np.nan, growth.MEAN)])
def test_the_mean_is_decided_once_it_moves_by_half_the_band(value, expected):
    values = np.r_[np.resize([-1.0, 1.0], 98), 0, value]
    measured = growth.Growth(Draws(with_roots([0.5] * 99 + [2.0]), "posterior"), 5, [2])
    assert measured.effect(values[:, None, None], 5) == expected


@pytest.mark.slow
def test_drift_makes_stable_draws_explosive_on_the_way():
    design = var_design(var_data(), 1)
    values = known_parameters("structural", np.column_stack([np.zeros(3), 0.8 * np.eye(3)]), COVARIANCE)
    values |= {"beta": values["beta"][None], "sqrt_theta": 0.05 * (design.lag == 1)}
    idata = build(design, values, draws=100)
    for name in ("forecasts", "densities"):
        CALLS[name](idata, 4)
        with pytest.warns(UserWarning, match="band and mean alike.* since drift made these draws explosive"):
            CALLS[name](idata, 40, drop_explosive=True)
    models.impulse_responses(idata, 40)


def test_wild_volatility_is_not_called_explosive():
    values = known_parameters("structural", np.column_stack([np.zeros(3), *LAGS]), COVARIANCE)
    values["volatility_scale"] = np.full(3, 3.0)
    idata = build(var_design(var_data(), 2), values, volatility="random_walk", draws=100)
    with pytest.warns(UserWarning, match="swings of its volatility"):
        assert abs(models.forecast(idata, 20, random_seed=1)["y"]).max() > 1e6


@pytest.mark.parametrize("function", [models.impulse_responses, models.variance_decomposition])
def test_responses_are_judged_at_the_dates_asked(function):
    design = var_design(var_data(), 2)
    factors = [1, 1.6, 1.6, 1]
    dates = [
        known_parameters("structural", np.column_stack([np.zeros(3), *f * LAGS]), COVARIANCE) for f in factors
    ]
    beta = np.array([date["beta"] for date in dates])
    idata = build(design, {"beta": beta, "sqrt_theta": beta[0], "log_variance": np.zeros((4, 3))})
    function(idata, time=["2004Q1", "2004Q4"])
    for time, named in (
        ("2004Q3", "2004-07-01"),
        (slice("2004Q1", None), "2 dates from 2004-04-01 to 2004-07-01"),
    ):
        with pytest.warns(UserWarning, match=f"parameters of {named}, .* explosive .* or other dates"):
            function(idata, time=time)


def test_an_overflow_is_explosive_and_an_impact_is_not():
    idata = with_roots([1e4] * 10)
    models.impulse_responses(idata, 0)
    models.variance_decomposition(idata, 1)
    with pytest.warns(UserWarning, match="explosive"), np.errstate(all="ignore"):
        models.forecast(idata, 100)


@pytest.mark.slow
def test_log_levels_raise_no_warning_until_april_2020():
    names = ["INDPRO", "PAYEMS", "CPIAUCSL", "UNRATE", "FEDFUNDS"]
    data = models.datasets.read_fred(shared_file("data/fred-md.csv"), series=names, transform=False)["1985":]
    data[names[:3]] = 100 * np.log(data[names[:3]])
    before, during = (
        fit(models.conjugate_var(data[:end], 13, prior=models.Minnesota(own_lag_mean=1)), draws=150)
        for end in ("2019-12", "2020-04")
    )
    assert models.forecast(before, 60, random_seed=1).attrs["explosive_share"] > 0.2
    models.impulse_responses(before, 60)
    with pytest.warns(UserWarning, match="explosive"), pytest.warns(UserWarning, match="'PAYEMS' moved 24"):
        models.forecast(during, 24, random_seed=1)
