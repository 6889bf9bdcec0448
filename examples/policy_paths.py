"""Inflation under two paths of the policy rate, from a VAR with drifting coefficients and volatilities."""

import argparse
from pathlib import Path

import pandas as pd

from shrinkzoo import models


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/policy_paths"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 50, "tune": 100, "thin": 1, "chains": 1} if args.quick else {"thin": 25}

    # In the spring of 2004 the rate stood at about 1%, and was about to rise for two years.
    data = models.datasets.us_macro()[:"2004Q1"]
    idata = models.sample(models.tvp_var(data, lags=2), random_seed=1, **size)

    rows = {}
    for name, change in {"held": 0.0, "rising": 0.4}.items():
        rate = models.Condition("rate_change", change, slice("2004Q2", "2006Q1"))
        paths = models.forecast(idata, 12, conditions=rate, random_seed=1)
        inflation = paths["y"].sel(variable="inflation", time="2005").mean("time")
        rows[name] = [*inflation.quantile([0.05, 0.5, 0.95]).to_numpy(), paths.attrs["plausibility"]]
        figure = models.plots.forecast(paths, idata)
        figure.suptitle(f"Forecasts with the rate {name}")
        figure.savefig(args.output / f"{name}.png", dpi=120)
    print("Inflation in 2005, and the plausibility of the rate's path")
    print(pd.DataFrame(rows, ["5%", "median", "95%", "plausibility"]).T.round(2).to_string())


if __name__ == "__main__":
    main()
