"""What each sparsifier does to the paths' error, and how well it classes coefficients, on simulated data.

python benchmarks/sparse_rules.py

Finished data sets are kept, so a stopped run resumes. Remove the folder when the code has changed.
"""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from shrinkzoo import models, sparsify

RULES = {
    "project": sparsify.project,
    "savs": sparsify.savs,
    "savs 0.1": partial(sparsify.savs, penalty=0.1),
    "savs 0.1, centred": partial(sparsify.savs, penalty=0.1, center=True),
}
ZEROS = (30, 70, 90)


def macro_like(sparsity: float, random_seed: np.random.Generator) -> xr.Dataset:
    """12 persistent regressors with a common factor, slow drifts, and stochastic volatility."""
    rng, size, dates, burn = random_seed, 12, 250, 100
    shocks = 0.8 * rng.standard_normal((dates + burn, size)) + 0.6 * rng.standard_normal((dates + burn, 1))
    X = lfilter([0.8], [1, -0.6], shocks, axis=0)[burn:]
    h = lfilter([0.15], [1, -0.95], rng.standard_normal(dates + burn))[burn:]
    used = rng.permutation(size) >= round(size * sparsity)
    beta0 = used * rng.uniform(0.1, 0.5, size) * rng.choice([-1, 1], size)
    sqrt_theta = used * (rng.random(size) < 0.4) * rng.uniform(0.01, 0.04, size)
    beta = beta0 + sqrt_theta * rng.standard_normal(X.shape).cumsum(axis=0)
    y = (X * beta).sum(axis=1) + 0.7 * np.exp(h / 2) * rng.standard_normal(dates)
    paths = {"X": X, "beta": beta}
    return xr.Dataset(
        {name: (("time", "coefficient"), values) for name, values in paths.items()}
        | {"y": ("time", y), "beta0": ("coefficient", beta0), "sqrt_theta": ("coefficient", sqrt_theta)}
    )


# The others are those of Huber, Koop and Onorante (2019).
DESIGNS = {"macro-like": macro_like} | {
    f"K = {size}, T = {dates}": partial(models.simulate.sparse_tvp_regression, size, dates)
    for size, dates in product((5, 15, 30), (250, 400))
}


def one_data_set(design: str, zeros: int, number: int) -> pd.DataFrame:
    rng = np.random.default_rng([list(DESIGNS).index(design), zeros, number])
    truth = DESIGNS[design](sparsity=zeros / 100, random_seed=rng)
    model = models.tvp_regression(truth["y"].to_numpy(), truth["X"].to_numpy(), intercept=False)
    quiet = {"progressbar": False, "log_likelihood": False, "check_convergence": False, "cores": 1}
    idata = models.sample(model, chains=1, draws=250, tune=750, thin=6, random_seed=rng, **quiet)
    kinds = np.where(truth["sqrt_theta"] != 0, 2, truth["beta0"] != 0)

    def error(group: str) -> float:
        return np.abs(np.median(idata[group]["beta"][0], axis=0) - truth["beta"].to_numpy()).mean()

    rows = []
    for rule, apply in RULES.items():
        shares = models.summary(apply(idata, cores=1))[["p_zero", "p_constant", "p_drifting"]]
        right = np.mean(shares.to_numpy().argmax(axis=1) == kinds)
        rows.append({"rule": rule, "sparse": error("posterior_sparse"), "right": 100 * right})
    return pd.DataFrame(rows).assign(design=design, zeros=zeros, dense=error("posterior"))


def change(runs: pd.DataFrame) -> pd.Series:
    """Of the mean error, in percent, and its standard error."""
    ratio = runs["sparse"].mean() / runs["dense"].mean()
    error = (runs["sparse"] - ratio * runs["dense"]).sem() / runs["dense"].mean()
    return pd.Series({"change": 100 * (ratio - 1), "se": 100 * error})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=20)
    parser.add_argument("--output", type=Path, default=Path("output/sparse-rules"))
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", ".* gave up much of the fit")
    parts = []
    for number, design, zeros in product(range(args.data_sets), DESIGNS, ZEROS):
        file = args.output / f"{list(DESIGNS).index(design)}-{zeros}-{number}.csv"
        if not file.exists():
            file.write_text(one_data_set(design, zeros, number).to_csv(index=False))
        parts.append(pd.read_csv(file))
    runs = pd.concat(parts)
    cells = runs.groupby(["design", "zeros", "rule"], sort=False)
    print("Change in the mean absolute error of the median path, in percent")
    print(cells[["sparse", "dense"]].apply(change).unstack().round(1).to_string())
    print("\nCoefficients rightly classed as zero, constant or drifting, in percent")
    print(cells["right"].mean().unstack().round(0).to_string())
    print(runs.groupby("rule")["right"].mean().round(1).to_string())


if __name__ == "__main__":
    main()
