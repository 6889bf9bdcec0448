"""Nowcast GDP growth from series that are published more often, and score that as their values arrive.

python examples/nowcast.py fred-md.csv fred-qd.csv    # quarterly GDP from monthly series
python examples/nowcast.py                            # annual GDP from the bundled quarterly series
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from shrinkzoo import models


def from_fred(monthly_file, quarterly_file):
    """The data, and the publication lags as they are in the middle of the month after an origin."""
    series = ["PAYEMS", "INDPRO", "DPCERA3M086SBEA"]
    monthly = 100 * models.datasets.read_fred(monthly_file, series=series, trim=False)
    gdp = 400 * models.datasets.read_fred(quarterly_file, series=["GDPC1"])
    data = monthly.join(gdp.set_axis(gdp.index.asfreq("M")))["1984-11":]
    data.columns = ["payrolls", "production", "consumption", "gdp"]
    return data, {"consumption": 1, "gdp": 1}


def bundled():
    data = models.datasets.us_macro(series=["consumption_growth", "investment_growth", "government_growth"])
    gdp = models.datasets.us_macro(transform=False)["realgdp"][:"2008"]
    growth = 100 * np.log(gdp.groupby(gdp.index.asfreq("Y")).mean()).diff()
    return data.assign(gdp=growth.set_axis(growth.index.asfreq("Q"))), {"gdp": 1}


def build(data):
    return models.var(data, lags=3, aggregate={"gdp": "growth"}, errors=models.Outliers())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path, help="FRED-MD and FRED-QD")
    parser.add_argument("--output", type=Path, default=Path("output/nowcast"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    if len(args.files) not in (0, 2):
        parser.error("Give both files, or none.")
    args.output.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "data has .* missing values")
    data, lags = from_fred(*args.files) if args.files else bundled()
    period, first = (3, "2004-12") if args.files else (4, "1984Q4")
    size = {"draws": 50, "tune": 50, "thin": 1, "chains": 1} if args.quick else {}

    # The months within a quarter mix slowly, and would keep the default running for long.
    idata = models.sample(build(data), log_likelihood=False, random_seed=1, **(size or {"thin": 10}))
    paths = models.forecast(idata, 3 * period, random_seed=1)
    figures = paths["aggregate"].sel(variable="gdp").dropna("time")
    print("GDP growth in the periods to come")
    print(figures.quantile([0.05, 0.5, 0.95], ["chain", "draw"]).T.to_pandas().round(1).to_string())
    models.plots.forecast(paths, idata, history=10 * period).savefig(args.output / "forecast.png", dpi=120)

    result = models.backtest(
        data,
        {"VAR": build},
        first_origin=data.index[-2 * period - 1] if args.quick else first,
        horizons=range(period + 1),
        variables="gdp",
        publication_lags=lags,
        sample_kwargs=size or {"draws": 400, "tune": 1000, "thin": 3, "chains": 1},
        warm_start=True,
        workers=1 if args.quick else None,
        folder=args.output / "backtest",
        random_seed=1,
    )
    year = result["target"].dt.year
    spans = {"to 2019": year < 2020, "2020": year == 2020, "from 2021": year > 2020}
    for name, span in spans.items():
        if span.any():
            print(f"\nBy the number of the period's {period} dates that have arrived, {name}")
            print(by_arrivals(result.where(span).squeeze(["model", "variable"]), period).round(2).to_string())


def by_arrivals(result, period):
    table = {
        "RMSE": np.sqrt(((result["forecast_mean"] - result["observed"]) ** 2).mean("origin")),
        "log score": result["log_score"].mean("origin"),
        "in the 90% band": (abs(result["pit"] - 0.5) < 0.45).sum("origin") / result["pit"].count("origin"),
        "periods": result["pit"].count("origin"),
    }
    frame = pd.DataFrame({name: values.to_series() for name, values in table.items()})
    return frame.set_axis(period - frame.index).rename_axis("arrived").sort_index()


if __name__ == "__main__":
    main()
