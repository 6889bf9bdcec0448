import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import ARVIZ_1, get_group, make_result
from shrinkzoo.models.results.fit import Fit
from support.designs import var_design
from support.fits import pointwise
from support.results import build, var_data


def thresholded(beta):
    return np.where(np.abs(beta) > 0.35, beta, 0.0)


def test_sparse_scores_match_refitting_without_each_date():
    """Under a flat prior and a known covariance, each leave-one-out posterior can be drawn directly."""
    design = var_design(var_data(40)[["output", "rate"]], 1, form="conjugate")
    X, y, covariance, rng = design.X, design.y, np.array([[1, -0.2], [-0.2, 0.5]]), np.random.default_rng(0)

    def posterior(rows):
        mean = np.linalg.lstsq(X[rows], y[rows], rcond=None)[0].T.ravel()
        return rng.multivariate_normal(mean, np.kron(covariance, np.linalg.inv(X[rows].T @ X[rows])), 8000)

    idata = build(design, {"beta": np.zeros(6), "precision": np.linalg.inv(covariance)}, draws=4000)
    full = get_group(idata, "posterior")
    full["beta"].values[...] = posterior(slice(None)).reshape(2, 4000, 6)
    idata["posterior_sparse"] = full.assign(beta=full["beta"].copy(data=thresholded(full["beta"])))
    refits = [posterior(np.arange(39) != t) for t in range(39)]
    for group, change in (("posterior", np.asarray), ("posterior_sparse", thresholded)):
        errors = [y[t] - change(beta).reshape(-1, 2, 3) @ X[t] for t, beta in enumerate(refits)]
        expected = logsumexp(stats.multivariate_normal.logpdf(errors, cov=covariance), axis=1, b=1 / 8000)
        ours = pointwise(models.loo(idata, group=group, refit=False))
        np.testing.assert_allclose(ours, expected, atol=0.15)
        assert ours.sum() == pytest.approx(expected.sum(), abs=0.4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("build_model", [models.tvp_var, models.conjugate_var])
def test_full_and_sparse_scores_go_into_compare(build_model):
    idata = models.sample(
        build_model(var_data(), 1),
        draws=200,
        chains=2,
        random_seed=1,
        progressbar=False,
        check_convergence=False,
    )
    sparsify.savs(idata)
    scores = {
        group: models.loo(idata, group=group, refit=False) for group in ("posterior", "posterior_sparse")
    }
    # ArviZ scores each part, where the posterior has several.
    parts = get_group(idata, "log_likelihood")
    parts = parts if build_model is models.tvp_var else parts.sum("series")
    theirs = pointwise(az.loo(make_result({"log_likelihood": parts}), pointwise=True, reff=1.0))
    np.testing.assert_allclose(
        pointwise(scores["posterior"]), theirs.reshape(len(theirs), -1).sum(axis=1), atol=0.05
    )
    assert len(pointwise(scores["posterior_sparse"])) == len(Fit(idata).design.time)
    table = az.compare(scores, **({"round_to": "none"} if ARVIZ_1 else {}))
    for group, score in scores.items():
        assert table.loc[group, "elpd" if ARVIZ_1 else "elpd_loo"] == pytest.approx(pointwise(score).sum())
    assert not np.allclose(*map(pointwise, scores.values()))
