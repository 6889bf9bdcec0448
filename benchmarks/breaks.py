"""The dynamic triple gamma beside the random walk (see docs/breaks.md).

python benchmarks/breaks.py simulate
python benchmarks/breaks.py nile
python benchmarks/breaks.py backtest --fred-qd current.csv

Backtests resume from their folders. Remove those when the code has changed.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from recommended import changes

from shrinkzoo import models, sparsify

DATES, LEVELS, WINDOW = 200, [0.5, 1.0, -0.5, 0.0, 0.0], 2
INCREMENTS = {"random walk": None, "dynamic": models.DynamicTripleGamma()}
TARGETS = ["GDPC1", "GDPCTPI", "FEDFUNDS"]


def true_steps(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Of an intercept and four slopes, of which the intercept and one may move. The error's sd is 1."""
    steps = np.zeros((DATES, len(LEVELS)))
    if kind == "random walks":
        steps[:, :2] = 0.1 * rng.standard_normal((DATES, 2))
    elif kind == "breaks":
        dates = rng.choice(np.arange(20, DATES - 20, 10), 3, replace=False) + rng.integers(5, size=3)
        steps[dates, [0, 0, 1]] = rng.choice([-1, 1], 3) * rng.uniform(1, 3, 3)
    return steps


def one_sample(kind: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    steps, X = true_steps(kind, rng), rng.standard_normal((DATES, len(LEVELS) - 1))
    beta = LEVELS + steps.cumsum(axis=0)
    y, row = beta[:, 0] + np.sum(X * beta[:, 1:], axis=1) + rng.standard_normal(DATES), {}
    options = {"chains": 1, "thin": 5, "log_likelihood": False, "check_convergence": False}
    for name, increments in INCREMENTS.items():
        model = models.tvp_regression(y, X, increments=increments)
        idata = sparsify.project(
            models.sample(model, random_seed=seed, progressbar=False, **options), cores=1
        )
        for label, group in {name: "posterior", f"{name}, sparse": "posterior_sparse"}.items():
            median = idata[group]["beta"].median(["chain", "draw"]).to_numpy()
            row[label] = np.sqrt(np.mean((median - beta) ** 2))
    near = models.break_probabilities(idata, window=WINDOW).to_numpy() > 0.5
    if kind != "random walks":
        true = pd.DataFrame(steps != 0).rolling(4 * WINDOW + 1, center=True, min_periods=1).max().to_numpy()
        row["false breaks"] = np.count_nonzero(
            np.diff((near & (true == 0)).astype(int), axis=0, prepend=0) > 0
        )
    if kind == "breaks":
        row["dated"] = near[steps != 0].mean()
    return row


def simulate(options: argparse.Namespace) -> None:
    kinds = ("breaks", "constant", "random walks")
    samples = {
        kind: pd.DataFrame([one_sample(kind, seed) for seed in range(options.samples)]) for kind in kinds
    }
    table = pd.DataFrame({kind: rows.mean() for kind, rows in samples.items()})
    for suffix in ("", ", sparse"):
        table.loc[f"ratio{suffix}"] = table.loc[f"dynamic{suffix}"] / table.loc[f"random walk{suffix}"]
    table.loc["standard error of ratio"] = [
        (rows["dynamic"] - ratio * rows["random walk"]).sem() / rows["random walk"].mean()
        for rows, ratio in zip(samples.values(), table.loc["ratio"], strict=True)
    ]
    print(table.round(3).to_string())


def nile(_: argparse.Namespace) -> None:
    from statsmodels.datasets.nile import load_pandas

    data = load_pandas().data
    model = models.tvp_regression(
        data["volume"].set_axis(data["year"].astype(int)), increments=INCREMENTS["dynamic"]
    )
    idata = sparsify.project(models.sample(model, random_seed=1, progressbar=False))
    chances = {
        f"window={k}": models.break_probabilities(idata, window=k)[:, 0].to_series() for k in (0, WINDOW)
    }
    print(pd.DataFrame(chances).nlargest(5, "window=0").round(2))


def backtest(options: argparse.Namespace) -> None:
    levels = models.datasets.read_fred(options.fred_qd, series="medium", transform=False)
    growth = 400 * np.log(levels[TARGETS[:2]]).diff()
    systems = {
        "three rates": (growth.join(levels["FEDFUNDS"]).dropna(), 1),
        "eight changes": (changes(levels, ["FEDFUNDS", "CES0600000007"]), 3),
    }
    builders = {name: partial(models.tvp_var, lags=2, increments=law) for name, law in INCREMENTS.items()}
    for name, (data, step) in systems.items():
        result = models.backtest(
            data,
            {"constant": partial(models.var, lags=2), **builders},
            first_origin="1989Q4",
            step=step,
            horizons=[1, 4],
            variables=TARGETS,
            postprocess={"project": partial(sparsify.project, cores=1)},
            sample_kwargs={"chains": 1, "draws": 800, "tune": 800, "thin": 3, "keep_paths": True},
            folder=options.output / name,
            workers=options.workers,
            random_seed=1,
            progressbar=False,
        )
        print(f"\n## {name}, {result.sizes['origin']} origins")
        for period, origins in {"To 2018Q4": slice("2018Q4"), "All": slice(None)}.items():
            print(f"\n{period}\n{compared(result.sel(origin=origins)).to_string(float_format=_short)}")


def _short(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 100 else f"{value:.0e}"


def compared(result) -> pd.DataFrame:
    """Against the constant VAR. Ratios are geometric means over the variables."""
    error = {
        "RMSE of means": result["forecast_mean"] - result["observed"],
        "RMSE of medians": result["forecast_quantile"].sel(quantile=0.5, drop=True) - result["observed"],
    }
    losses = {name: np.sqrt((own**2).mean("origin")) for name, own in error.items()}
    losses["CRPS"] = result["crps"].mean("origin")
    columns = {
        name: np.exp(np.log(own / own.sel(model="constant")).mean("variable")) for name, own in losses.items()
    }
    gain = result["joint_log_score"] - result["joint_log_score"].sel(model="constant")
    columns |= {
        "log score": gain.mean("origin"),
        "its error": gain.std("origin") / np.sqrt(gain.count("origin")),
    }
    return pd.DataFrame(
        {name: own.transpose("horizon", "model").to_series() for name, own in columns.items()}
    )


STUDIES = {study.__name__: study for study in (simulate, nile, backtest)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=list(STUDIES))
    parser.add_argument("--samples", type=int, default=40, help="of each kind of path")
    parser.add_argument("--fred-qd", type=Path, metavar="CSV")
    parser.add_argument("--output", type=Path, default=Path("output/breaks"))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.study == "backtest" and not (options.fred_qd and options.fred_qd.is_file()):
        parser.error("backtest needs your download of FRED-QD, as --fred-qd")
    STUDIES[options.study](options)


if __name__ == "__main__":
    main()
