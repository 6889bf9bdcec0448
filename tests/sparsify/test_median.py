import numpy as np
import pytest

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support.conjugate_cases import exact, var_data
from support.sparse_cases import (
    FORMS,
    build,
    changed,
    own_result,
    savs_formula,
    sparse_group,
    whatever_the_loss,
)

pytestmark = whatever_the_loss


def shifted(case, by):
    """The same draws for data with ``by`` added to every series, and the map that does this to ``beta``."""
    design, idata = case.design, changed(case.idata, lambda group: group.copy(deep=True))

    def move(beta):
        beta = np.array(beta)
        for i in range(len(design.variables)):
            own = np.flatnonzero((design.equation_index == i) & ~design.on_residual)
            beta[..., own[0]] += by * (1 - beta[..., own[1:]].sum(axis=-1))
        return beta

    posterior, constant = idata["posterior"], idata["model_data"]
    posterior["beta"].values[:] = move(posterior["beta"])
    constant["X"].values[:, 1:] += by
    constant["y"].values[:] += by
    if design.standardize:
        constant["x_center"].values[1:] += by
        constant["y_center"].values[...] += by
    else:
        posterior["beta0"].values[:] = move(posterior["beta0"])
    return idata, move


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tvp", [True, False])
@pytest.mark.parametrize(
    ("standardize", "options"),
    [(True, {}), (True, {"converge": True}), (True, {"weighted": False}), (False, {"penalty": 0})],
)
def test_the_median_does_not_depend_on_the_origin(form, tvp, standardize, options):
    case = build(form, tvp=tvp, standardize=standardize)
    moved, move = shifted(case, 1000.0)
    before, after = (sparse_group(sparsify.savs(one, median=True, **options)) for one in (case.idata, moved))
    np.testing.assert_allclose(after["beta"], move(before["beta"]), atol=1e-6)
    assert after.attrs["savs_loss"] == pytest.approx(before.attrs["savs_loss"])


@pytest.mark.parametrize("form", FORMS)
def test_the_path_is_rebuilt_from_medians_on_the_standardised_scale(form, monkeypatch):
    monkeypatch.setattr("shrinkzoo.sparsify.chunks._ELEMENTS", 500)
    case = build(form)
    beta0, sqrt_theta = np.split(case.alpha[:, :, None], 2, axis=-1)
    drift = np.median(beta0 + sqrt_theta * case.states, axis=(0, 1)) - np.median(beta0, axis=(0, 1))
    sparse = sparse_group(sparsify.savs(case.idata, median=True, penalty=0.01)).isel(chain=0, draw=0)
    ratio = sparse["sqrt_theta"].to_numpy() / np.median(abs(sqrt_theta), axis=(0, 1))
    expected = case.design.to_user_units(sparse["beta0"].to_numpy() + ratio * drift)
    np.testing.assert_allclose(sparse["beta"], expected, atol=1e-10)
    assert ratio.any()
    last = sparsify.savs(build(form, keep_paths=False).idata, median=True, penalty=0.01)
    np.testing.assert_allclose(sparse_group(last)["beta"][0, 0], expected[-1:], atol=1e-10)


def test_uncentred_data_get_the_median_slopes_and_the_median_fit_at_the_means():
    case = build("regression", tvp=False, standardize=False)
    dense, means = case.idata["posterior"]["beta"].to_numpy(), case.design.X.mean(axis=0)
    point = sparse_group(sparsify.savs(case.idata, median=True, penalty=0))["beta"].to_numpy()[0, 0]
    np.testing.assert_allclose(point[1:], np.median(dense, axis=(0, 1))[1:])
    np.testing.assert_allclose(point @ means, np.median(dense @ means))
    case = build("regression", tvp=False, intercept=False)
    point = sparse_group(sparsify.savs(case.idata, median=True, penalty=0))["beta"][0, 0]
    np.testing.assert_allclose(point, np.median(case.idata["posterior"]["beta"], axis=(0, 1)))


def test_the_conjugate_median_moves_with_the_data():
    data = var_data()
    results = [sparsify.savs(exact(models.conjugate_var(d, 2)), median=True) for d in (data, data + 1000)]
    before, after = (
        models.forecast(sparsify.graphical_lasso(one), 2, group="posterior_sparse", random_seed=1)["y"]
        for one in results
    )
    np.testing.assert_allclose(after - 1000, before, atol=1e-6)


@pytest.mark.parametrize("options", [{"median": True}, {"redraw_variance": True}])
def test_a_constant_variance_stays_the_exponential_of_its_log(options):
    idata = changed(
        build(volatility="constant").idata,
        lambda g: g.assign(volatility_variance=np.exp(g["log_variance"].isel(time=0, drop=True))),
        "posterior",
    )
    sparse = sparse_group(sparsify.savs(idata, **options))
    np.testing.assert_allclose(np.log(sparse["volatility_variance"]), sparse["log_variance"][:, :, 0])


def test_the_correlation_is_the_mean_before_and_in_the_lasso():
    idata = sparsify.savs(build("correlation").idata, median=True)
    posterior = get_group(idata, "posterior")
    mean = posterior["correlation"].to_numpy().mean(axis=(0, 1))
    np.testing.assert_allclose(sparse_group(idata)["correlation"][0, 0], mean)
    np.testing.assert_allclose(
        sparse_group(idata)["log_variance"][0, 0], np.median(posterior["log_variance"], axis=(0, 1))
    )
    sparse = sparse_group(sparsify.graphical_lasso(idata, penalty=0))
    np.testing.assert_allclose(sparse["correlation"][0, 0], mean)
    np.testing.assert_allclose(sparse["inverse_correlation"][0, 0], np.linalg.inv(mean))


def test_the_median_of_a_users_model():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(5, 1, 30), np.full(30, 2.0), rng.normal(size=30)]
    beta, sigma, roots = (
        rng.normal(1, 1, (2, 3, 3)),
        rng.gamma(3, size=(2, 3)),
        rng.normal(size=(3, 2, 3, 2, 2)),
    )
    tau, cov, lopsided = roots @ roots.mT
    lopsided[..., 0, 1] += 0.01
    matrices = {"tau": tau, "cov": cov, "lopsided": lopsided, "root": roots[0]}
    idata = own_result(
        beta=(["k"], beta), sigma=([], sigma), **{name: (["i", "j"], m) for name, m in matrices.items()}
    )
    sparse = sparse_group(sparsify.savs(idata, var_name="beta", X=X, sigma="sigma", median=True))
    point, means = np.median(beta, axis=(0, 1)), X.mean(axis=0)
    point[1] = (np.median(beta @ means) - point[::2] @ means[::2]) / 2
    np.testing.assert_allclose(sparse["beta"][0, 0], savs_formula(point, X, np.median(sigma) ** -2))
    np.testing.assert_allclose(sparse["sigma"], np.median(sigma))
    np.testing.assert_allclose(sparse["cov"][0, 0], cov.mean(axis=(0, 1)))
    for name in ("lopsided", "root"):
        np.testing.assert_allclose(sparse[name][0, 0], np.median(matrices[name], axis=(0, 1)))
    sparse = sparse_group(sparsify.graphical_lasso(idata, var_name="tau", penalty=0))
    np.testing.assert_allclose(np.linalg.inv(sparse["tau"][0, 0]), np.linalg.inv(tau).mean(axis=(0, 1)))
