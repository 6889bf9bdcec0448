"""ArviZ's leave-one-out functions, called on a result as it is, against ours."""

from functools import cache, partial

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import ARVIZ_1, get_group, group_names, groups_of, make_result
from shrinkzoo.models.results.terms import BY_EQUATION
from support.fits import fit, pointwise, short_runs, small_data

pytestmark = [
    short_runs,
    pytest.mark.filterwarnings("ignore:data has .* missing value"),
    pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated"),  # ArviZ's own use of xarray.
]
DATA = small_data(41)
GAPS = DATA.copy()
GAPS.iloc[[5, 20, 21], 0] = GAPS.iloc[12, 1:] = GAPS.iloc[30] = GAPS.iloc[-1, 1] = np.nan
MODELS = {
    "regression": partial(models.tvp_regression, DATA["c"], DATA[["a", "b"]]),
    "missing responses": partial(models.tvp_regression, GAPS["a"], DATA[["b", "c"]]),
    "structural": partial(models.tvp_var, DATA, 1),
    "reduced": partial(models.var, DATA, 1, form="reduced"),
    "drifting reduced": partial(models.tvp_var, DATA, 1, form="reduced", errors=models.HeavyTails()),
    "correlation": partial(models.var, DATA, 1, form="correlation", errors=models.HeavyTails()),
    "factor": partial(models.var, DATA, 1, form="factor"),
    "common": partial(models.var, DATA, 1, volatility=models.CommonVolatility()),
    "conjugate": partial(models.conjugate_var, DATA, 1),
    "extreme dates": partial(models.conjugate_var, DATA, 1, extreme_dates=list(DATA.index[-2:])),
    "gaps": partial(models.var, GAPS, 1),
    "correlation with gaps": partial(models.var, GAPS, 1, form="correlation"),
}
DRAWS = 300


@cache
def _fitted(name):
    """ArviZ takes the effective size of all the posterior, which for paths would take most of the time."""
    idata = fit(MODELS[name](), draws=DRAWS, tune=200, thin=2)
    return groups_of(idata), get_group(idata, "posterior")[["beta0"]]


def whole(name):
    return make_result(_fitted(name)[0])


def for_arviz(idata, name):
    return make_result(groups_of(idata) | {"posterior": _fitted(name)[1]})


def arviz_pits(idata):
    (name,) = get_group(idata, "observed_data")
    return np.ravel(az.loo_pit(idata)[name] if ARVIZ_1 else az.loo_pit(idata, y=name))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_arviz_gives_our_pits_and_our_score(name):
    ours = np.ravel(models.loo_pit(idata := whole(name), random_seed=0))

    def gap(**options):
        models.posterior_predictive(idata, random_seed=1, **options)
        return np.abs(arviz_pits(for_arviz(idata, name)) - ours[~np.isnan(ours)]).mean()

    # Independent replications of equal weight would miss by 0.31 / sqrt(draws) on average.
    assert gap() < 1.6 * 0.31 / np.sqrt(2 * DRAWS)
    if "series" in get_group(idata, "posterior").dims:
        assert gap(leave_out=False) > 0.05  # The check can fail.
    theirs = pointwise(az.loo(for_arviz(idata, name), pointwise=True))
    assert theirs.size == np.count_nonzero(~np.isnan(ours))
    assert theirs.sum() == pytest.approx(pointwise(models.loo(idata, refit=False)).sum(), abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ["structural", "reduced", "drifting reduced", "correlation", "factor", "common", "conjugate"],
        ["gaps", "correlation with gaps"],
    ],
    ids=["complete", "gaps"],
)
def test_arviz_compares_all_forms(names):
    fits = {name: for_arviz(whole(name), name) for name in names}
    table = az.compare(fits, **({"round_to": "none"} if ARVIZ_1 else {}))
    ours = models.compare({name: whole(name) for name in names}, refit=False)
    column = "elpd" if ARVIZ_1 else "elpd_loo"
    np.testing.assert_allclose(table[column][names], ours[column][names], atol=2)
    assert np.isfinite(table["dse"]).all()


def test_a_steady_model_is_replicated_without_its_paths():
    model = models.var(DATA, 1, form="factor", volatility=models.ConstantVariance())
    fits = (models.posterior_predictive(fit(model, keep_paths=keep), random_seed=0) for keep in (True, False))
    xr.testing.assert_allclose(*(get_group(idata, "posterior_predictive") for idata in fits))


