"""A zoo prior in a PyMC model of your own: a Poisson regression, sampled by NUTS and then sparsified.

The counts are simulated. Three of the twelve regressors matter.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

from shrinkzoo import models, sparsify


def simulate(rng):
    X = pd.DataFrame(rng.standard_normal((200, 12))).add_prefix("x")
    truth = pd.Series({"x0": 0.6, "x1": -0.4, "x2": 0.3}).reindex(X.columns, fill_value=0.0)
    return rng.poisson(np.exp(1.0 + X @ truth)), X, truth


def build(counts, X):
    with pm.Model(coords={"feature": X.columns, "row": X.index}) as model:
        beta = models.RegularizedHorseshoe(global_prior=0.1).create_variable("beta", dims="feature")
        log_mean = pm.Normal("intercept", sigma=3.0) + X.to_numpy() @ beta
        pm.Poisson("counts", pm.math.exp(log_mean), observed=counts, dims="row")
        # SAVS weighs each row by its precision. A count says as much about its log mean as would a normal
        # observation of variance 1 / mean.
        pm.Deterministic("working_sd", pm.math.exp(-log_mean / 2), dims="row")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/poisson_regression"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    counts, X, truth = simulate(np.random.default_rng(1))

    size = (
        {"draws": 20, "tune": 50, "chains": 1} if args.quick else {"draws": 1000, "tune": 1000, "chains": 4}
    )
    idata = pm.sample(
        **size, model=build(counts, X), target_accept=0.99, random_seed=1, progressbar=not args.quick
    )
    sparsify.savs(idata, var_name="beta", X=X, sigma="working_sd")

    table = pd.DataFrame(
        {
            "truth": truth,
            "mean": idata["posterior"]["beta"].mean(["chain", "draw"]).to_series(),
            "sparse mean": idata["posterior_sparse"]["beta"].mean(["chain", "draw"]).to_series(),
            "P(not negligible)": sparsify.inclusion_probabilities(idata)["constant"],
        },
        index=X.columns,
    )
    print(table.round(3))
    print(f"Divergences: {int(idata['sample_stats']['diverging'].sum())}")
    args.output.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.output / "coefficients.csv")


if __name__ == "__main__":
    main()
