import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import sparsify
from shrinkzoo.models.compat import get_group, group_names, make_result
from support.sparse_cases import (
    FORMS,
    assert_lasso_optimal,
    assert_paths_rebuilt,
    build,
    changed,
    savs_formula,
    sparse_alpha,
    whatever_the_loss,
)

pytestmark = whatever_the_loss


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tvp", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"weighted": False}, {"penalty": 0.1, "exponent": 1}, {"weighted": False, "exponent": 0}]
)
def test_matches_the_formula(form, tvp, options):
    case = build(form, tvp=tvp)
    gamma = sparse_alpha(sparsify.savs(case.idata, **options))
    rule = {key: value for key, value in options.items() if key != "weighted"}
    for at, blocks in case.blocks.items():
        for index, Z, weights in blocks:
            weights = weights if options.get("weighted", True) else weights > 0
            expected = savs_formula(case.alpha[at][index], Z, weights, **rule)
            np.testing.assert_allclose(gamma[at][index], expected, rtol=1e-9)
    assert 0 < np.count_nonzero(gamma) < np.count_nonzero(case.alpha)
    assert_paths_rebuilt(case)


@pytest.mark.parametrize("options", [{"intercept": False}, {"standardize": False}])
@pytest.mark.parametrize("form", ["regression", "reduced"])
def test_paths_without_centring(form, options):
    case = build(form, **options)
    sparsify.savs(case.idata)
    assert_paths_rebuilt(case)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tvp", [True, False])
@pytest.mark.parametrize("volatility", ["constant", "stochastic"])
def test_coordinate_descent_is_optimal(form, tvp, volatility):
    case = build(form, tvp=tvp, volatility=volatility)
    gamma = sparse_alpha(sparsify.savs(case.idata, penalty=0.2, converge=True))
    for at, blocks in case.blocks.items():
        for index, Z, weights in blocks:
            alpha = case.alpha[at][index]
            assert_lasso_optimal(gamma[at][index], alpha, Z, weights, 0.2 / alpha**2)
    assert_paths_rebuilt(case)


def test_zeros_and_constants_are_exact():
    sparse = get_group(sparsify.savs(build().idata), "posterior_sparse").isel(coefficient=slice(1, 8))
    beta = sparse["beta"].transpose(..., "time").to_numpy()
    steady, zero = (sparse[name].to_numpy() == 0 for name in ("sqrt_theta", "beta0"))
    assert (steady & zero).any() and (steady & ~zero).any()
    assert not beta[steady & zero].any()
    assert not np.ptp(beta[steady], axis=-1).any()


@pytest.mark.parametrize("options", [{}, {"weighted": False}, {"converge": True}])
def test_no_penalty_changes_nothing(options):
    case = build("reduced")
    np.testing.assert_allclose(sparse_alpha(sparsify.savs(case.idata, penalty=0, **options)), case.alpha)


def test_lagwise_penalties_follow_equation_14():
    case = build()
    factors = []
    for label in case.design.labels:
        equation, column = label.split(" ~ ")
        name, _, lag = column.partition(".L")
        table = {("1", True): 0, ("2", True): 1, ("1", False): 1, ("2", False): 4}
        factors.append(0 if name == "intercept" else table.get((lag, name == equation), 1))
    penalty = 0.5 * np.r_[factors, np.ones(len(factors))]
    gamma = sparse_alpha(sparsify.savs(case.idata, penalty=0.5, lagwise=True))
    for index, Z, weights in case.blocks[1, 2]:
        expected = savs_formula(case.alpha[1, 2, index], Z, weights, penalty[index])
        np.testing.assert_allclose(gamma[1, 2, index], expected, rtol=1e-9)


def test_penalties_are_matched_by_label():
    case = build("regression")
    penalty = pd.Series({"x": 1e9, "c": 0, "b": 1e9, "intercept": 1e9})
    table = sparsify.inclusion_probabilities(sparsify.savs(case.idata, penalty=penalty))
    assert table["constant"].to_dict() == {"intercept": 0, "b": 0, "c": 1, "x": 0}


def test_last_date_alone_gives_the_same_answer():
    whole, last = (
        get_group(sparsify.savs(build("reduced", keep_paths=keep).idata), "posterior_sparse")
        for keep in (True, False)
    )
    xr.testing.assert_allclose(last, whole.isel(time=[-1]))


