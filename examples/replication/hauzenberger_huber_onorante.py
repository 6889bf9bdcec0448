"""Hauzenberger, Huber and Onorante (2021): Table 1 and, given a FRED-QD file, Tables 2 and 4.

    python examples/replication/hauzenberger_huber_onorante.py --data fred-qd.csv

Finished data sets and forecast origins are kept in the output folder, so the same command resumes.
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from shrinkzoo import models, sparsify

LAGS = 5
PENALTIES = (0.01, 0.1, 0.5, 1)
TIGHTNESS = (0.01, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.75, 1, 2, 5)
TARGETS = ["GDPC1", "CPIAUCSL", "FEDFUNDS"]
QUIET = {"chains": 1, "cores": 1, "progressbar": False, "log_likelihood": False, "check_convergence": False}


def sparsified(idata, penalty, **options):
    """The paper's procedure: lag-wise SAVS, and a pass of the graphical lasso at a tenth of the penalty."""
    large = idata["posterior"].sizes["variable"] > 100
    if large:
        # Its sparse draws cost far more than its dense ones, and vary far less.
        idata = idata.isel(draw=slice(None, None, 6))
    sparsify.savs(idata, penalty=penalty, cores=1, **options)
    # There the two weakest penalties on the precision would take up to a second a draw.
    if penalty >= 0.5 or not large:
        sparsify.graphical_lasso(idata, penalty=penalty / 10, converge="converge" in options, cores=1)
    return idata


def absolute_errors(idata, truth, group="posterior"):
    """Mean absolute errors of the posterior median."""
    error = abs(models.reduced_form(idata, group=group).median(["chain", "draw"]) - truth)
    return {
        "coefficients": np.r_[error["lag_matrices"].to_numpy().ravel(), error["intercept"]].mean(),
        "covariances": error["covariance"].to_numpy()[np.tril_indices(truth.sizes["variable"])].mean(),
    }


def conjugate_errors(truth, draws, seed):
    model = models.conjugate_var(
        truth["y"], LAGS, prior=models.Minnesota(tightness=TIGHTNESS), standardize=False
    )
    idata = models.sample(model, draws=draws, random_seed=seed, **QUIET)
    variants = {str(penalty): {"penalty": penalty} for penalty in PENALTIES}
    variants |= {"median": {"penalty": 1, "median": True}, "CDA": {"penalty": 1, "converge": True}}
    yield "dense", absolute_errors(idata, truth)
    for name, options in variants.items():
        yield name, absolute_errors(sparsified(idata, **options), truth, "posterior_sparse")


def ssvs_errors(truth, draws, seed):
    options = {"prior": models.SSVS(), "volatility": models.ConstantVariance(), "standardize": False}
    model = models.var(truth["y"], LAGS, form="reduced", **options)
    idata = models.sample(model, draws=draws, tune=draws, thin=2, random_seed=seed, **QUIET)
    yield "SSVS", absolute_errors(idata, truth)


