"""Conditional forecasts against new fits that have the conditions appended as data.

python benchmarks/conditions.py
python benchmarks/conditions.py --models "tvp_var" "var, outliers"
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from machine import hardware, stack

from shrinkzoo import models

STEPS, LEVELS = 12, [0.05, 0.5, 0.95]
MODELS = {
    "var": lambda data: models.var(data, 2),
    "var, constant": lambda data: models.var(data, 2, form="reduced", volatility=models.ConstantVariance()),
    "var, outliers": lambda data: models.var(data, 2, form="correlation", errors=models.Outliers()),
    "var, heavy tails": lambda data: models.var(
        data, 2, form="factor", factors=1, errors=models.HeavyTails()
    ),
    "tvp_var": lambda data: models.tvp_var(data, 2),
    "tvp_var, increments": lambda data: models.tvp_var(data, 2, increments=models.DynamicTripleGamma()),
}
SCENARIOS = {
    "rising rate": {"rate_change": [0.4] * 8},
    "held rate": {"rate_change": [0.0] * 8},
    "inflation": {"inflation": [6.0] * 4},
    "slump": {"gdp_growth": [-2.0, -6.0, -4.0, -1.0]},
}


def fit(model):
    size = {"chains": 2, "draws": 2000, "thin": 4, "cores": 1, "keep_paths": False, "log_likelihood": False}
    return models.sample(model, **size, progressbar=False, check_convergence=False, random_seed=2)


def quantiles(paths):
    return paths.quantile(LEVELS, ["chain", "draw"]).to_numpy()


def compare(build, idata, data, values):
    """Over all variables and dates that are free. Errors are in standard deviations of the new fit."""
    table = pd.DataFrame(values)
    table.index = pd.period_range(data.index[-1] + 1, periods=len(table))
    started = time.process_time()
    paths = models.forecast(idata, STEPS, conditions=table, progressbar=False, random_seed=1)
    seconds, refit = time.process_time() - started, fit(build(pd.concat([data, table])))
    within = models.imputed(refit).isel(time=slice(-len(table), None))
    after = models.forecast(refit, STEPS - len(table), random_seed=1)["y"]
    ours, theirs = quantiles(paths["y"]), np.hstack([quantiles(within), quantiles(after)])
    free = theirs[2] > theirs[0]
    ours, theirs = ours[:, free], theirs[:, free]
    widths = theirs[2] - theirs[0]
    ratios = (ours[2] - ours[0]) / widths
    return {
        "largest error of a median": np.max(np.abs(ours[1] - theirs[1]) / (widths / 3.29)),
        "narrowest band": ratios.min(),
        "widest band": ratios.max(),
        "effective draws": paths.attrs["effective_draws"],
        "smoothed": paths.attrs["smoothed"],
        "seconds": seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(f"{hardware()}; {stack()}")
    data = models.datasets.us_macro()[:"2006"]
    for name in args.models:
        idata = fit(MODELS[name](data))
        rows = {key: compare(MODELS[name], idata, data, values) for key, values in SCENARIOS.items()}
        print(f"\n{name}\n{pd.DataFrame(rows).T.round(2).to_string()}", flush=True)


if __name__ == "__main__":
    main()
