"""Huber, Koop and Onorante (2019), Table 3 and Figures 2 and 3: forecasts of US data, 1997 to 2017.

The small, medium and large models have 3, 8 and 20 variables, and the large one gets the horseshoe alone.
"constant" is the VAR with stochastic volatility and the DL prior, which the paper has only as its large
benchmark. "+ sparse" is SAVS with penalty 1, and "+ 0.1" with that penalty. The tables:

    rmse                   over the benchmark's
    log_score              the average, less the benchmark's; the paper's is blank where our copy is illegible
    gain_from_sparsifying  the same, less that of the unsparsified model
    log_bayes_factors      that gain in the joint score at one quarter, summed over recessions and expansions

Figure 2 comes from a chain for each run, with four times the tuning and thinning.
"""

from functools import partial

import matplotlib.pyplot as plt
import pandas as pd
from common import (
    FOCUS,
    against,
    arguments,
    backtests,
    fit,
    join,
    monte_carlo_error,
    parse,
    pooled,
    report,
    report_detail,
    report_runs,
    stand_in,
)

from shrinkzoo import models, sparsify

PRIORS = {
    "DL": models.DirichletLaplace(),
    "Lasso": models.Lasso(),
    "NG": models.NormalGamma(),
    "HS": models.Horseshoe(),
    "NMIG": models.NMIG(),
}
SIZES = ["small", "medium", "large"]
RULES = {"sparse": sparsify.savs} | {f"{p}": partial(sparsify.savs, penalty=p) for p in (0.1, 0.01)}
RECESSIONS = [("2001-04", "2001-12"), ("2008-01", "2009-06")]
# The paper adds no error to series on a grid, such as weekly hours.
SHAPE = {"lags": 2, "rounding": 0}


def read(args, size):
    if args.quick:
        return stand_in(FOCUS, "1987Q1", "1998Q4")
    return models.datasets.read_fred(args.data, series=size).loc[:"2017Q4"]


def forecasts(args, size):
    builders = {
        f"{size} {name}": partial(models.tvp_var, **SHAPE, prior=PRIORS[name], shared_scale=True)
        for name in PRIORS
        if name == "HS" or (name in args.priors and size != "large")
    }
    builders[f"{size} constant"] = partial(models.var, **SHAPE, prior=PRIORS["DL"])
    options = {"first_origin": "1996Q4", "horizons": [1, 4], "variables": FOCUS, "postprocess": RULES}
    return backtests(read(args, size), builders, args, size, **options)


def scores(result, column, benchmark):
    values = models.scores(result, benchmark=benchmark)[column].dropna()
    table = values.to_frame("value")
    if column == "log_score":
        # With `lags` given, the statistic is the difference over its standard error and nothing more.
        tests = pd.concat(
            models.amisano_giacomini(result.sel(horizon=[horizon]), benchmark, lags=horizon - 1)
            for horizon in result["horizon"].values
        )
        table["standard_error"] = tests["difference"] / tests["statistic"]
    return table


def table_3(result, column, benchmark):
    return against(benchmark, scores(result, column, benchmark))


def figure_2(args):
    model = models.tvp_var(read(args, args.sizes[-1]), **SHAPE, shared_scale=True)
    longer = {"chains": args.runs, "thin": 4 * args.thin, "tune": 4 * args.tune}
    idata = sparsify.savs(fit(model, args, 1, keep_paths=False, **longer))
    models.plots.inclusion_probabilities(idata).savefig(args.folder / "figure_2.png", dpi=110)
    table = sparsify.inclusion_probabilities(idata)
    chains = [sparsify.inclusion_probabilities(idata.isel(chain=[chain])) for chain in range(args.runs)]
    table = table.join(monte_carlo_error(chains).add_suffix("_error"))
    table.to_csv(args.folder / "inclusion.csv")
    report_detail(args, "most_included", table.nlargest(15, "constant"))
    report_detail(args, "inclusion_quantiles", table.quantile([0.5, 0.75, 0.9, 0.99, 1.0]))


def figure_3(result, args):
    pairs = {f"{size} HS + sparse": f"{size} HS" for size in args.sizes}
    factors = models.log_bayes_factors(result, pairs)
    errors = ((result["forecast_mean"] - result["observed"]) / result["observed"].std("origin")) ** 2
    errors = errors.sel(horizon=1).mean("variable").cumsum("origin")
    figure, axes = plt.subplots(2, len(pairs), figsize=(4 * len(pairs), 6), squeeze=False, layout="tight")
    for (top, bottom), (sparse, plain) in zip(axes.T, pairs.items(), strict=True):
        top.plot(factors[sparse], color="black")
        top.set(title=plain, ylabel="log Bayes factor of sparsifying")
        for name, color in ((plain, "tab:red"), (sparse, "black")):
            bottom.plot(factors.index, errors.sel(model=name), color=color, label=name)
        bottom.set(ylabel="cumulative squared error")
        bottom.legend()
    for ax in axes.flat:
        ax.tick_params(axis="x", rotation=45)
        for dates in RECESSIONS:
            ax.axvspan(*pd.to_datetime(dates), color="0.9")
    figure.savefig(args.folder / "figure_3.png", dpi=110)
    steps = factors - factors.shift(fill_value=0)
    recessions = sum(steps.loc[first:last].sum() for first, last in RECESSIONS)
    table = {"recessions": recessions, "expansions": steps.sum() - recessions}
    report(args, "log_bayes_factors", pd.concat(table, names=["period", "model"]).to_frame("value"))


def main():
    parser = arguments(__doc__, "huber_koop_onorante_forecasts", tune=500, draws=500, thin=1, data="FRED-QD")
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES, help="the last is the benchmark")
    parser.add_argument("--priors", nargs="+", choices=PRIORS, default=list(PRIORS), help="HS always runs")
    args = parse(parser)
    if args.quick:
        args.sizes, args.priors = ["small"], []
    runs = join([forecasts(args, size) for size in args.sizes])
    benchmark = f"{args.sizes[-1]} constant"
    unsparsified = {name: name.split(" + ")[0] for name in runs["model"].values if " + " in name}
    for column in ("rmse", "log_score"):
        report_runs(args, column, partial(table_3, column=column, benchmark=benchmark), runs)
    gains = partial(scores, column="log_score", benchmark=unsparsified)
    report_runs(args, "gain_from_sparsifying", gains, runs)
    result = pooled(runs)
    models.diebold_mariano(result, benchmark).to_csv(args.folder / "rmse_tests.csv")
    for name, other in {"against_benchmark": benchmark, "against_unsparsified": unsparsified}.items():
        models.amisano_giacomini(result, other).to_csv(args.folder / f"{name}.csv")
    figure_3(result, args)
    figure_2(args)


if __name__ == "__main__":
    main()