def table_1(output, designs, data_sets, draws, ssvs_up_to):
    """Ratios of mean absolute errors to the dense model's, with standard errors across data sets."""
    rows = []
    for number, (m, T, zeros), fit in product(range(data_sets), designs, (conjugate_errors, ssvs_errors)):
        # SSVS is scaled by least squares, which needs more dates than an equation has coefficients.
        if fit is ssvs_errors and (m > ssvs_up_to or (LAGS + 1) * m >= T):
            continue
        path = output / "simulations" / f"{m}-{T}-{zeros}-{number}-{fit.__name__}-{draws}.csv"
        if not path.exists():
            rng = np.random.default_rng([m, T, zeros, number])
            truth = models.simulate.sparse_var(m, T + LAGS, sparsity=zeros / 100, random_seed=rng)
            path.parent.mkdir(parents=True, exist_ok=True)
            pd.DataFrame(dict(fit(truth, draws, number))).to_csv(path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
        for (panel, method), error in pd.read_csv(path, index_col=0).stack().items():
            rows.append(
                {"panel": panel, "m": m, "T": T, "zeros": zeros, "method": method, "set": number, "": error}
            )
    errors = pd.DataFrame(rows).pivot(index=["panel", "m", "T", "zeros", "set"], columns="method", values="")
    design = ["panel", "m", "T", "zeros"]
    relative = errors.div(errors["dense"].groupby(design).transform("mean"), axis=0)
    ratio = relative.groupby(design).mean()
    residual = relative - relative.groupby(design).transform("mean").mul(relative["dense"], axis=0)
    table = pd.concat({"ratio": ratio, "error": residual.groupby(design).sem()}, axis=1)
    return table.drop(columns="dense", level="method")


def forecast_models(path):
    """The data from 1959 to 2018, and the four VARs. The paper's lists of series are approximated."""
    data = models.datasets.read_fred(path).loc["1959Q3":"2018Q4"].dropna(axis=1)
    # PERMIT starts in 1960.
    medium = [*models.datasets.read_fred(path, series="large").columns.drop("PERMIT"), "BAA10YM", "M2REAL"]
    others = data.columns.drop(medium)
    data = data[[*medium, *others[np.linspace(0, len(others) - 1, 165 - len(medium)).round().astype(int)]]]
    var = partial(models.conjugate_var, lags=LAGS, prior=models.Minnesota(tightness=TIGHTNESS))
    return data, {
        "S": lambda train: var(train[TARGETS]),
        "FA": lambda train: var(models.add_principal_components(train, TARGETS)),
        "M": lambda train: var(train[medium]),
        "L": lambda train: var(train, prior=models.Minnesota(tightness=0.05)),
    }


def backtests(args, data, builders, seed, first_origin, step):
    results = []
    for name in args.models:
        draws = args.large_draws if name == "L" else args.draws
        result = models.backtest(
            data,
            {name: builders[name]},
            first_origin=first_origin,
            step=step,
            horizons=[1, 4, 8],
            variables=TARGETS,
            postprocess={str(penalty): partial(sparsified, penalty=penalty) for penalty in PENALTIES},
            sample_kwargs={"chains": 1, "draws": draws},
            folder=args.output / "forecasts" / f"{name}-{first_origin}-{draws}-{seed}",
            workers=args.workers,
            random_seed=seed,
        )
        results.append(result)
    return xr.concat(results, "model", data_vars="minimal")


def tables_2_and_4(args):
    """RMSE ratios and summed log score differences against the first model, with Monte Carlo errors."""
    data, builders = forecast_models(args.data)
    benchmark = args.models[0]
    run = backtests(args, data, builders, 1, "2016Q3" if args.quick else "1989Q4", 8 if args.quick else 1)
    table = models.scores(run, benchmark=benchmark)
    table["log_score"] *= table["origins"]

    # A second seed at every eighth origin gives the error. It includes 2008Q3, where the error is largest.
    again = backtests(args, data, builders, 2, "2016Q3" if args.quick else "1990Q3", 8)

    def error(term):
        change = term(again) - term(run)
        change = change - change.sel(model=benchmark, drop=True)
        spread = np.sqrt((change**2).mean("origin") * term(run).count("origin") / 2)
        return spread.to_series().reorder_levels(table.index.names)

    def squares(result):
        return (result["forecast_mean"] - result["observed"]) ** 2

    def log_scores(result):
        joint = result["joint_log_score"].assign_coords(variable="joint")
        return xr.concat([result["log_score"], joint], "variable")

    table["rmse_error"] = table["rmse"] * error(
        lambda result: squares(result) / squares(run).sum("origin") / 2
    )
    table["log_score_error"] = error(log_scores)
    return table[["rmse", "rmse_error", "log_score", "log_score_error"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add, sizes = parser.add_argument, ["S", "FA", "M", "L"]
    add("--data", type=Path, help="a FRED-QD file; without one, only Table 1 is run")
    add("--output", type=Path, default=Path("output/replication/hauzenberger_huber_onorante"))
    add("--data-sets", type=int, default=20, help="for each design of Table 1; 0 leaves it out")
    add("--ssvs-up-to", type=int, default=10, help="the most variables for which Table 1 fits SSVS")
    add(
        "--models",
        nargs="+",
        choices=sizes,
        default=sizes,
        help="to forecast with; the first is the benchmark",
    )
    add("--draws", type=int, default=200, help="for each fit")
    add("--large-draws", type=int, default=48, help="for the 165-variable VAR; a sixth are sparsified")
    add("--workers", type=int, default=1, help="processes for the forecasts")
    add("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    designs = list(product((3, 10, 30), (80, 240), (90, 60, 10)))
    if args.quick:
        designs, args.data_sets, args.draws, args.models = designs[:1], 2, 10, ["S", "FA"]

    if args.data_sets:
        table = table_1(args.output, designs, args.data_sets, args.draws, args.ssvs_up_to)
        table.to_csv(args.output / "table-1.csv")
        print("Table 1: mean absolute error over the dense VAR's", table.round(3).to_string(), sep="\n")
    if args.data:
        table = tables_2_and_4(args)
        table.to_csv(args.output / "tables-2-and-4.csv")
        for title, column in (("Table 2: RMSE ratios", "rmse"), ("Table 4: log score gains", "log_score")):
            wide = table[column].dropna().unstack(["horizon", "variable"])
            print(title, wide.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
