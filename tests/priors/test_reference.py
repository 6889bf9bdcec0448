"""Posteriors of one equation from shrinkTVP 3.0.1, an independent implementation."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

from shrinkzoo import models
from support import shared_file
from support.zoo import LONG

PRIORS = {
    "horseshoe": models.Horseshoe(),
    "triple-gamma": models.TripleGamma(),
    "normal-gamma": models.NormalGamma(a=0.2, global_prior=(0.001, 0.001)),
}
THRESHOLD = 4.5  # A correct sampler passes 1,000 such tests with probability 99%.
SIZE = {"draws": 2500, "tune": 2500, "thin": 20} if LONG else {"draws": 1000, "tune": 500, "thin": 10}


def comparison(name, **changes):
    """shrinkTVP's summaries, and ours beside them. `z` is the difference of means in Monte Carlo errors."""
    data = pd.read_csv(shared_file("reference/equation-small.csv"), index_col=0, parse_dates=True)
    table = pd.read_csv(shared_file(f"reference/posterior-{name}.csv"))
    settings = {"prior": PRIORS[name], "standardize": False, "initial_variance": 1.0} | changes
    model = models.tvp_regression(data.pop("y"), data, **settings)
    options = {"progressbar": False, "check_convergence": False, "log_likelihood": False}
    posterior = models.sample(model, **SIZE, chains=4, cores=1, random_seed=1, **options).posterior
    quantities = {"beta0": posterior["beta0"], "abs_sqrt_theta": abs(posterior["sqrt_theta"])}
    for variable in ("beta", "log_variance"):
        for label, row in (("row100", 99), ("last", -1)):
            quantities[f"{variable}_{label}"] = posterior[variable].isel(time=row)
    draws = [
        quantities[row.quantity]
        if "variance" in row.quantity
        else quantities[row.quantity].sel(coefficient=row.coefficient)
        for row in table.itertuples()
    ]
    table["difference"] = np.mean(draws, axis=(1, 2)) - table["mean"]
    table["ratio"] = np.std(draws, axis=(1, 2)) / table["sd"]
    sizes = np.array([float(az.ess(values.to_numpy(), method="mean")) for values in draws])
    table["z"] = table["difference"] / np.hypot(table["mcse"], table["sd"] / np.sqrt(sizes))
    print(f"largest |z| {table['z'].abs().max():.2f}, smallest effective sample size {sizes.min():.0f}")
    assert sizes.min() > 100  # Or a chain that hardly moves would pass by its large errors.
    return table


@pytest.mark.slow
@pytest.mark.parametrize("name", PRIORS)
def test_the_posterior_matches(name):
    table = comparison(name)
    assert (table["z"].abs() < THRESHOLD).all(), table
    if LONG:
        distance, ratio = table["difference"].abs() / (0.1 * table["sd"] + 4 * table["mcse"]), table["ratio"]
        print(f"distance {distance.max():.2f} of its limit; sd ratios {ratio.min():.2f} to {ratio.max():.2f}")
        assert (distance < 1).all(), table.assign(distance=distance)[~(distance < 1)]
        assert ratio.between(0.75, 1.25).all(), table[~ratio.between(0.75, 1.25)]


@pytest.mark.slow
def test_a_volatility_with_another_prior_fails():
    table = comparison("horseshoe", volatility=models.StochasticVolatility(scale_prior=0.3))
    assert table["z"].abs().max() > THRESHOLD
