"""How the response to a monetary policy shock, identified by signs, has changed since the 1970s."""

import argparse
import warnings
from pathlib import Path

from shrinkzoo import models

DATES = ["1975Q1", "1981Q3", "1996Q1", "2006Q1"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/policy_shocks"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    if args.quick:
        warnings.filterwarnings("ignore", "At horizon")  # Among so few draws, one or two decide a band.
    size = {"draws": 30, "tune": 100, "thin": 1, "chains": 1} if args.quick else {"thin": 25}
    idata = models.sample(models.tvp_var(models.datasets.us_macro(), lags=2), random_seed=1, **size)

    # The signs hold on impact.
    signs = {
        "policy": {"rate_change": "+", "inflation": "-", "gdp_growth": "-"},
        "demand": {"rate_change": "+", "inflation": "+", "gdp_growth": "+"},
        "supply": {"inflation": "-", "gdp_growth": "+"},
    }
    options = {"identification": models.Signs(signs), "random_seed": 1}

    levels = ["gdp_growth", "rate_change"]
    responses = models.impulse_responses(idata, 12, time=DATES, shocks="policy", cumulative=levels, **options)
    responses.loc[{"variable": "gdp_growth"}] /= 4  # From annual rates to percent.
    responses["variable"] = ["output", "inflation", "rate"]
    figure = models.plots.impulse_responses(responses)
    figure.savefig(args.output / "responses.png", dpi=120)

    medians = responses.median(["chain", "draw"]).sel(shock="policy", horizon=[0, 4])
    print("Median responses on impact and after a year")
    print(medians.to_series().unstack(["variable", "horizon"]).round(2).to_string())

    parts = models.historical_decomposition(idata, **options)
    models.plots.historical_decomposition(parts).savefig(args.output / "history.png", dpi=120)
    shares = models.variance_decomposition(idata, 8, time=slice("1970Q1", None, 4), **options)
    models.plots.variance_decomposition(shares).savefig(args.output / "shares.png", dpi=120)
    spillovers = models.connectedness(idata, 8, time="all")
    models.plots.connectedness(spillovers).savefig(args.output / "connectedness.png", dpi=120)


if __name__ == "__main__":
    main()
