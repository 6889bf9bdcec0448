"""Cadonna, Frühwirth-Schnatter and Knaus (2020): the simulation of section 5.3, and the euro area.

The euro-area chains have four times the draws, and see the data both as they are ("raw") and standardised.
In the simulation, a path's `kind` is zero, constant or drifting. The measures, all times 100:

    constant, drift            inclusion probabilities by the paper's rule, a prior variance above 1
    savs_constant, savs_drift  those by SAVS
    width                      of a path's 95% band
    error                      the mean absolute error of the median path
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import arguments, fit, mean_and_error, parse, report, report_detail, stand_in, stored

from shrinkzoo import models, sparsify

PRIORS = {
    "triple gamma": models.TripleGamma(),
    "horseshoe": models.Horseshoe(),
    "double gamma": models.NormalGamma(global_prior=(0.001, 0.001), a_prior=(4, 6)),
    "Lasso": models.Lasso(global_prior=(0.001, 0.001)),
}
ZEROS = {"sparse": 90, "dense": 30}
CODES = {"YER": 5, "YED": 5, "STN": 1, "ITR": 5, "PCR": 5, "EEN": 5, "URX": 1}


def fit_prior(data, lags, name, args, seed, standardize=False, **options):
    """The fit, and each coefficient's inclusion probabilities by the paper's rule and by SAVS."""
    model = models.tvp_var(
        data,
        lags,
        form="reduced",
        prior=PRIORS[name],
        covariance_prior=PRIORS[name],
        standardize=standardize,
        initial_variance=1.0,
    )
    idata = fit(model, args, seed, **options)
    posterior = idata["posterior"]
    table = sparsify.inclusion_probabilities(sparsify.savs(idata)).add_prefix("savs_")
    table = table.join(models.threshold_inclusion(idata))
    table["median_drift"] = np.median(np.abs(posterior["sqrt_theta"].values[0]), axis=0)
    coordinates = {key: idata["model_data"][key].values for key in ("equation", "regressor", "lag")}
    return posterior, table.assign(prior=name, **coordinates)


def one_data_set(regime, number, name, args):
    rng = np.random.default_rng([ZEROS[regime], number])
    size = (3, 40) if args.quick else (7, 200)
    truth = models.simulate.sparse_tvp_var(*size, sparsity=ZEROS[regime] / 100, random_seed=rng)
    posterior, table = fit_prior(truth["y"], 1, name, args, rng)
    table = table.loc[truth["coefficient"].values]
    paths = posterior["beta"].sel(coefficient=truth["coefficient"]).values[0]
    low, median, high = np.quantile(paths, [0.025, 0.5, 0.975], axis=0)
    error = np.abs(median - truth["beta"].values[1:]).mean(axis=0)
    kind = np.where(truth["sqrt_theta"] != 0, "drifting", np.where(truth["beta0"] != 0, "constant", "zero"))
    return table.assign(regime=regime, data_set=number, kind=kind, error=error, width=(high - low).mean(0))


def simulation(args):
    runs = pd.concat(
        stored(args.folder / "fits" / f"{regime}-{n}-{name}.csv", one_data_set, regime, n, name, args)
        for n, regime, name in product(range(1 if args.quick else args.data_sets), ZEROS, args.priors)
    )
    runs = pd.concat([runs, runs.assign(kind="all")])
    by, measures = ["regime", "kind", "prior"], ["drift", "savs_drift", "width", "error"]
    means = 100 * runs.groupby([*by, "data_set"])[measures].mean()
    report(args, "simulation", mean_and_error(means.reset_index(), by, measures))


def read(args):
    if args.quick:
        return stand_in(["YER", "STN"], "2008Q1", "2017Q4")
    levels = models.datasets.read_table(args.data, series=list(CODES))
    return models.datasets.transform(levels, CODES).dropna()


def mean_inclusion(runs):
    """Over the coefficients of own and of other lags, of each lag, and of each equation."""
    groupings = [
        np.where(runs["equation"] == runs["regressor"], "own lags", "other lags"),
        "lag " + runs["lag"].astype(str),
        "equation " + runs["equation"],
    ]
    rows = pd.concat(runs.assign(coefficients=groups) for groups in groupings)
    by, measures = ["units", "coefficients", "prior"], ["constant", "drift", "savs_constant", "savs_drift"]
    means = 100 * rows.groupby([*by, "run"])[measures].mean()
    table = mean_and_error(means.reset_index(), by, measures)
    return table.rename(columns={"standard_error": "monte_carlo_error"})  # The runs share their data.


def euro_area(args, data):
    def one_fit(name, units, seed):
        options = {"keep_paths": False, "draws": 4 * args.draws, "standardize": units == "standardised"}
        return (
            fit_prior(data, 2, name, args, seed, **options)[1].query("lag > 0").assign(units=units, run=seed)
        )

    runs = pd.concat(
        stored(args.folder / "fits" / f"euro-{units}-{name}-{seed}.csv", one_fit, name, units, seed)
        for seed, units, name in product(range(1, args.runs + 1), ["raw", "standardised"], args.priors)
    )
    report(args, "euro_area", mean_inclusion(runs))
    report_detail(args, "euro_drifts", 100 * runs.groupby(["units", "prior"])["median_drift"].describe())
    figure, axes = plt.subplots(len(args.priors), 2, figsize=(11, 10), squeeze=False, layout="constrained")
    for ax, (name, part) in zip(axes.flat, product(args.priors, ["constant", "drift"]), strict=True):
        rows = runs[(runs["units"] == "raw") & (runs["prior"] == name)]
        grid = rows.pivot_table(part, "equation", ["lag", "regressor"], sort=False)
        figure.colorbar(ax.imshow(grid, cmap="Blues", vmin=0, vmax=runs[part].max() or 1), ax=ax)
        ax.set_xticks(range(grid.shape[1]), [f"{x}.L{lag}" for lag, x in grid.columns], rotation=90)
        ax.set(yticks=range(len(grid)), yticklabels=grid.index, title=f"{name}: {part}")
    figure.savefig(args.folder / "figures_7_and_8.png", dpi=110)


def main():
    parser = arguments(
        __doc__, "cadonna_fruehwirth_schnatter_knaus", tune=500, draws=500, thin=3, data="the Area-Wide Model"
    )
    parser.add_argument("--data-sets", type=int, default=5, help="for each regime")
    args = parse(parser)
    args.priors = ["triple gamma"] if args.quick else list(PRIORS)
    euro_area(args, read(args))
    simulation(args)


if __name__ == "__main__":
    main()
