"""A Phillips curve with drifting coefficients, Student t errors, and a convex term of the user's own."""

import argparse
from pathlib import Path

import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from shrinkzoo import models, sparsify


def build(inflation, X, unemployment):
    with pm.Model(coords={"time": inflation.index, "feature": X.columns}) as model:
        path = models.random_walk_coefficients("path", dims=("time", "feature"))
        h = models.StochasticVolatility().create_variable("h", dims="time")
        # The slope at 6% unemployment. At a curvature of 1 the curve is straight, and at -1 it is Phillips's.
        slope, curvature = pm.Normal("slope", 0, 1), pm.Normal("curvature", 0, 1, initval=0.5)
        slack = 6 * pt.expm1(curvature * pt.log(unemployment.to_numpy() / 6)) / curvature
        mean = (X.to_numpy() * path).sum(axis=1) + slope * slack
        nu, sd = pm.Gamma("nu", 2, 0.1), pm.math.exp(h / 2)
        pm.StudentT("inflation", nu=nu, mu=mean, sigma=sd, observed=inflation.to_numpy(), dims="time")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/phillips_curve"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 20, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    inflation = models.datasets.us_macro()["inflation"]
    past = inflation.shift(1).rolling(4).mean()
    X = pd.DataFrame({"intercept": 1.0, "past year's inflation": (past - past.mean()) / past.std()}).dropna()
    unemployment = models.datasets.us_macro(series="all", transform=False)["unemp"].shift(1).loc[X.index]
    idata = models.sample(build(inflation.loc[X.index], X, unemployment), random_seed=1, **size)

    own = {
        name: idata["posterior"][name].quantile([0.05, 0.5, 0.95]) for name in ("slope", "curvature", "nu")
    }
    print(pd.DataFrame({name: quantiles.to_series() for name, quantiles in own.items()}).round(2))
    print(models.summary(sparsify.savs(idata)).round(2))
    models.plots.paths(idata).savefig(args.output / "paths.png", dpi=120)


if __name__ == "__main__":
    main()