def test_sparse_draws_are_not_replicated_as_if_left_out():
    idata = sparsify.savs(fit(MODELS["regression"]()))
    assert not models.posterior_predictive(idata, group="posterior_sparse")["posterior_predictive"].attrs[
        "leave_out"
    ]
    with pytest.raises(ValueError, match="leave_out=True cannot go with group='posterior_sparse'"):
        models.posterior_predictive(idata, group="posterior_sparse", leave_out=True)


def own_regression():
    x = ((DATA - DATA.mean()) / DATA.std())[["a", "b"]].to_numpy()
    with pm.Model(coords={"time": DATA.index.to_timestamp(), "feature": ["a", "b"]}) as model:
        path = models.random_walk_coefficients("path", dims=("time", "feature"))
        pm.Normal("y", 5 + 9 * (x * path).sum(axis=1), 9.0, observed=DATA["c"].to_numpy(), dims="time")
    return model


@pytest.mark.slow
def test_arviz_compares_a_builders_regression_with_your_own():
    fits = {"built": fit(MODELS["regression"](), draws=60), "own": fit(own_regression(), draws=60)}
    table = az.compare(fits, **({"round_to": "none"} if ARVIZ_1 else {}))
    column, ours = "elpd" if ARVIZ_1 else "elpd_loo", models.compare(fits, refit=False)
    np.testing.assert_allclose(table[column][list(fits)], ours[column][list(fits)], atol=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("build", [MODELS["regression"], own_regression], ids=["builder", "own"])
def test_pymcs_log_likelihood_is_never_scored(build, tmp_path):
    def reloaded(result):
        models.save(result, tmp_path / "fit.nc")
        return models.load(tmp_path / "fit.nc")

    def score(result):
        return pointwise(models.loo(result, refit=False))

    def overwritten(result):
        if not ARVIZ_1 and "log_likelihood" in group_names(result):  # PyMC 5 will not replace a group.
            del result["log_likelihood"]
        return pm.compute_log_likelihood(result, model=model, progressbar=False)

    expected = score(first := fit(model := build(), draws=30))
    for idata in (first, reloaded(first)):
        ours = get_group(idata, BY_EQUATION)["y"].to_numpy()
        assert np.shares_memory(ours, get_group(idata, "log_likelihood")["y"].to_numpy())
    opened = az.from_netcdf((tmp_path / "fit.nc").rename(tmp_path / "first.nc"))
    assert BY_EQUATION not in group_names(opened)
    np.testing.assert_array_equal(get_group(opened, "log_likelihood")["y"], ours)
    assert not np.allclose(get_group(overwritten(idata), "log_likelihood")["y"], ours)
    np.testing.assert_array_equal([score(idata), score(reloaded(idata))], [expected] * 2)
    unscored = reloaded(overwritten(fit(model, draws=30, log_likelihood=False)))
    if build is own_regression:
        with pytest.raises(ValueError, match="no leave-one-out terms"):
            score(unscored)
    else:
        np.testing.assert_allclose(score(unscored), expected)
        last = groups_of(fit(model, draws=30, keep_paths=False))
        last["log_likelihood"] = get_group(idata, "log_likelihood")
        np.testing.assert_array_equal(score(reloaded(make_result(last))), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        partial(models.tvp_regression, DATA["c"][:15], DATA[["a"]][:15], prior=models.SpikeAndSlab()),
        partial(models.var, DATA[:15], 1, form="factor", prior=models.SpikeAndSlab()),
        partial(models.var, DATA[:15], 1, zeros="a ~ b"),
    ],
    ids=["regression", "factor", "zeros"],
)
def test_exact_zeros_show_arviz_no_infinity(model, tmp_path):
    models.save(first := fit(model(), draws=40), tmp_path / "fit.nc")
    for idata in (first, models.load(tmp_path / "fit.nc")):
        posterior = get_group(idata, "posterior")
        assert all(np.isfinite(values).all() for values in posterior.values())
        is_zero = posterior["beta0_prior_sd"].to_numpy() == 0
        assert is_zero.any() and np.array_equal(is_zero, posterior["beta0"] == 0)
        factors = models.shrinkage_factors(idata)["beta0"]
        np.testing.assert_allclose(factors, 1 / (1 + posterior["beta0_prior_sd"] ** 2))
        if "beta0_included" in posterior:
            np.testing.assert_allclose(posterior["beta0_prior_sd"].to_numpy()[~is_zero], 3.0)
    assert np.isfinite(pointwise(az.loo(idata, pointwise=True))).all()  # A warning would fail the test.
