"""Posteriors of one equation from shrinkTVP 3.0.1, an independent implementation."""

import numpy as np
import pandas as pd
import pytest

from shrinkzoo import models
from support import shared_file
from support.zoo import long_only

PRIORS = {
    "horseshoe": models.Horseshoe(),
    "triple-gamma": models.TripleGamma(),
    "normal-gamma": models.NormalGamma(a=0.2, global_prior=(0.001, 0.001)),
}


@long_only
@pytest.mark.parametrize("name", PRIORS)
def test_means_and_standard_deviations_match(name):
    data = pd.read_csv(shared_file("reference/equation-small.csv"), index_col=0, parse_dates=True)
    expected = pd.read_csv(shared_file(f"reference/posterior-{name}.csv"))
    model = models.tvp_regression(
        data.pop("y"), data, prior=PRIORS[name], standardize=False, initial_variance=1.0
    )
    options = {"progressbar": False, "check_convergence": False, "log_likelihood": False}
    posterior = models.sample(
        model, draws=2500, tune=2500, thin=20, chains=4, cores=1, random_seed=1, **options
    ).posterior
    quantities = {"beta0": posterior["beta0"], "abs_sqrt_theta": abs(posterior["sqrt_theta"])}
    for variable in ("beta", "log_variance"):
        for label, row in (("row100", 99), ("last", -1)):
            quantities[f"{variable}_{label}"] = posterior[variable].isel(time=row)
    draws = [
        quantities[row.quantity]
        if "variance" in row.quantity
        else quantities[row.quantity].sel(coefficient=row.coefficient)
        for row in expected.itertuples()
    ]
    distance = abs(np.mean(draws, axis=(1, 2)) - expected["mean"]) / (
        0.1 * expected["sd"] + 4 * expected["mcse"]
    )
    ratio = np.std(draws, axis=(1, 2)) / expected["sd"]
    print(f"distance {distance.max():.2f} of the tolerance; sd ratios {ratio.min():.2f} to {ratio.max():.2f}")
    assert (distance < 1).all(), expected.assign(distance=distance)[~(distance < 1)]
    assert ratio.between(0.75, 1.25).all(), expected.assign(ratio=ratio)[~ratio.between(0.75, 1.25)]
