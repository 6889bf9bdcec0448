"""Huber, Koop and Onorante (2019), Tables 1 and 2 and Figure 1: drifting regressions on artificial data.

All priors see the same data sets, of K regressors and T dates. "Flat" is `Ridge()`, since the paper gives no
variance. "Oracle" is told the true parameters: its error is the exact smoother's, which no estimator can beat
on average, and its hit rate is that of SAVS on the true values. The measures:

    error, sparse_error  100 times the mean absolute error of the median path, before and after SAVS
    change               the second less the first, paired by data set
    zeros_found          the percentage of true zeros that are zero in most draws
    rightly_classed      the percentage of all elements that are rightly zero, or not, in most draws

The paper does not define its hit rates. They are multiples of 1 / (100 * 2K), so they count all elements.
The tables `change` and `penalties` average over K and T; the second is of the horseshoe on standardised data.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import arguments, fit, mean_and_error, parse, report, stored

from shrinkzoo import models, sparsify

PRIORS = {
    "Flat": models.Ridge(),
    "DL": models.DirichletLaplace(),
    "Lasso": models.Lasso(),
    "NG": models.NormalGamma(),
    "HS": models.Horseshoe(),
    "NMIG": models.NMIG(),
}
ZEROS = {"dense": 30, "moderate": 70, "sparse": 90}
# The paper fits the data as they are. Other rules are tried on a horseshoe fit to standardised data.
STANDARDISED = "HS, standardised"
RULES = {f"penalty {penalty}": {"penalty": penalty} for penalty in (0.01, 0.1, 1, 10)}
RULES["unweighted"] = {"weighted": False}
# The paper gives no values for this prior. These are the ones behind docs/replication.
VARIANCE = models.ConstantVariance(shape=0.01, rate=0.01)


def fit_prior(truth, name, args, seed):
    model = models.tvp_regression(
        truth["y"],
        truth["X"],
        prior=PRIORS.get(name, models.Horseshoe()),
        shared_scale=True,
        volatility=VARIANCE,
        intercept=False,
        standardize=name == STANDARDISED,
    )
    return fit(model, args, seed)


def error(draws, truth):
    """100 times the mean absolute error of the posterior median path."""
    ordered = np.sort(draws["beta"].values[0], axis=0)
    median = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
    return 100 * np.abs(median - truth["beta"].values).mean()


def simulate(K, T, design, number):
    rng = np.random.default_rng([K, T, ZEROS[design], number])
    return models.simulate.sparse_tvp_regression(K, T, sparsity=ZEROS[design] / 100, random_seed=rng), rng


def oracle(K, T, design, number):
    """The error of the exact smoother, and the hit rate of SAVS, when both are told the true parameters."""
    truth, _ = simulate(K, T, design, number)
    y, X, beta, level, drift = (truth[name].values for name in ("y", "X", "beta", "beta0", "sqrt_theta"))
    walk = np.minimum.outer(np.arange(T), np.arange(T)) + 1.0
    weights = np.linalg.solve(walk * ((X * drift**2) @ X.T) + 0.01 * np.eye(T), y - X @ level)
    smoothed = level + walk @ (X * drift**2 * weights[:, None])
    alpha, fits = np.abs([level, drift]), np.array([X * level, X * (beta - level)])
    right = (alpha == 0) | (alpha * (fits**2).sum(axis=1) / 0.01 > 1)
    row = {"K": K, "T": T, "design": design, "prior": "Oracle"}
    return row | {"error": 100 * np.abs(smoothed - beta).mean(), "rightly_classed": 100 * right.mean()}


def one_data_set(regressors, dates, design, number, args):
    truth, rng = simulate(regressors, dates, design, number)
    zero = np.column_stack([truth["beta0"], truth["sqrt_theta"]]) == 0
    for name in ["HS", STANDARDISED] if args.quick else [*PRIORS, STANDARDISED]:
        idata = fit_prior(truth, name, args, rng)
        row = {"K": regressors, "T": dates, "design": design, "data_set": number, "prior": name}
        row["error"] = error(idata["posterior"], truth)
        for rule in RULES if name == STANDARDISED else ["penalty 1"]:
            sparsify.savs(idata, cores=1, **RULES[rule])
            dropped = sparsify.inclusion_probabilities(idata).to_numpy() < 0.5
            yield row | {
                "rule": rule,
                "sparse_error": error(idata["posterior_sparse"], truth),
                "zeros_found": 100 * dropped[zero].mean(),
                "rightly_classed": 100 * (dropped == zero).mean(),
            }


def figure_1(args):
    truth = models.simulate.sparse_tvp_regression(30, 40 if args.quick else 400, sparsity=0.7, random_seed=1)
    idata = sparsify.savs(fit_prior(truth, "HS", args, 1))
    level, drift = abs(truth["beta0"]), abs(truth["sqrt_theta"])
    cases = {
        "A zero coefficient": (level + drift).argmin("coefficient"),
        "The largest constant": level.where(drift == 0).argmax("coefficient"),
        "The largest drift": drift.argmax("coefficient"),
    }
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
    for ax, (title, j) in zip(axes, cases.items(), strict=True):
        shrunk, sparse = (
            np.quantile(idata[group]["beta"].values[0, :, :, int(j)], [0.05, 0.95], axis=0)
            for group in ("posterior", "posterior_sparse")
        )
        ax.fill_between(truth["time"], *shrunk, color="0.8", label="horseshoe, 5% to 95%")
        ax.plot(truth["beta"][:, int(j)], color="navy", linewidth=1, label="truth")
        ax.plot(sparse.T, color="tab:red", linestyle="--", linewidth=0.8, label=["sparsified", None])
        ax.set(title=title, xlabel="date")
    axes[2].legend()
    figure.savefig(args.folder / "figure_1.png", dpi=110)


def tables(args, runs, oracles):
    runs = pd.concat([runs, oracles], ignore_index=True)
    runs["zeros"] = runs["design"].map(ZEROS)
    runs["change"] = runs["sparse_error"] - runs["error"]
    raw, standardised = runs[runs["prior"] != STANDARDISED], runs[runs["prior"] == STANDARDISED]
    by, hits = ["K", "T", "zeros", "prior"], ["zeros_found", "rightly_classed"]
    report(args, "table_1", mean_and_error(raw, by, ["error", "sparse_error", "change"]))
    report(args, "table_2", mean_and_error(raw, by, hits))
    report(args, "change", mean_and_error(raw, ["zeros", "prior"], ["change"]))
    # A fit's error is repeated in the row of each rule, and must count once.
    unsparsified = standardised[standardised["rule"] == "penalty 1"].assign(rule="none")
    before = mean_and_error(unsparsified, ["zeros", "rule"], ["error"])
    after = mean_and_error(standardised, ["zeros", "rule"], ["sparse_error", "change", *hits])
    report(args, "penalties", pd.concat([before, after]))


def main():
    parser = arguments(__doc__, "huber_koop_onorante_simulation", tune=200, draws=150, thin=3)
    parser.add_argument("--data-sets", type=int, default=20, help="for each design")
    args = parse(parser)
    sizes = [(5, 40)] if args.quick else list(product([5, 15, 30], [250, 400]))
    cases = [
        (*size, design, number)
        for number, size, design in product(range(2 if args.quick else args.data_sets), sizes, ZEROS)
    ]
    runs = pd.concat(
        stored(args.folder / "fits" / "{}-{}-{}-{}.csv".format(*case), one_data_set, *case, args)
        for case in cases
    )
    tables(args, runs, pd.DataFrame([oracle(*case) for case in cases]))
    figure_1(args)


if __name__ == "__main__":
    main()
