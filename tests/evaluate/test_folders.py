"""A folder knows models and post-processors by what they produce."""

import dataclasses
import functools
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from release.programs import Own

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.evaluate import model_traits as described
from shrinkzoo.models.evaluate import plan, postprocessing
from shrinkzoo.models.evaluate.model_traits import model_traits
from shrinkzoo.models.evaluate.traits import differences, from_json, setting, sketch
from support.backtests import least_squares, run
from support.fits import fit, may_explode, short_runs
from support.results import var_data

DATA = var_data()
SHORT = {"sample_kwargs": {"draws": 20, "tune": 20, "thin": 1, "chains": 2}, "horizons": 1}
pytestmark = [short_runs, may_explode, pytest.mark.filterwarnings("ignore:data has .* missing value")]


class Config:
    """Holds what no digest of a function's code would show."""

    value = None


@pytest.fixture
def config(monkeypatch):
    monkeypatch.setattr(Config, "value", None)
    return Config


def conjugate(train, lags=1):
    return models.conjugate_var(train, lags, prior=models.Minnesota(tightness=0.3))


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/*.npz")}


def assert_resumes(first, folder, *arguments, **options):
    before = files(folder)
    xr.testing.assert_identical(run(*arguments, folder=folder, **options), first)
    assert files(folder) == before


@pytest.mark.slow
def test_a_hidden_setting_is_noticed_and_a_harmless_edit_is_not(tmp_path, config):
    @functools.cache
    def lags():
        return config.value

    config.value, functions = 1, {"m": lambda train: conjugate(train, lags())}
    first = run(DATA, functions, folder=tmp_path, **SHORT)
    config.value = 2
    lags.cache_clear()
    with pytest.raises(ValueError, match=r"other models\['m'\] \(at 2004-07-01 it differs in .*lags"):
        run(DATA, functions, folder=tmp_path, **SHORT)
    rewritten = partial(models.conjugate_var, lags=np.int64(1), prior=models.Minnesota(tightness=0.1 + 0.2))
    assert_resumes(first, tmp_path, DATA, {"m": rewritten}, **SHORT)


@pytest.mark.slow
def test_a_setting_that_matters_at_one_origin_is_noticed_even_from_other_origins(tmp_path):
    run(DATA, {"m": conjugate}, folder=tmp_path, **SHORT)
    edited = {"m": lambda train: conjugate(train, 1 + (len(train) == 57))}
    with pytest.raises(ValueError, match="at 2004-01-01 it differs"):
        run(DATA, edited, folder=tmp_path, first_origin="2004Q3", **SHORT)


def test_a_slow_function_is_checked_at_the_ends_alone(monkeypatch):
    rows = range(10, 40, 3)
    assert sorted(plan.affordable(rows)) == list(rows)
    monkeypatch.setattr(plan, "_CHECK_SECONDS", -1)
    assert [list(plan.affordable(some)) for some in (rows, [4], [])] == [[37, 10], [4], []]


@pytest.mark.slow
def test_last_digits_and_options_without_effect_do_not_count(tmp_path):
    first = run(DATA, {"m": conjugate}, folder=tmp_path, **SHORT)
    rounded = DATA * (1 + 2e-15 * np.random.default_rng(0).standard_normal(DATA.shape))
    more = {"sample_kwargs": SHORT["sample_kwargs"] | {"cores": 2, "keep_paths": True}}
    before, again = files(tmp_path), run(rounded, {"m": conjugate}, folder=tmp_path, **SHORT | more)
    xr.testing.assert_identical(again["crps"], first["crps"])
    assert files(tmp_path) == before


@settings(max_examples=30, deadline=None)
@given(st.integers(2, 2000), st.integers(-8, 8), st.integers(0, 2**31))
def test_a_sketch_tells_one_changed_value_from_rounding(rows, power, seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(1, 2, (rows, 2)) * [10.0**power, -1.0]
    row, column = rng.integers(rows), rng.integers(2)
    nudged, blanked = values.copy(), values.copy()
    nudged[row, column] *= 1.001
    blanked[row, column] = np.nan
    assert sketch(values).agrees(sketch(values * (1 + 1e-12 * rng.standard_normal(values.shape))))
    assert not any(sketch(values).agrees(sketch(other)) for other in (nudged, blanked, values[1:]))


def with_potential(train, weight):
    with models.var(train, 1) as model:
        pm.Potential("tight", -weight * (model["beta0"] ** 2).sum())
    return model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* treated as rounded")
def test_every_argument_of_the_builders_shows_in_the_traits():
    pair, trend = DATA.iloc[:, :2], DATA[["rate"]]
    holed = pair.assign(output=pair["output"].mask(np.isin(np.arange(60), [30, 31])))
    levels = pair.cumsum().assign(output=lambda own: own["output"].mask(np.arange(60) == 30))
    tied = pair.assign(output=pair["output"].mask(np.arange(60) // 10 == 3, 0.5))
    annual = pair.assign(output=pair["output"].mask(np.arange(60) % 4 < 3))
    options = [
        {},
        {"lags": 2},
        {"data": pair[1:]},
        {"data": pair.iloc[:, ::-1]},
        {"data": holed},
        {"data": holed, "levels": levels, "transformations": dict.fromkeys(pair, 2)},
        *({"data": annual, "aggregate": {"output": kind}} for kind in ("mean", "last")),
        *({"exog": exog} for exog in (trend, trend**2)),
        {"form": "reduced"},
        *({"form": "correlation", "lkj_concentration": value} for value in (1.0, 2.0)),
        *({"data": DATA, "form": "factor", "factors": count} for count in (1, 2)),
        *({"prior": prior} for prior in (models.Horseshoe(global_scale=0.1), models.HorseshoePlus())),
        *({"prior": models.Minnesota(cross_tightness=value)} for value in (None, 0.1)),
        *({name: models.Ridge()} for name in ("drift_prior", "covariance_prior", "covariance_drift_prior")),
        *({"volatility": models.ConstantVariance(shape=shape)} for shape in (2.0, 3.0)),
        *({"errors": errors} for errors in (models.HeavyTails(), models.HeavyTails(5.0), models.Outliers())),
        *({"increments": models.DynamicTripleGamma(c=c)} for c in (0.5, 2.0)),
        *({"standardize": value} for value in (False, "residuals")),
        *({"zeros": label} for label in ("output ~ S&P 500", "output ~ output", "output ~ output (drift)")),
        {"unshrunk": "output ~ output"},
        {"shared_scale": True},
        {"intercept": False},
        {"initial_variance": 1.0},
        *({"data": tied, "rounding": value} for value in (0.1, 0.2)),
        {"own_lag_mean": 0.9},
    ]
    builders = [partial(models.tvp_var, **{"data": pair, "lags": 1} | own) for own in options]
    builders += [partial(models.var, pair, 1), partial(models.regression, pair["output"], trend)]
    builders += [partial(with_potential, pair, weight) for weight in (1.0, 1.001)]
    builders += [partial(models.var, pair, 1, prior=Own(centre)) for centre in (-1.0, -1.001)]
    builders += [
        partial(models.conjugate_var, pair, 1, **own)
        for own in (
            {},
            {"prior": models.Minnesota(own_lag_mean={"output": 1})},
            {"prior": models.Minnesota(sum_of_coefficients=True)},
            {"prior": models.Minnesota(sum_of_coefficients=1.0)},
            {"extreme_dates": ["2000Q1"]},
            {"extreme_dates": ["2000Q2"]},
        )
    ]
    traits = [model_traits(build()) for build in builders]
    for i, one in enumerate(traits):
        stored = from_json(json.loads(json.dumps(one)))
        assert [j for j, other in enumerate(traits) if not differences(stored, other)] == [i]


@pytest.mark.slow
def test_an_own_prior_counts_by_its_graph(config):
    class Hidden(Own):
        def build(self, scope):
            return scope.normal(-1.0 + scope.local("log_local_variance", pm.Normal, 0.0, config.value))

    reference = model_traits(models.var(DATA, 1, prior=Own()))
    for config.value, changed in [(1.0, []), (1.01, ["prior of beta0"])]:
        assert differences(reference, model_traits(models.var(DATA, 1, prior=Hidden()))) == changed


def test_a_prior_of_ours_may_move_and_gain_a_field():
    later = dataclasses.make_dataclass("Ridge", [("centre", float, 0.0)], bases=(models.Ridge,), frozen=True)
    later.__module__ = "shrinkzoo.models.priors.elsewhere"
    now, same, other = (
        model_traits(models.var(DATA, 1, prior=prior))
        for prior in (models.Ridge(), later(), later(centre=1.0))
    )
    assert (differences(now, same), differences(now, other)) == ([], ["prior of beta0: centre"])


def test_the_repr_of_a_prior_in_a_result_may_gain_unset_fields():
    short = setting("Minnesota(tightness=0.3, own_lag_mean=0.0)")
    for added, agrees in [("a=None, b=False", True), ("a=None, b=True", False), ("a=0.0, b=False", False)]:
        assert short.agrees(setting(f"Minnesota(tightness=0.3, own_lag_mean=0.0, {added})")) == agrees


@pytest.mark.slow
@pytest.mark.parametrize("where", ["here", "elsewhere"])
def test_a_function_that_samples_counts_by_its_result(where, tmp_path, monkeypatch):
    def sampled(seed=1, prior=0.3, factor=1.0):
        def build(train):
            model = models.conjugate_var(train, 1, prior=models.Minnesota(tightness=prior))
            idata = fit(model, draws=200, random_seed=seed)
            get_group(idata, "posterior")["beta"].values *= factor
            return idata

        return {"m": build}

    first = run(DATA, sampled(), folder=tmp_path)
    if where == "elsewhere":  # Where the same seed may give other draws.
        monkeypatch.setattr(described, "_installation", lambda: "another")
    assert_resumes(first, tmp_path, DATA, sampled(seed=1 if where == "here" else 2))
    for other in (sampled(prior=0.31), sampled(factor=1.001 if where == "here" else 3.0)):
        with pytest.raises(ValueError, match=r"other models\['m'\]"):
            run(DATA, other, folder=tmp_path)


@pytest.mark.slow
def test_what_is_random_in_a_function_does_not_count(tmp_path):
    rng = np.random.default_rng(0)

    def sampled(train, lags=1):
        return fit(conjugate(train, lags), random_seed=rng)

    redrawn = {"postprocess": {"s": partial(sparsify.savs, redraw_variance=True, random_seed=rng)}}
    first = run(DATA, {"m": sampled}, folder=tmp_path, **redrawn)
    assert_resumes(first, tmp_path, DATA, {"m": sampled}, **redrawn)
    with pytest.raises(ValueError, match=r"other models\['m'\]"):
        run(DATA, {"m": partial(sampled, lags=2)}, folder=tmp_path, **redrawn)


def damped(idata):
    """Picks draws by position, which a thinned fit lacks."""
    posterior = get_group(idata, "posterior").isel(draw=slice(15, None))
    return posterior.assign(beta=Config.value * posterior["beta"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "function"),
    [
        (conjugate, lambda idata: sparsify.savs(idata, penalty=Config.value)),
        (conjugate, lambda idata: sparsify.graphical_lasso(sparsify.savs(idata), penalty=Config.value / 100)),
        (conjugate, damped),
        (partial(models.tvp_var, lags=1), lambda idata: sparsify.project(idata, cost=Config.value)),
    ],
    ids=["savs", "graphical_lasso", "own", "project"],
)
def test_a_post_processor_counts_by_its_draws(build, function, tmp_path, config, monkeypatch):
    monkeypatch.setattr(postprocessing, "_PROBE_BYTES", 2000)
    options = SHORT | {"first_origin": "2004Q2"}
    config.value = 0.9
    first = run(DATA, {"m": build}, folder=tmp_path, postprocess={"p": function}, **options)
    assert_resumes(first, tmp_path, DATA, {"m": build}, postprocess={"p": partial(function)}, **options)
    config.value = 0.901
    with pytest.raises(ValueError, match=r"other postprocess\['p'\] \(at 2004-07-01 it differs"):
        run(DATA, {"m": build}, folder=tmp_path, postprocess={"p": function}, **options)


@pytest.mark.slow
def test_origins_whose_post_processor_cannot_be_checked_are_run_again(tmp_path):
    options = SHORT | {"folder": tmp_path, "postprocess": {"s": sparsify.savs}}
    run(DATA, {"m": conjugate}, **options)
    for path in files(tmp_path):
        if path.stem != "origin-00056":  # The only one without a probe.
            path.unlink()
    options["postprocess"] = {"s": partial(sparsify.savs, penalty=0.1)}
    with pytest.warns(UserWarning, match="has lost the draws"):
        result = run(DATA, {"m": conjugate}, **options)
    xr.testing.assert_identical(result, run(DATA, {"m": conjugate}, **options | {"folder": None}))


@pytest.mark.slow
def test_a_run_under_way_keeps_others_from_mixing_with_it(tmp_path):
    begun, go_on, calls = threading.Event(), threading.Event(), []

    def waiting(train):
        calls.append(len(train))
        if len(calls) == 2:  # The first fit, after the trial.
            begun.set()
            assert go_on.wait(120)
        return least_squares(train)

    options = {"folder": tmp_path / "new", "random_seed": None}
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(run, DATA, {"a": waiting}, **options)
        try:
            assert begun.wait(120)
            with pytest.raises(ValueError, match="other data"):
                run(2 * DATA, {"b": least_squares}, **options)
            with pytest.raises(ValueError, match=r"Another backtest is running models\['a'\]"):
                run(DATA, {"a": least_squares}, **options)
            second = run(DATA, {"b": least_squares}, **options)
        finally:
            go_on.set()
    both = xr.concat([first.result(), second], "model", data_vars="minimal", combine_attrs="identical")
    assert_resumes(both, options.pop("folder"), DATA, dict.fromkeys("ab", least_squares), **options)


@pytest.mark.slow
def test_a_folder_in_which_nothing_finished_takes_other_settings(tmp_path):
    with pytest.raises(RuntimeError, match="Every fit"):
        run(DATA, folder=tmp_path, postprocess={"idle": lambda idata: None})
    xr.testing.assert_identical(run(DATA, folder=tmp_path, horizons=2), run(DATA, horizons=2))
