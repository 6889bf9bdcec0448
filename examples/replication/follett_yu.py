"""Follett and Yu (2017): the three simulations of their Figure 3, and the forecasts of Table 2.

The simulations have 200 dates and four times the thinning. They compare the horseshoe (HS) with the discrete
mixture (DM), by the absolute size of the true coefficient. "removed" is the percentage of coefficients for
which the mode of the local shrinkage factor, or the probability of exclusion, is above 0.9. "error" is 100
times the mean absolute error of the posterior mean.

Table 2 is the RMSE over that of a least-squares VAR(4), with a bootstrap error across origins for the average
over series. FRED-QD lacks four of the paper's series: prices are GDPCTPI, the money stocks are real ones
times the CPI, and velocity is real GDP over real M1. The transformations are ours: the paper lists none.
"""

from functools import partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import arguments, backtests, fit, mean_and_error, parse, report, report_runs, stand_in, stored

from shrinkzoo import models

PRIORS = {
    "ridge": models.Ridge(),
    "Lap": models.Laplace(),
    "t": models.StudentT(),
    "HS": models.Horseshoe(),
    "DM": models.SpikeAndSlab(),
}
DESIGNS = ["sparse", "dense", "strong"]
CODES = {"GS1": 2, "GDPC1": 5, "GDPCTPI": 6, "UNRATE": 2, "PAYEMS": 5, "M1": 6, "M2": 6, "M1V": 5}
LAGS = 4
SIZES = {"zero": 0, "up to 0.1": 0.1, "0.1 to 0.2": 0.2, "0.2 to 0.4": 0.4, "above 0.4": np.inf}
build = partial(
    models.var,
    lags=LAGS,
    form="correlation",
    volatility=models.RandomWalkVolatility(),
    intercept=False,
    standardize=False,
    rounding=0,  # The paper adds no error to series on a grid, such as unemployment.
)


def one_data_set(design, number, args):
    rng = np.random.default_rng([DESIGNS.index(design), number])
    size = (2, 40) if args.quick else (8, 200)
    truth = models.simulate.mixture_var(*size, design=design, random_seed=rng)
    true = truth["lag_matrices"].transpose("variable", "lag", "variable_2").values.ravel()
    fits = [
        fit(build(truth["y"], prior=PRIORS[name]), args, rng, thin=4 * args.thin) for name in ("HS", "DM")
    ]
    horseshoe, mixture = (idata["posterior"] for idata in fits)
    kappa = models.shrinkage_factors(fits[0], definition="local")["beta0"].values[0]
    return {
        "design": design,
        "data_set": number,
        "size": np.abs(true),
        "kappa_mode": [0.05 + np.histogram(draws, 10, (0, 1))[0].argmax() / 10 for draws in kappa.T],
        "exclusion": (mixture["beta0"].values[0] == 0).mean(axis=0),
        "HS_error": 100 * np.abs(horseshoe["beta"].values[0].mean(axis=0) - true),
        "DM_error": 100 * np.abs(mixture["beta"].values[0].mean(axis=0) - true),
    }


def by_size(runs):
    size = pd.cut(runs["size"], [-1, *SIZES.values()], labels=list(SIZES)).astype(str)
    rows = pd.concat(
        runs.assign(size=size, prior=prior, removed=100 * (runs[column] > 0.9), error=runs[f"{prior}_error"])
        for prior, column in {"HS": "kappa_mode", "DM": "exclusion"}.items()
    )
    rows, by = pd.concat([rows, rows.assign(size="all")]), ["design", "size", "prior"]
    means = rows.groupby([*by, "data_set"], as_index=False)[["removed", "error"]].mean()
    return mean_and_error(means, by, ["removed", "error"])


def simulations(args):
    runs = pd.concat(
        stored(args.folder / "fits" / f"{design}-{n}.csv", one_data_set, design, n, args)
        for n, design in product(range(1 if args.quick else args.data_sets), DESIGNS)
    )
    report(args, "simulations", by_size(runs))
    figure, axes = plt.subplots(3, 2, figsize=(8, 8), layout="constrained")
    for ax, (design, column) in zip(axes.flat, product(DESIGNS, ["kappa_mode", "exclusion"]), strict=True):
        ax.scatter("size", column, data=runs[runs["design"] == design], s=6, alpha=0.3)
        ax.set(title=design, xlabel="absolute true coefficient", ylabel=column.replace("_", " "))
    figure.savefig(args.folder / "figure_3.png", dpi=110)


def read(path):
    """FRED-QD has real money only, so the nominal stocks and the velocity are built from it."""
    levels = models.datasets.read_fred(path, transform=False)
    for name in ("M1", "M2"):
        levels[name] = levels[f"{name}REAL"] * levels["CPIAUCSL"]
    # Nominal GDP over M1 would be an exact function of three other series, and the VAR singular.
    levels["M1V"] = levels["GDPC1"] / levels["M1REAL"]
    data = models.datasets.transform(levels[list(CODES)], CODES).loc["1960Q1":"2010Q4"]
    return (data - data.mean()) / data.std()


def least_squares_errors(data, count):
    y = data.to_numpy()[LAGS:]
    X = np.hstack([data.shift(lag).to_numpy()[LAGS:] for lag in range(1, LAGS + 1)])
    return np.array([X[t] @ np.linalg.lstsq(X[:t], y[:t])[0] - y[t] for t in range(len(y) - count, len(y))])


def rmse_ratios(result, theirs):
    """RMSEs over those of least squares, whose squared errors are `theirs`, with errors across origins."""
    errors = (result["forecast_mean"] - result["observed"]).sel(horizon=1).transpose("model", "origin", ...)
    ours, count = errors.values**2, len(theirs)

    def ratios(origins):
        return np.sqrt(ours[:, origins].mean(axis=1) / theirs[origins].mean(axis=0))

    names = pd.Index(errors["model"].values, name="prior")
    by_series = pd.DataFrame(ratios(np.arange(count)), names, errors["variable"].values)
    average = by_series.mean(axis=1)
    samples = np.random.default_rng(1).choice(count, (2000, count))
    resampled = pd.DataFrame([ratios(rows).mean(axis=1) for rows in samples], columns=names)
    gaps = resampled.sub(resampled["HS"], axis=0)
    parts = {series: values.to_frame("value") for series, values in by_series.items()}
    parts["average"] = pd.DataFrame({"value": average, "standard_error": resampled.std()})
    parts["average less HS"] = pd.DataFrame({"value": average - average["HS"], "standard_error": gaps.std()})
    return pd.concat(parts, names=["variable"])


def table_2(args):
    data, count = (stand_in(["a", "b"], "2000Q1", "2010Q4"), 2) if args.quick else (read(args.data), 50)
    builders = {name: partial(build, prior=PRIORS[name]) for name in (["HS"] if args.quick else PRIORS)}
    runs = backtests(data, builders, args, "forecasts", first_origin=data.index[-count - 1])
    report_runs(args, "table_2", partial(rmse_ratios, theirs=least_squares_errors(data, count) ** 2), runs)


def main():
    parser = arguments(__doc__, "follett_yu", tune=500, draws=500, thin=1, data="FRED-QD")
    parser.add_argument("--data-sets", type=int, default=5, help="for each simulation")
    parser.add_argument("--only", choices=["simulations", "forecasts"], help="by default both")
    args = parse(parser)
    if args.only != "simulations":
        table_2(args)
    if args.only != "forecasts":
        simulations(args)


if __name__ == "__main__":
    main()
