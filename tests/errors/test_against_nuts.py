"""The choices for levels and outliers, under the Gibbs sampler and under NUTS on the graph."""

from functools import partial

import arviz as az
import numpy as np
import pytest

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from support.fits import fit, short_runs
from support.levels import walks
from support.nuts import largest_z, nuts_summaries, stored_summaries
from support.zoo import ERROR_MODELS, LONG, long_only

DATA = walks(50)[["b", "c"]]
DATA.iloc[30:, 0] += 200
MILD = {
    "prior": models.Ridge(0.5),
    "volatility": models.StochasticVolatility(mean_prior=(0, 1), scale_prior=0.05),
}
var = partial(models.var, DATA, 1, own_lag_mean={"b": 1}, standardize="residuals", **MILD)
CASES = {
    f"{name}, {form}": partial(var, form=form, errors=kind())
    for name, kind in ERROR_MODELS.items()
    for form in ("structural", "reduced", "correlation")
}
CASES |= {
    "Minnesota": partial(var, form="reduced", prior=models.Minnesota(intercept_variance=4.0)),
    "restrictions": partial(
        models.tvp_var,
        **var.keywords,
        data=DATA,
        lags=1,
        drift_prior=models.Ridge(0.02),
        zeros="b ~ c",
        unshrunk="c ~ c",
    ),
    "conjugate": partial(
        models.conjugate_var,
        DATA,
        1,
        prior=models.Minnesota(sum_of_coefficients=True, initial_observation=True, intercept_variance=1.0),
        extreme_dates=["1987Q3", "1987Q4"],
    ),
}
STORED = ["HeavyTails, reduced", "Outliers, correlation"]
THRESHOLD = 5  # A correct sampler passes 10,000 such tests with probability 99%.

pytestmark = [
    short_runs,
    pytest.mark.filterwarnings("ignore:NUTS diverged", "ignore::numba.NumbaPerformanceWarning"),
]


def posterior_of(model, method):
    idata = fit(model, draws=2000, tune=1000, method=method, thin=4 if method == "gibbs" else 1)
    posterior = get_group(idata, "posterior")
    left_out = ("incomplete", "innovations", "_norm", "_z", "_prior_variance")
    return posterior[[name for name in posterior if not name.endswith(left_out)]]


def at_two_dates(posterior):
    """That of the jump, and the last."""
    return posterior.isel(time=[29, -1], missing_dims="ignore")


@pytest.mark.slow
@pytest.mark.skipif(LONG, reason="The long form runs NUTS itself.")
@pytest.mark.parametrize("case", STORED)
def test_the_sampler_gives_the_stored_posterior_of_nuts(case, pytestconfig):
    model = CASES[case]()
    summaries = nuts_summaries(pytestconfig, case, model, lambda: at_two_dates(posterior_of(model, "nuts")))
    scores = largest_z(at_two_dates(posterior_of(model, "gibbs")), summaries)
    assert max(scores.values()) < THRESHOLD, scores


@pytest.mark.slow
def test_a_sampler_that_expects_twice_the_outliers_fails(monkeypatch):
    model, right = CASES["Outliers, correlation"](), models.Outliers._kernel
    summaries = stored_summaries("Outliers, correlation", model)

    def wrong(errors, time):
        scales, (outliers, others) = right(errors, time)
        return scales, (2 * outliers, others)

    monkeypatch.setattr(models.Outliers, "_kernel", wrong)
    assert max(largest_z(at_two_dates(posterior_of(model, "gibbs")), summaries).values()) > THRESHOLD


@long_only
@pytest.mark.parametrize("case", CASES)
def test_both_samplers_give_one_posterior(case):
    model = CASES[case]()
    ours, theirs = posterior_of(model, "gibbs"), posterior_of(model, "nuts")
    scores = []
    for name in ours:
        if (kept := ours[name].std(["chain", "draw"]) > 1e-12).any():
            for power in (1, 2):
                one, other = (
                    np.arcsinh(own[name] - ours[name].median(["chain", "draw"])) ** power
                    for own in (ours, theirs)
                )
                errors = np.hypot(*(az.mcse(own.to_dataset(name="x"))["x"] for own in (one, other)))
                scores.append(float((abs((one - other).mean(["chain", "draw"])) / errors).where(kept).max()))
    print(f"{case}: largest |z| {max(scores):.1f}")
    assert max(scores) < THRESHOLD
