"""A horseshoe regression on raw columns: which US series predict next quarter's growth?"""

import argparse
from pathlib import Path

import pymc as pm

from shrinkzoo import models, sparsify


def build(y, X):
    with pm.Model(coords={"time": y.index, "feature": X.columns}) as model:
        beta = models.Horseshoe().create_variable("beta", dims="feature", X=X)
        mean = pm.Normal("intercept", 0, 50) + X.to_numpy() @ beta
        pm.Normal("growth", mean, pm.HalfNormal("sigma", 10), observed=y.to_numpy(), dims="time")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/sparse_regression"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 40, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    X = models.datasets.us_macro(series="all")
    X["unemployment"] = models.datasets.us_macro(series="unemployment_change", transform=False)["unemp"]
    X["year"] = X.index.year
    idata = sparsify.project(models.sample(build(X["gdp_growth"][1:], X[:-1]), random_seed=1, **size))
    table = models.summary(idata)
    table.to_csv(args.output / "coefficients.csv")
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
