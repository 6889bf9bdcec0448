"""The probability that GDP falls next quarter: a horseshoe logit on two lags of nine series."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pymc as pm

from shrinkzoo import models, sparsify


def build(falls, X):
    with pm.Model(coords={"time": falls.index, "feature": X.columns}) as model:
        intercept = models.Ridge(3.0).create_variable("intercept", shape=1)
        beta = models.Horseshoe().create_variable("beta", dims="feature")
        p = pm.Deterministic("p", pm.math.sigmoid(intercept + X.to_numpy() @ beta), dims="time")
        pm.Bernoulli("falls", p, observed=falls.to_numpy(), dims="time")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/fall_in_gdp"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 100, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    data = models.datasets.us_macro(series="all")
    standardised = (data - data.mean()) / data.std()
    X = pd.concat([standardised.shift(lag).add_suffix(f".L{lag}") for lag in (1, 2)], axis=1).dropna()
    falls = data["gdp_growth"].loc[X.index] < 0
    idata = models.sample(build(falls, X), random_seed=1, **size)
    print(models.summary(sparsify.savs(idata)).sort_values("p_zero").head(6).round(2).to_string())
    print(models.loo(idata))

    figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
    dates = falls.index.to_timestamp()
    ax.bar(dates[falls], 1.0, width=92, color="0.82", label="GDP fell")
    ax.plot(dates, idata["posterior"]["p"].mean(["chain", "draw"]), color="#0072b2", label="probability")
    ax.set(title="The probability of a fall in GDP, from the two quarters before", ylim=(0, 1))
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    figure.savefig(args.output / "probability.png", dpi=120)


if __name__ == "__main__":
    main()
