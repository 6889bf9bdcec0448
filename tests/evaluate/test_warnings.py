"""What a backtest and its scores warn of: explosive forecasts, and the warnings of its fits."""

import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.notices import warn
from support.backtests import SCATTER, gaussian_backtest, least_squares, run, varied_backtest
from support.results import var_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = var_data()


def wild_at_one_origin(train):
    """At the third origin, two draws in a thousand have a root near 3."""
    idata = least_squares(train)
    if len(train) == 42:
        posterior = get_group(idata, "posterior")
        posterior["beta"].values[0, :2, posterior["lag"] == 1] *= 4
    return idata


@pytest.mark.slow
def test_a_few_wild_draws_decide_the_mean_at_the_long_horizon_alone(tmp_path):
    functions = {"tame": least_squares, "wild": wild_at_one_origin}
    options = {"first_origin": "1999Q4", "last_origin": "2001Q3", "horizons": [1, 12], "folder": tmp_path}
    where = r"by 'wild' at 1 of 8 origins \(first at 2000-04-01\), from horizon 12"
    for _ in ("run", "resumed"):
        with pytest.warns(UserWarning, match=f"explosive draws decide the mean of forecasts {where}.*drop_"):
            result = run(DATA, functions, **options)
    assert np.argwhere(result["explosive_effect"].any("variable").data).tolist() == [[1, 2, 1]]
    assert result["explosive_effect"].max() == 1
    with pytest.warns(UserWarning, match=f"decided by explosive draws, in forecasts {where}"):
        models.scores(result)
    models.scores(result.drop_isel(origin=2))
    assert not run(DATA, functions, **options | {"folder": None}, drop_explosive=True)[
        "explosive_effect"
    ].any()

    # A folder of the first release has neither the marks nor the warnings.
    for path in tmp_path.glob("*/*.npz"):
        with np.load(path) as stored:
            arrays = {name: stored[name] for name in stored if name not in ("explosive_effect", "notices")}
        np.savez(path, **arrays)
    earlier = run(DATA, functions, **options)
    assert earlier["explosive_effect"].isnull().all()
    xr.testing.assert_equal(earlier.drop_vars("explosive_effect"), result.drop_vars("explosive_effect"))
    assert models.scores(earlier.drop_vars("explosive_effect")).equals(models.scores(earlier))


def test_mostly_explosive_draws_decide_the_band():
    functions = {"m": partial(least_squares, scatter=[(0.0, 2.0, 1.0), (0.0, 2.2, 1.0), SCATTER[0]])}
    with pytest.warns(
        UserWarning, match="decide the mean and the band of forecasts by 'm' at 4 of 4 origins"
    ):
        result = run(DATA, functions, horizons=[1, 3])
    np.testing.assert_array_equal(result["explosive_effect"].mean(["model", "origin", "variable"]), [0, 2])
    with pytest.warns(UserWarning, match="decided by explosive draws"):
        models.log_bayes_factors(result, "m", horizon=3)
    models.log_bayes_factors(result, "m")


def marked(effect, size=1e3):
    """A backtest in which one forecast by 'ar' of 'a' is marked, and wrong by ``size``."""
    result = varied_backtest()
    result["explosive_effect"] = xr.zeros_like(result["crps"])
    cell = {"model": "ar", "origin": 20, "horizon": 1}
    result["joint_log_score"].loc[cell] -= size
    result["explosive_effect"].loc[cell | {"variable": "a"}] = effect
    for name in ("forecast_mean", "crps", "normalized_error", "log_score"):
        result[name].loc[cell | {"variable": "a"}] += size
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "of_the_mean"),
    [
        (models.scores, True),
        (partial(models.diebold_mariano, benchmark="tvp", loss="absolute_error"), True),
        (partial(models.diebold_mariano, benchmark="tvp", loss="crps"), False),
        (partial(models.amisano_giacomini, benchmark="tvp"), False),
        (partial(models.log_bayes_factors, benchmark="tvp"), False),
        (partial(models.model_confidence_set, replications=10), True),
        (models.model_weights, False),
        (models.calibration, False),
        (partial(models.plots.pits, variables="a"), False),
    ],
)
def test_scores_warn_only_of_what_decides_them(function, of_the_mean):
    with pytest.warns(UserWarning, match=r"explosive draws, in forecasts by 'ar' at 1 of 40 origins") as seen:
        function(marked(1 if of_the_mean else 2))
    assert len(seen) == 1
    function(marked(0 if of_the_mean else 1))
    function(marked(2, size=0))


def test_models_and_variables_that_are_not_asked_for_raise_no_warning():
    result = marked(2)
    models.scores(result, benchmark={"bvar": "tvp"})
    models.model_weights(result, among=["bvar", "tvp"])
    models.model_weights(result, variable="b")


