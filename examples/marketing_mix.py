"""A marketing-mix model: adstock and saturation, with positive effects that drift.

The three years of weekly data are simulated. Television's effect fades, those of search and social media are
constant, and print has none.
"""

import argparse
from pathlib import Path

import numpy as np
import pymc as pm

from shrinkzoo import models, sparsify

WEEKS, LAGS, CHANNELS = 156, 8, ["television", "search", "social", "print"]


def response(lagged_spend, decay, half):
    """Geometric adstock, and then a saturation that reaches one half at the spending `half`."""
    weights = decay ** np.arange(LAGS)[:, None]
    stock = (lagged_spend * (weights / weights.sum(axis=0))[:, None]).sum(axis=0)
    return stock / (stock + half)


def simulate(rng):
    spend = rng.gamma(2, 0.5, (WEEKS + LAGS, 4)) * (rng.random((WEEKS + LAGS, 4)) < 0.7)
    lagged_spend = np.stack([spend[LAGS - lag :][:WEEKS] for lag in range(LAGS)])
    effects = np.linspace([3, 2, 1, 0], [1, 2, 1, 0], WEEKS)
    responses = response(lagged_spend, np.array([0.6, 0.3, 0.5, 0.4]), np.array([0.7, 1.0, 0.5, 1.0]))
    return 5 + (responses * effects).sum(axis=1) + rng.normal(0, 0.2, WEEKS), lagged_spend


def build(sales, lagged_spend):
    with pm.Model(coords={"week": range(WEEKS), "channel": CHANNELS}) as model:
        decay, half = pm.Beta("decay", 2, 2, dims="channel"), pm.Gamma("half", 3, 3, dims="channel")
        effect = models.random_walk_coefficients("effect", dims=("week", "channel"), positive=True)
        mean = pm.Normal("base", 0, 10) + (response(lagged_spend, decay, half) * effect).sum(axis=1)
        pm.Normal("sales", mean, pm.HalfNormal("sigma", 1), observed=sales, dims="week")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/marketing_mix"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 40, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    idata = sparsify.project(models.sample(build(*simulate(np.random.default_rng(0))), random_seed=1, **size))
    print(models.summary(idata).round(2).to_string())
    print(idata["posterior"]["decay"].quantile([0.05, 0.5, 0.95], ["chain", "draw"]).to_pandas().round(2))
    models.plots.paths(idata).savefig(args.output / "effects.png", dpi=120)


if __name__ == "__main__":
    main()
