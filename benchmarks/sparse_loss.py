"""The loss of fit that the sparsifiers record, beside the harm that they do in a backtest.

python benchmarks/sparse_loss.py fred-qd.csv
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from shrinkzoo import models, sparsify

LARGE = 0.5
RULES = {
    "project": sparsify.project,
    "savs": sparsify.savs,
    "savs remedy": partial(sparsify.savs, penalty=0.1, weighted=True, converge=True),
}
PRECISION_RULES = {
    "lasso": sparsify.graphical_lasso,
    "lasso remedy": partial(sparsify.graphical_lasso, penalty=0.01, exponent=1),
}
MODELS = {
    "conjugate": lambda data, levels: models.conjugate_var(
        data, 4, prior=models.Minnesota(own_lag_mean=float(levels))
    ),
    "var": lambda data, levels: models.var(data, 2),
    "tvp_var": lambda data, levels: models.tvp_var(data, 2),
}


def read(path: Path, series: str, levels: bool) -> pd.DataFrame:
    """In levels, a series that FRED-QD takes the log of is 100 times its log."""
    data = models.datasets.read_fred(path, series=series, transform=not levels).loc[:"2019Q4"]
    if levels:
        logged = models.datasets.fred_codes(path, series=series).isin([4, 5, 6])
        data.loc[:, logged] = 100 * np.log(data.loc[:, logged])
    return data


def loss_of(idata) -> float:
    attrs = idata["posterior_sparse"].attrs
    return next(value for name, value in attrs.items() if name.endswith("_loss"))


def zeros_of(idata) -> float:
    """Among the constant parts and drifts."""
    sparse = idata["posterior_sparse"]
    return np.mean([(sparse[name] == 0).mean() for name in ("beta0", "sqrt_theta") if name in sparse])


def compare(data: pd.DataFrame, build, rules: dict, step: int) -> pd.DataFrame:
    """A row for each rule. Default SAVS is also run on what keep_paths=False would keep."""
    losses, last_losses, zeros = (defaultdict(list) for _ in range(3))

    def apply(idata, name):
        if "time" in idata["posterior"].dims and name == "savs":
            last = idata.copy()
            last["posterior"] = idata["posterior"].isel(time=[-1])
            last_losses[name].append(loss_of(rules[name](last, cores=1)))
        losses[name].append(loss_of(rules[name](idata, cores=1)))
        zeros[name].append(zeros_of(idata))

    result = models.backtest(
        data,
        {"dense": build},
        first_origin="1985Q1",
        last_origin="2018Q4",
        step=step,
        horizons=[1, 4],
        postprocess={name: partial(apply, name=name) for name in rules},
        sample_kwargs={"chains": 1, "draws": 200, "tune": 500, "thin": 2, "keep_paths": True},
        workers=1,
        progressbar=False,
        random_seed=1,
    )
    scores, rows = models.scores(result), {}
    for name in rules:
        dense, sparse = (scores.xs(label, level=-1) for label in ("dense", f"dense + {name}"))
        log_ratio = np.log(sparse["rmse"] / dense["rmse"])
        rows[name] = {
            "zeros": np.mean(zeros[name]),
            "loss": np.median(losses[name]),
            "warns": np.mean(np.greater(losses[name], LARGE)),
            "no paths": np.mean(np.greater(last_losses[name], LARGE)) if last_losses[name] else np.nan,
            "RMSE 1": np.exp(log_ratio[1].mean()),
            "RMSE 4": np.exp(log_ratio[4].mean()),
            "log score 1": (sparse["log_score"] - dense["log_score"])[1]["joint"],
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "data", type=Path, nargs="?", default=Path(__file__).parents[2] / "shared/data/fred-qd.csv"
    )
    parser.add_argument("--series", nargs="+", default=["small", "medium"])
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--step", type=int, default=5, help="quarters between origins")
    args = parser.parse_args()
    if not args.data.exists():
        print(f"Skipped: there is no FRED-QD file at {args.data}.")
        return

    warnings.filterwarnings("ignore", ".* gave up much of the fit")
    for series in args.series:
        for levels in (False, True):
            data = read(args.data, series, levels)
            for name in args.models:
                rules = RULES | PRECISION_RULES if name == "conjugate" else RULES
                table = compare(data, partial(MODELS[name], levels=levels), rules, args.step)
                print(f"\n{name}, {series} set, {'levels' if levels else 'transformed'}")
                print(table.to_string(float_format="{:.3f}".format), flush=True)


if __name__ == "__main__":
    main()