@pytest.mark.parametrize(("error", "warns"), [(1.9, False), (2.1, True)])
def test_a_marked_forecast_counts_if_it_moves_the_average_by_a_standard_error(error, warns):
    # The others' absolute errors have mean 1 and standard error 0.05, and this one has weight 1 / 101.
    result = gaussian_backtest(np.zeros(101), {"m": (np.r_[np.resize([0.5, 1.5], 100), 3.025 * error], 1.0)})
    result["explosive_effect"] = 1.0 * (result["origin"] == 100) + 0 * result["crps"]
    result = xr.concat([result, result.assign_coords(model=["n"])], "model", data_vars="minimal")
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        models.diebold_mariano(result, "m", loss="absolute_error")
    assert len(seen) == warns


def test_a_combination_inherits_the_marks():
    result = marked(2, size=0)
    cell = {"model": -1, "origin": 20, "horizon": 0, "variable": 1}
    for options, effect in (
        ({"method": "select", "among": ["ar"]}, 2),
        ({"method": "average", "forgetting": 0.01}, 2),
        ({"method": "average"}, 1),
        ({"method": "average", "among": ["tvp", "bvar"]}, 0),
    ):
        marks = models.combine_models(result, **options)["explosive_effect"]
        assert marks.isel(cell) == marks[-1].sum() == effect


def talkative(train):
    if len(train) > 56:
        for name in (train.columns[len(train) % 3], "wages"):
            warnings.warn(f"Only {len(train)} rows of {name!r}.", stacklevel=1)
    return least_squares(train)


def lossy(idata):
    warnings.warn("Much fit was given up.", np.exceptions.RankWarning, stacklevel=1)
    return get_group(idata, "posterior")


@pytest.mark.slow
@pytest.mark.parametrize("where", ["here", "threads", "processes"])
def test_the_warnings_of_fits_arrive_once_for_each_kind(where, tmp_path):
    functions, shown = {"quiet": least_squares, "loud": talkative}, warnings.showwarning
    for _ in ("run", "resumed"):
        with ThreadPoolExecutor(3) as threads, pytest.warns(Warning) as seen:
            place = {"threads": {"executor": threads, "workers": None}, "processes": {"workers": 2}}
            run(DATA, functions, postprocess={"sparse": lossy}, folder=tmp_path, **place.get(where, {}))
        assert [(warning.category, str(warning.message)) for warning in seen] == [
            (
                np.exceptions.RankWarning,
                "Much fit was given up.\nThe backtest met this at 4 of 4 origins for 'quiet', 4 of 4 origins "
                "for 'loud'; above is 'quiet' at 2003-10-01.",
            ),
            (
                UserWarning,
                "Only 57 rows of 'output'.\nThe backtest met this at 3 of 4 origins for 'loud'; above is "
                "'loud' at 2004-01-01.",
            ),
        ]
    assert warnings.showwarning is shown


def doubtful(train):
    """Both warnings begin alike and point at the same call. The first has other words at each origin."""
    word = ["few", "some", "many", "most"][len(train) % 4]
    warn(models.DataWarning, f"There is a reason to doubt these data: {word} values are tied.")
    warn(models.DataWarning, "There is a reason to doubt these data: they end early.")
    for category in (models.DataWarning, models.SamplingWarning):
        warn(category, "Look again.")
    return least_squares(train)


def tuned_by_a_backtest(train):
    run(train, {"inner": doubtful}, first_origin=train.index[-2], horizons=1)
    return least_squares(train)


@pytest.mark.slow
@pytest.mark.parametrize("function", [doubtful, tuned_by_a_backtest])
def test_warnings_are_told_apart_by_class_and_place_and_not_by_their_words(function):
    with pytest.warns(models.ShrinkzooWarning) as seen:
        run(DATA, {"m": function})
    assert [warning.category for warning in seen] == [*[models.DataWarning] * 3, models.SamplingWarning]
    for warning, words in zip(seen, ["are tied", "end early", "Look", "Look"], strict=True):
        assert words in str(warning.message) and "4 of 4 origins for 'm'" in str(warning.message)


def test_the_warnings_that_an_earlier_release_stored_arrive_once_each(tmp_path):
    run(DATA, folder=tmp_path)
    for count, path in enumerate(sorted(tmp_path.glob("*/*.npz"))):
        messages = [f"Only {count} rows of 'x{count}'.", "Much fit was given up."]
        old = [[message, ["builtins:UserWarning"], "script.py", 7] for message in messages]
        with np.load(path) as stored:
            arrays = {name: stored[name] for name in stored if name != "notices"}
        np.savez(path, **arrays, warnings=json.dumps(old))
    for _ in ("converted", "read in the present format"):
        with pytest.warns(UserWarning, match="4 of 4 origins") as seen:
            run(DATA, folder=tmp_path)
        first_lines = [str(warning.message).splitlines()[0] for warning in seen]
        assert first_lines == ["Only 0 rows of 'x0'.", "Much fit was given up."]


def test_warnings_are_counted_under_pythons_own_filters_and_can_be_silenced():
    with warnings.catch_warnings(record=True) as seen:
        warnings.resetwarnings()
        warnings.filterwarnings("ignore", "Only")
        run(DATA, {"loud": talkative}, postprocess={"sparse": lossy})
    assert ["4 of 4 origins" in str(warning.message) for warning in seen] == [True]
