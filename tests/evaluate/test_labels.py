"""Backtests are read by label, and a joint score belongs to its variables."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo import models
from support.backtests import least_squares, run, varied_backtest
from support.results import var_data

RESULT = varied_backtest(origins=16)
WEIGHTS = abs(RESULT["observed"])
TABLES = [
    partial(models.scores, benchmark="ar"),
    partial(models.log_bayes_factors, benchmark="ar"),
    partial(models.diebold_mariano, benchmark="ar"),
    partial(models.amisano_giacomini, benchmark="ar", weights=WEIGHTS),
    partial(models.model_confidence_set, replications=50, random_seed=1),
    partial(models.model_weights, horizon=3),
    models.calibration,
]


def by_label(table):
    """A table in the order of its labels; a MultiIndex sorts by its levels' order instead."""
    return table.reset_index().set_index(table.index.names).sort_index().sort_index(axis=1)


@pytest.fixture(scope="module")
def expected():
    combined = {method: models.combine_models(RESULT, method=method) for method in ("select", "average")}
    return [by_label(function(RESULT)) for function in TABLES], combined


@pytest.mark.slow
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_any_order_gives_the_same_answer(expected, seed):
    rng = np.random.default_rng(seed)
    shuffled = RESULT.isel({dim: rng.permutation(size) for dim, size in RESULT.sizes.items()})
    shuffled = shuffled.transpose(*rng.permutation(list(RESULT.dims)).tolist())
    for function, table in zip(TABLES, expected[0], strict=True):
        pd.testing.assert_frame_equal(by_label(function(shuffled)), table)
    for method, combined in expected[1].items():
        ours = models.combine_models(shuffled, method=method)
        xr.testing.assert_allclose(ours.reindex_like(combined), combined)


def test_a_tie_goes_to_the_first_of_among_or_else_by_name():
    for among, first in ((None, "ar"), (["bvar", "ar"], "bvar")):
        crps = models.combine_models(RESULT, among=among)["crps"].isel(origin=0)
        np.testing.assert_array_equal(crps.sel(model="DMS"), crps.sel(model=first))


def test_weights_without_labels_follow_the_backtest_and_incomplete_ones_are_refused():
    backwards, weights = RESULT.isel(origin=slice(None, None, -1)), WEIGHTS[:, 0, 0].reset_coords(drop=True)
    bare = xr.DataArray(weights.data[::-1], dims="origin")
    pd.testing.assert_frame_equal(
        models.amisano_giacomini(backwards, "ar", weights=bare),
        models.amisano_giacomini(RESULT, "ar", weights=weights),
    )
    with pytest.raises(ValueError, match="weights lacks the origin"):
        models.amisano_giacomini(RESULT, "ar", weights=weights[1:])


def test_selections_keep_their_scores():
    part = RESULT.sel(model=["bvar", "tvp"], horizon=[3], quantile=0.5)
    table = models.scores(part)
    pd.testing.assert_frame_equal(by_label(table), by_label(models.scores(RESULT).loc[table.index]))
    gapped = RESULT.drop_sel(origin=[4, 5])
    assert models.scores(gapped).loc[(1, "b", "ar"), "crps"] == pytest.approx(
        gapped["crps"][1, :, 0, 2].mean()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.drop_vars("crps"), r"lacks \['crps'\]"),
        (lambda r: r.drop_vars("origin"), "lost the labels of 'origin'"),
        (lambda r: r.isel(origin=[0, 1, 1, 2, 3, 4]), "two origins"),
        (lambda r: r.isel(variable=[0, 0]), "two variables of one name, 'c'"),
        (lambda r: r.isel(model=[1, 1]), "two models of one name, 'ar'"),
        (lambda r: r.isel(origin=[]), "is empty"),
        (lambda r: r.reindex(origin=range(20)), "origins or horizons that it did not run"),
        (lambda r: r.reindex(variable=["a", "z"]), "lacks forecasts of 'z' by 'tvp'"),
        (lambda r: r.reindex(model=["ar", "z"]), "lacks forecasts by 'z'"),
        (lambda r: xr.concat([r.isel(model=[0]), r.isel(model=[1])], "model", data_vars="all"), "minimal"),
    ],
)
def test_an_incomplete_backtest_is_refused(change, message):
    for function in (*TABLES, models.combine_models, models.plots.pits):
        with pytest.raises((ValueError, TypeError), match=message):
            function(change(RESULT))


def test_averaging_needs_every_quantile():
    fewer = RESULT.isel(quantile=[4, 49, 94])
    assert models.combine_models(fewer).sizes["quantile"] == 3
    with pytest.raises(ValueError, match="quantiles from 1% to 99%"):
        models.combine_models(fewer, method="average")


@pytest.mark.slow
def test_a_joint_score_knows_its_variables(tmp_path):
    data, pair = var_data(), ["rate", "output"]
    small = run(data[pair], {"small": least_squares}, first_origin="2003Q1")
    big, right = (
        run(data, {"big": least_squares}, first_origin="2003Q1", variables=v) for v in (None, pair[::-1])
    )
    joined = {}
    for name, other in (("selected", big.sel(variable=pair)), ("right", right)):
        xr.concat([small, other], "model", data_vars="minimal", join="outer").to_netcdf(tmp_path / name)
        joined[name] = xr.load_dataset(tmp_path / name)
    selected, table = joined["selected"], models.scores(joined["right"])
    assert table.loc[(1, "joint", "big"), "log_score"] == pytest.approx(
        right["joint_log_score"][0, :, 0].mean()
    )
    combined = models.combine_models(selected, method="average", variable="rate")
    for ours in (
        models.scores(selected),
        models.amisano_giacomini(selected, "small"),
        models.model_confidence_set(selected, loss="log_score"),
        models.scores(combined.sel(model=["small", "DMA"])),
    ):
        assert set(ours.index.unique("variable")) == set(pair)
    for function in (TABLES[5], models.combine_models, partial(models.log_bayes_factors, benchmark="small")):
        with pytest.raises(ValueError, match=r"joint score of \['big'\] covers other variables"):
            function(selected)
    assert list(models.model_weights(selected, among=["small"])) == ["small"]
    assert "joint" in models.scores(models.combine_models(joined["right"])).index.unique("variable")
    pd.testing.assert_frame_equal(
        models.model_weights(selected.sel(variable=["rate"])), models.model_weights(selected, variable="rate")
    )

    earlier = small.drop_vars(["joint_size", "explosive_effect"])
    mixed = models.combine_models(
        xr.concat([earlier, right.sel(variable=pair)], "model", data_vars="minimal")
    )
    pd.testing.assert_frame_equal(by_label(models.scores(mixed).loc[table.index]), by_label(table))
