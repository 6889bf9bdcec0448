"""A VAR written in PyMC, with a horseshoe on its coefficients and an LKJ prior on its errors.

The data are US growth, inflation and changes of the interest rate.
"""

import argparse
from pathlib import Path

import pandas as pd
import pymc as pm

from shrinkzoo import models, sparsify

LAGS = 2


def build(data):
    X = pd.concat([data.shift(lag).add_suffix(f".L{lag}") for lag in range(1, LAGS + 1)], axis=1)[LAGS:]
    with pm.Model(coords={"time": X.index, "regressor": X.columns, "equation": data.columns}) as model:
        A = models.Horseshoe().create_variable("A", dims=("regressor", "equation"), X=X)
        intercept = pm.Normal("intercept", 0, 10, dims="equation")
        chol, _, _ = pm.LKJCholeskyCov("chol", n=data.shape[1], eta=2, sd_dist=pm.HalfNormal.dist(5))
        mean = intercept + X.to_numpy() @ A
        pm.MvNormal("y", mean, chol=chol, observed=data[LAGS:].to_numpy(), dims=("time", "equation"))
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/hand_written_var"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 40, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    idata = sparsify.project(models.sample(build(models.datasets.us_macro()), random_seed=1, **size))
    table = models.summary(idata)
    table.to_csv(args.output / "coefficients.csv")
    print(table.query("p_zero < 0.5").round(2).to_string())
    print(idata["posterior"]["chol_corr"].mean(["chain", "draw"]).to_numpy().round(2))


if __name__ == "__main__":
    main()
