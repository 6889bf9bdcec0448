"""The scores of sparse paths against dense linear algebra."""

import numpy as np
import pytest

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.leave_one_out.problem import in_chunks, problem_of
from shrinkzoo.models.leave_one_out.sparse import sparse_errors
from support.fits import fit, pointwise, short_runs, small_data


@short_runs
@pytest.mark.parametrize("regression", [False, True])
def test_the_stored_sparse_fit_is_moved_to_where_it_would_be_without_the_date(regression):
    data, options = small_data(), {"prior": models.Ridge(0.2), "initial_variance": 1.0}
    y = data["c"].mask(np.arange(30) == 7)
    model = (
        models.tvp_regression(y, data[["a", "b"]], **options)
        if regression
        else models.tvp_var(data, 1, **options)
    )
    idata = sparsify.savs(fit(model), penalty=1.0)
    problem, i, s = problem_of(idata), 0 if regression else 2, 5
    _, _, (dense, sparse) = next(
        in_chunks(problem, "", *(get_group(idata, g) for g in ("posterior", "posterior_sparse")))
    )
    design, seen, found = problem.design, problem.observed, sparse_errors(problem, sparse, i, dense)
    own, dates = design.equation_index == i, np.flatnonzero(seen)
    x, drift, kept = design.X_std[seen], dense["sqrt_theta"][s, own], sparse["sqrt_theta"][s, own]
    assert (kept == 0).any() and kept.any()
    walk = 2.0 + np.minimum.outer(dates, dates)
    noise = np.exp(dense["log_variance"][s].reshape(design.y.shape)[seen, i]) / design.y_scale[i] ** 2
    precision = np.linalg.inv((x * drift**2) @ x.T * walk + np.diag(noise))
    leverage = np.diagonal((x * drift * kept) @ x.T * walk @ precision)
    deleted = precision @ (design.y_std[seen, i] - x @ dense["beta0"][s, own]) / precision.diagonal()
    stored = (x * design.to_standard_units(sparse["beta"][s])[seen][:, own]).sum(axis=1)
    np.testing.assert_allclose(
        found.error[s, seen], design.y_std[seen, i] - stored + leverage * deleted, atol=1e-8
    )
    np.testing.assert_allclose(found.spread[s, seen], leverage**2 / precision.diagonal(), atol=1e-8)


@pytest.mark.slow
@short_runs
@pytest.mark.parametrize("form", ["structural", "reduced", "correlation", "factor"])
def test_draws_that_were_not_changed_score_as_the_dense_ones(form):
    idata = fit(models.tvp_var(small_data(size=2), 1, form=form, prior=models.Ridge(0.1)), draws=500)
    dense, sparse = (
        models.loo(sparsify.project(idata, cost=0), group=g, refit=False)
        for g in ("posterior", "posterior_sparse")
    )
    assert abs(pointwise(dense).sum() - pointwise(sparse).sum()) < 4 * np.hypot(dense.mcse, sparse.mcse)