def test_input_groups_are_untouched_and_calls_do_not_compound():
    idata = build(volatility="constant").idata
    before = {name: get_group(idata, name).copy(deep=True) for name in group_names(idata)}
    first = get_group(sparsify.savs(idata), "posterior_sparse").copy(deep=True)
    sparsify.savs(idata, penalty=9, converge=True, redraw_variance=True)
    assert sparsify.savs(idata) is idata
    for name, group in {**before, "posterior_sparse": first}.items():
        xr.testing.assert_identical(get_group(idata, name), group)
    assert sorted(group_names(idata)) == sorted([*before, "posterior_sparse"])
    assert set(first) == {"beta0", "sqrt_theta", "beta", "log_variance"}


def test_works_on_and_survives_a_file(tmp_path):
    idata = sparsify.savs(build().idata)
    for name in group_names(idata):
        get_group(idata, name).to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
    loaded = make_result({file.stem: xr.load_dataset(file, engine="h5netcdf") for file in tmp_path.iterdir()})
    pd.testing.assert_frame_equal(*map(sparsify.inclusion_probabilities, (loaded, idata)))
    np.testing.assert_array_equal(sparse_alpha(sparsify.savs(loaded)), sparse_alpha(idata))


def test_threads_and_chunks_change_nothing(monkeypatch):
    expected = get_group(sparsify.savs(build().idata, converge=True, cores=1), "posterior_sparse")
    monkeypatch.setattr("shrinkzoo.sparsify.chunks._ELEMENTS", 1)
    actual = get_group(sparsify.savs(build().idata, converge=True, cores=2), "posterior_sparse")
    xr.testing.assert_allclose(actual, expected)


def test_median_is_thresholded_once():
    case = build()
    posterior = get_group(case.idata, "posterior")
    sparse = get_group(sparsify.savs(case.idata, median=True, penalty=0.01), "posterior_sparse")
    for name, draws in (("beta0", posterior["beta0"]), ("sqrt_theta", abs(posterior["sqrt_theta"]))):
        alpha, norm = (np.median(values, axis=(0, 1)) for values in (draws, posterior[f"{name}_norm"]))
        np.testing.assert_allclose(sparse[name], [[savs_formula(alpha, norm[None], 1, 0.01)]])
        assert sparse[name].any()


@pytest.mark.parametrize("form", ["regression", "structural", "reduced"])
def test_redrawn_variance_follows_its_conditional(form):
    case = build(form, volatility="constant", draws=100)
    design = case.design
    sparse = get_group(sparsify.savs(case.idata, redraw_variance=True, random_seed=1), "posterior_sparse")
    beta, residuals, levels = sparse["beta"].to_numpy(), [], []
    log_variance = sparse["log_variance"].to_numpy().reshape(*beta.shape[:3], -1)
    for i, scale in enumerate(design.y_scale):
        own = beta[..., design.equation_index == i]
        used = design.n_common if form == "reduced" else own.shape[-1]
        residuals.append(design.y[:, i] - (own[..., :used] * design.X[:, :used]).sum(axis=-1))
        errors = residuals[i] - sum(own[..., used + j] * residuals[j] for j in range(own.shape[-1] - used))
        shape, rate = 3 + np.isfinite(design.y[:, i]).sum() / 2, 2 * scale**2 + np.nansum(errors**2, -1) / 2
        levels.append(stats.invgamma(shape, scale=rate).cdf(np.exp(log_variance[:, :, 0, i])))
    assert not np.ptp(log_variance, axis=2).any()
    assert stats.kstest(np.ravel(levels), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("form", "rate"), [("regression", 7.0), ("reduced", ("series", [7.0, 0.1, 30.0]))])
def test_each_equations_own_rate_is_preferred_to_the_attribute(form, rate):
    idata = build(form, volatility="constant").idata

    def variance(change):
        result = sparsify.savs(changed(idata, change, "model_data"), redraw_variance=True, random_seed=1)
        return np.exp(result["posterior_sparse"]["log_variance"].to_numpy()).reshape(2, 3, -1, np.size(rates))

    rates = np.ravel(rate[1] if form == "reduced" else rate)
    actual = variance(lambda constant: constant.assign(variance_rate=rate))
    for i, one in enumerate(rates):
        expected = variance(lambda constant, one=one: constant.assign_attrs(variance_rate=one))
        np.testing.assert_allclose(actual[..., i], expected[..., i])
    assert not np.allclose(actual, variance(lambda constant: constant))


