"""Growth at risk: the 10% quantile of GDP growth a quarter ahead, by a quantile regression that drifts."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pymc as pm

from shrinkzoo import models, sparsify

QUANTILE = 0.1
PREDICTORS = ["consumption_growth", "unemployment_change", "inflation"]


def build(y, X):
    with pm.Model(coords={"time": y.index, "feature": X.columns}) as model:
        x = pm.Data("x", X.to_numpy(), dims=("time", "feature"))
        # The errors are not really asymmetric Laplace, and free drifts would absorb the difference as noise.
        path = models.random_walk_coefficients(
            "path", drift_prior=models.Ridge(0.03), dims=("time", "feature")
        )
        h = models.StochasticVolatility().create_variable("h", dims="time")
        quantile = pm.Deterministic("at_risk", (x * path).sum(axis=1), dims="time")
        scale = pm.math.exp(h / 2)
        pm.AsymmetricLaplace("y", q=QUANTILE, mu=quantile, b=1 / scale, observed=y.to_numpy(), dims="time")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/growth_at_risk"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 20, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    data = models.datasets.us_macro(series="all")
    known = ((data - data.mean()) / data.std())[PREDICTORS].assign(intercept=1.0)
    y = data["gdp_growth"].iloc[1:]
    model = build(y, known.iloc[:-1])
    idata = models.sample(model, random_seed=1, **size)
    print(models.summary(sparsify.savs(idata)).round(2))
    bands = idata["posterior"]["at_risk"].quantile([0.05, 0.5, 0.95], ["chain", "draw"]).to_numpy()
    print(f"Growth fell below the median quantile in {(y < bands[1]).mean():.0%} of the quarters.")

    future = models.forecast(idata, 1, random_seed=1)
    with model:
        pm.set_data({"x": known.iloc[-1:].to_numpy()}, coords={"time": future.indexes["time"]})
        ahead = pm.compute_deterministics(future, var_names=["at_risk"], progressbar=False)["at_risk"]
    print(f"Growth at risk in {future.indexes['time'][0]}: {float(ahead.median()):.1f}% at an annual rate")

    figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
    dates = y.index.to_timestamp()
    ax.plot(dates, y, color="0.55", linewidth=0.8, label="GDP growth")
    ax.fill_between(dates, bands[0], bands[2], color="#0072b2", alpha=0.22, linewidth=0)
    ax.plot(dates, bands[1], color="#0072b2", label="its 10% quantile, with a 90% band")
    ax.set(title="Growth at risk, a quarter ahead", ylabel="Percent, annual rate")
    ax.legend(frameon=False)
    figure.savefig(args.output / "growth_at_risk.png", dpi=120)


if __name__ == "__main__":
    main()
