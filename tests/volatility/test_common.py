"""CommonVolatility's graph and sampler. Its whole sweeps are rows of the joint-distribution test."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.components.volatility.common import CommonLogVariance
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.sampling.builder_chain import BuilderChain, last_draws
from support import misprints
from support.ancestral import trace_of
from support.fits import fit, short_runs, small_data
from support.gaps import takes_gaps
from support.geweke import THRESHOLD, Experiment, compare
from support.geweke_cases import CASES, COMMON
from support.sparse_cases import whatever_the_loss

DATA = small_data()


def largest_z(experiment, replications=400):
    with np.errstate(invalid="ignore"):
        return compare(*experiment.run(replications, 4)).query("correlation < 0.9999").z.abs().max()


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{"jump_probability": 0.6}, {"jump_size": 1.5}])
def test_a_kernel_with_other_large_steps_than_the_graph_fails(wrong):
    experiment = Experiment(CASES["common"]())
    block = experiment.block(CommonLogVariance)
    block.common = block.common._replace(**wrong)
    assert largest_z(experiment) > THRESHOLD


@pytest.mark.slow
def test_the_common_moves_preserve_the_joint_distribution_alone():
    experiment = misprints.Mistaken(CASES["common"]())
    experiment.leave_out("jointly", "constants", "scales", "volatility")
    assert largest_z(experiment, 1200) < THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("kind", [misprints.PathsAlone, misprints.TradesAlone])
def test_so_do_the_moves_that_take_a_log_variance_along(kind):
    volatility = models.CommonVolatility(
        mean_prior=(-1.5, 2.0), scale_prior=0.3, jump_probability=0.3, jump_size=3.0
    )
    assert largest_z(kind(CASES["reduced, little noise"](volatility=volatility)), 800) < THRESHOLD


@pytest.mark.slow
def test_the_graph_is_the_sum_of_two_autoregressions_with_mixed_steps():
    model = models.var(DATA, 1, volatility=COMMON)
    draw = trace_of(model)["posterior"].isel(chain=0, draw=3)

    def path(prefix):
        phi, scale, steps = (
            draw[f"{prefix}volatility_{name}"].values for name in ("persistence", "scale", "innovations")
        )
        values = [scale * steps[0] / np.sqrt(1 - phi**2)]
        for step in steps[1:]:
            values.append(phi * values[-1] + scale * step)
        return np.array(values)

    np.testing.assert_allclose(draw["common_log_variance"], path("common_"))
    np.testing.assert_allclose(
        draw["log_variance"], draw["volatility_mean"].values + path("") + path("common_")[:, None]
    )
    for name in ("volatility_innovations", "common_volatility_innovations"):
        steps = draw[name].values
        (found,) = Function(model, model.logp(model[name], sum=False), transformed=True)({name: steps})
        np.testing.assert_allclose(
            found, np.log(0.8 * stats.norm.pdf(steps) + 0.2 * stats.norm.pdf(steps, 0, 4))
        )


def test_a_trace_of_the_graph_becomes_a_result_with_the_same_variables():
    model = models.var(DATA, 1, form="reduced", volatility=COMMON)
    trace = trace_of(model)
    posterior = get_group(models.as_result(make_result(trace), model), "posterior")
    for name in (name for name in trace["posterior"] if "volatility" in name or "log_variance" in name):
        np.testing.assert_allclose(posterior[name], trace["posterior"][name], atol=1e-7, err_msg=name)


def test_a_restart_takes_both_paths():
    model = models.var(DATA, 1, volatility=COMMON)
    draw = last_draws(fit(model), model._shrinkzoo).isel(chain=1)
    chain = BuilderChain(model._shrinkzoo, np.random.SeedSequence(0))
    chain.restart(draw)
    for name, values in chain.dump().items():
        if name.endswith("innovations"):
            np.testing.assert_allclose(values, draw[name], atol=1e-7)


@pytest.mark.slow
@short_runs
def test_it_finds_a_burst_that_all_series_share_and_leaves_out_one_that_is_a_single_series():
    errors = np.random.default_rng(0).standard_normal((160, 5))
    errors[40:55] *= 6
    errors[110:125, 2] *= 6
    posterior = get_group(
        fit(models.var(errors, 1, volatility=models.CommonVolatility()), tune=300, draws=200), "posterior"
    )
    common, whole = (
        posterior[name].mean(["chain", "draw"]).values for name in ("common_log_variance", "log_variance")
    )
    calm, burst = slice(65, 100), np.log(36)
    assert common[42:51].mean() - common[calm].mean() > 0.7 * burst
    assert abs(common[112:121].mean() - common[calm].mean()) < 0.2 * burst
    assert whole[112:121, 2].mean() - whole[calm, 2].mean() > 0.7 * burst


@pytest.mark.slow
@takes_gaps
@whatever_the_loss
@pytest.mark.filterwarnings("ignore::shrinkzoo.models.AccuracyWarning")
@pytest.mark.parametrize(
    ("builder", "options"),
    [
        (models.var, {"form": "reduced", "errors": models.Outliers()}),
        (models.tvp_var, {"form": "structural"}),
    ],
)
def test_every_step_after_the_fit_takes_it(builder, options, tmp_path):
    data = DATA.copy()
    data.iloc[[9, -1], 1] = np.nan
    models.save(
        sparsify.project(fit(builder(data, 1, volatility=COMMON, **options), draws=20)), tmp_path / "fit.nc"
    )
    idata, first = models.load(tmp_path / "fit.nc"), data.columns[0]
    assert get_group(idata, "constant_data").attrs["jump_size"] == 4.0
    held = models.forecast(idata, 2, conditions=[models.Condition(first, [0.5])], random_seed=0)["y"]
    np.testing.assert_allclose(held.sel(variable=first).isel(time=0), 0.5, atol=1e-8)
    for values in [
        models.forecast(idata, 2, group="posterior_sparse", random_seed=0)["y"],
        models.log_predictive_density(idata, DATA[:1].to_numpy(), random_seed=0).to_dataarray("score"),
        models.loo_pit(idata, random_seed=0).dropna("time"),
        models.impulse_responses(idata, 3),
        *get_group(idata, "log_likelihood").values(),
        get_group(idata, "posterior_sparse")["common_log_variance"],
    ]:
        assert np.size(values) and np.isfinite(values).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.var(DATA, 1, form="factor", volatility=COMMON), "cannot go with form='factor'"),
        (
            lambda: models.var(DATA, 1, form="correlation", volatility=COMMON),
            "cannot go with form='correlation'",
        ),
        (lambda: models.regression(DATA.iloc[:, 0], volatility=COMMON), "two or more series"),
        (
            lambda: models.CommonVolatility(jump_probability=1.0),
            "jump_probability must be at least 0 and below 1",
        ),
        (lambda: models.CommonVolatility(jump_size=0.5), "jump_size must be finite and above 1"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_users_model_is_told_what_to_write():
    with pm.Model(coords={"time": range(5)}), pytest.raises(ValueError, match="add a StochasticVolatility"):
        COMMON.create_variable("h", dims="time")