def test_no_variance_is_redrawn_for_a_rounded_response():
    idata = changed(
        build(volatility="constant").idata,
        lambda constant: constant.assign(rounding_variance=constant["rounding_variance"] + 0.1),
        "model_data",
    )
    with pytest.raises(ValueError, match="treated as rounded"):
        sparsify.savs(idata, redraw_variance=True)


@pytest.mark.parametrize("options", [{}, {"weighted": False}, {"converge": True}, {"median": True}])
@pytest.mark.parametrize("penalty", [0.0, 1.0])
def test_a_column_of_zeros_is_dropped_unless_exempt(options, penalty):
    idata = build("regression", standardize=False).idata
    idata["model_data"]["X"][:, 2] = 0
    for name in ("beta0_norm", "sqrt_theta_norm"):
        idata["posterior"][name][..., 2] = 0
    sparse = get_group(sparsify.savs(idata, penalty=[1, 1, penalty, 1], **options), "posterior_sparse")
    dense = idata["posterior"]["beta0"].to_numpy()[..., 2]
    expected = np.median(dense) if "median" in options else dense
    np.testing.assert_allclose(sparse["beta0"][..., 2], expected * (penalty == 0))
    assert penalty == 0 or not sparse["beta"][..., 2].any()
    assert np.isfinite(sparse["beta"]).all() and np.isfinite(sparse.attrs["savs_loss"])


def test_the_settings_are_recorded():
    options = {"penalty": 0.5, "exponent": 1.5, "weighted": False, "lagwise": True, "converge": True}
    attrs = sparsify.savs(build().idata, **options)["posterior_sparse"].attrs
    expected = options | {"median": False, "redraw_variance": False}
    assert {name: attrs[f"savs_{name}"] for name in expected} == expected


def test_inclusion_probabilities_count_the_draws():
    case = build()
    table = sparsify.inclusion_probabilities(sparsify.savs(case.idata))
    assert tuple(table.index) == case.design.labels
    expected = (sparse_alpha(case.idata) != 0).mean(axis=(0, 1))
    np.testing.assert_array_equal(np.r_[table["constant"], table["drift"]], expected)
    assert list(sparsify.inclusion_probabilities(sparsify.savs(build(tvp=False).idata))) == ["constant"]


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ({}, {"penalty": -1}, "penalty must be a finite number"),
        ({}, {"penalty": [1, 2]}, "one number or 27 numbers"),
        ({}, {"penalty": pd.Series({"gdp": 1.0})}, "unmatched"),
        ({"form": "regression"}, {"penalty": [1, np.nan, 1, 1]}, "is nan for 'b'"),
        ({}, {"exponent": np.nan}, "exponent"),
        ({}, {"weighted": "no"}, "weighted must be True or False"),
        ({}, {"cores": 0}, "cores"),
        ({}, {"sigma": 1.0}, "sigma goes with var_name"),
        ({}, {"model": object()}, "model goes with var_name"),
        ({}, {"var_name": "beta"}, "both var_name and X"),
        ({"form": "regression"}, {"lagwise": True}, "for VARs"),
        ({"keep_paths": False}, {"weighted": False}, "keep_paths=True"),
        ({"keep_paths": False, "tvp": False}, {"converge": True}, "log_variance at every date"),
        ({}, {"redraw_variance": True}, "ConstantVariance"),
        ({"form": "correlation"}, {"redraw_variance": True}, "correlation"),
    ],
)
def test_bad_arguments(case, options, message):
    idata = build(**case).idata
    with pytest.raises((ValueError, TypeError), match=message):
        sparsify.savs(idata, **options)
    assert "posterior_sparse" not in group_names(idata)


def test_bad_results():
    idata = build().idata
    with pytest.raises(ValueError, match=r"Call sparsify\.savs"):
        sparsify.inclusion_probabilities(idata)
    with pytest.raises(TypeError, match="got Dataset"):
        sparsify.savs(get_group(idata, "posterior"))
    idata["posterior"]["beta0"][0, 0, 0] = np.nan
    with pytest.raises(ValueError, match="beta0 has missing"):
        sparsify.savs(idata)
