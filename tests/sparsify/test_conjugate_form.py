import numpy as np
import pytest
from scipy import stats

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support.conjugate_cases import dense_prior, exact, var_data
from support.sparse_cases import assert_lasso_optimal, savs_formula, whatever_the_loss

pytestmark = whatever_the_loss
DATA = var_data()
STANDARD = dense_prior((DATA - DATA.mean()) / DATA.std(), 3, 1)
MODEL = models.conjugate_var(DATA, 3, prior=models.Minnesota(tightness=1))


@pytest.mark.parametrize("converge", [False, True])
@pytest.mark.parametrize("options", [{}, {"weighted": True}, {"lagwise": False}])
def test_the_default_is_the_papers_rule(options, converge):
    idata = sparsify.savs(exact(MODEL), penalty=0.05, converge=converge, **options)
    alpha, gamma = (
        idata[name]["beta0"].to_numpy()[1, 2].reshape(3, -1) for name in ("posterior", "posterior_sparse")
    )
    for i in range(3):
        penalty = 0.05 * np.array([0] + [(lag - (i == j)) ** 2 for lag in (1, 2, 3) for j in range(3)])
        penalty = penalty if options.get("lagwise", True) else 0.05
        weight = float(idata["posterior"]["precision"][1, 2, i, i]) * DATA.var().iloc[i]
        weight = weight if options.get("weighted") else 1
        if converge:
            assert_lasso_optimal(gamma[i], alpha[i], STANDARD.X, weight, penalty / alpha[i] ** 2)
        else:
            np.testing.assert_allclose(gamma[i], savs_formula(alpha[i], STANDARD.X, weight, penalty))
    assert 6 < np.count_nonzero(gamma) < 30
    np.testing.assert_allclose(
        idata["posterior_sparse"]["beta"][1, 2], MODEL._shrinkzoo.design.to_user_units(gamma.ravel())
    )


def test_redrawn_precision_follows_its_conditional():
    idata = sparsify.savs(exact(MODEL, draws=500), redraw_variance=True, random_seed=1)
    sparse, prior = get_group(idata, "posterior_sparse"), dense_prior(DATA, 3, 1)
    errors = prior.Y - prior.X @ sparse["beta"].to_numpy().reshape(-1, 3, 10).mT
    traces = np.einsum(
        "dij,dij->d", prior.S + errors.mT @ errors, np.concatenate(sparse["precision"].to_numpy())
    )
    assert stats.kstest(traces, stats.chi2(3 * (5 + 37)).cdf).pvalue > 0.01


def test_the_two_steps_commute_and_do_not_compound():
    one = sparsify.graphical_lasso(sparsify.savs(exact(MODEL)))
    other = sparsify.savs(sparsify.graphical_lasso(sparsify.graphical_lasso(exact(MODEL), penalty=9)))
    assert get_group(one, "posterior_sparse").equals(get_group(other, "posterior_sparse"))
    assert not get_group(one, "posterior")["precision"].equals(
        get_group(one, "posterior_sparse")["precision"]
    )
    assert list(sparsify.inclusion_probabilities(other)) == ["constant"]
    assert get_group(other, "posterior").equals(get_group(exact(MODEL), "posterior"))


@pytest.mark.parametrize("options", [{"redraw_variance": True}, {"median": True}])
def test_graphical_lasso_starts_from_what_savs_left(options):
    idata = sparsify.savs(sparsify.graphical_lasso(exact(MODEL)), **options)
    start = get_group(idata, "posterior_sparse")["precision"]
    assert start.all()
    sparsify.graphical_lasso(idata, penalty=5)
    assert not idata["posterior_sparse"]["precision"].all()
    np.testing.assert_allclose(
        sparsify.graphical_lasso(idata, penalty=0)["posterior_sparse"]["precision"], start
    )


def test_the_median_keeps_the_mean_covariance():
    idata = sparsify.savs(exact(MODEL), median=True)
    dense, point = (np.linalg.inv(idata[name]["precision"]) for name in ("posterior", "posterior_sparse"))
    np.testing.assert_allclose(point[0, 0], dense.mean(axis=(0, 1)))
