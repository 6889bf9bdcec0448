"""Simulation-based calibration (Talts et al. 2018) of the TVP regression with stochastic volatility.

Each replication draws parameters and data from the prior, and fits the data with `models.sample`. If the
sampler is right and has converged, the true value's rank among the draws is uniform.

Run ``python benchmarks/sbc.py``. It takes about three minutes.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

from shrinkzoo import models

PRIORS = {"Horseshoe": models.Horseshoe(), "TripleGamma": models.TripleGamma()}
# The default mean_prior, N(0, 10^2), gives errors from 1e-6 to 1e6 times the regressors' size.
VOLATILITY = models.StochasticVolatility(mean_prior=(0.0, 1.0))
DATES, REGRESSORS, DRAWS, THIN, TUNE, BINS = 50, 2, 49, 50, 1000, 10
LARGEST_RESPONSE = 1e3  # Selecting on the data alone leaves the ranks uniform.


def build(y, X, prior):
    return models.tvp_regression(y, X, prior=prior, volatility=VOLATILITY, standardize=False)


def quantities(draws: xr.Dataset, y, X) -> dict[str, np.ndarray]:
    """Scalar functions of the parameters, each with one value a draw."""
    draws = draws.isel(chain=0)
    beta, log_variance = draws["beta"].to_numpy(), draws["log_variance"].to_numpy()
    fit = beta[..., 0] + np.sum(beta[..., 1:] * X, axis=-1)
    found = {"log likelihood": stats.norm.logpdf(y, fit, np.exp(log_variance / 2)).sum(axis=-1)}
    found |= {"middle log_variance": log_variance[:, DATES // 2]}
    for k in range(1 + REGRESSORS):
        found[f"beta0[{k}]"] = draws["beta0"].to_numpy()[:, k]
        found[f"|sqrt_theta[{k}]|"] = np.abs(draws["sqrt_theta"].to_numpy()[:, k])
        found[f"last beta[{k}]"] = beta[:, -1, k]
    return found | {str(name): v.to_numpy() for name, v in draws.data_vars.items() if v.dims == ("draw",)}


def ranks(prior, replications, rng) -> pd.DataFrame:
    X = rng.standard_normal((DATES, REGRESSORS))
    with warnings.catch_warnings(action="ignore"):  # Some draws overflow, and are left out below.
        simulated = pm.sample_prior_predictive(
            2 * replications,
            model=build(rng.standard_normal(DATES), X, prior),
            random_seed=rng,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    responses, truths = (
        simulated.prior_predictive["y"].to_numpy()[0],
        xr.Dataset(dict(simulated.prior.data_vars)),
    )
    rows = []
    for r in np.flatnonzero(np.abs(responses).max(axis=1) < LARGEST_RESPONSE)[:replications]:
        idata = models.sample(
            build(responses[r], X, prior),
            draws=DRAWS,
            thin=THIN,
            tune=TUNE,
            chains=1,
            random_seed=rng,
            progressbar=False,
            log_likelihood=False,
            check_convergence=False,
        )
        truth, fitted = (
            quantities(d, responses[r], X)
            for d in (truths.isel(draw=[r]), xr.Dataset(dict(idata.posterior.data_vars)))
        )
        rows.append({name: int(np.sum(fitted[name] < value)) for name, value in truth.items()})
    return pd.DataFrame(rows)


def uniformity(table: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, a chi-square test of its binned ranks, and how often the central 80% covered."""
    counts = np.array([np.bincount(table[name] * BINS // (DRAWS + 1), minlength=BINS) for name in table])
    columns = {
        "p": stats.chisquare(counts, axis=1).pvalue,
        "coverage": counts[:, 1:-1].sum(axis=1) / len(table),
    }
    return pd.DataFrame(columns, index=table.columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=300)
    replications = parser.parse_args().replications
    for seed, (name, prior) in enumerate(PRIORS.items()):
        table = ranks(prior, replications, np.random.default_rng(seed))
        result = uniformity(table)
        print(f"{name}, {len(table)} replications", result.round(3), sep="\n")
        print(f"Smallest p times the {len(result)} tests: {result['p'].min() * len(result):.3f}", flush=True)


if __name__ == "__main__":
    main()
