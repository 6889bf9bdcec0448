"""Feldkircher, Huber and Kastner: US models under lag-wise priors, and dynamic model selection.

The small model has output, inflation and the interest rate. The medium one has seven series, with the
sterling rate in place of an effective exchange rate. "loose" gives the drifts a standard normal prior.
Dynamic model selection (DMS) has a forgetting factor of 0.99. A value is the gain over the benchmark in the
average joint log score of the small model's series.
"""

from functools import partial

import pandas as pd
from common import FOCUS, arguments, backtests, join, parse, pooled, report_detail, report_runs, stand_in

from shrinkzoo import models

# FRED-QD's effective exchange rate begins in 1973, so the sterling rate stands in for it.
SIZES = {"small": FOCUS, "medium": ["GDPC1", "PCECC96", "FPIx", "UNRATE", "GDPCTPI", "FEDFUNDS", "EXUSUKx"]}
LAGS = 2
FIRST_ORIGIN = "1995Q3"


def builders(variables):
    # The authors add no error to series on a grid, such as unemployment.
    shape = {"lags": LAGS, "form": "reduced", "intercept": False, "rounding": 0}
    normal_gamma = {
        "prior": models.NormalGamma(a=0.1, lagwise=True),
        "covariance_prior": models.NormalGamma(a=0.1, global_prior=(0.01, 0.01)),
    }
    dirichlet = {
        "prior": models.DirichletLaplace(a=1 / (LAGS * variables**2), lagwise=True),
        "covariance_prior": models.DirichletLaplace(a=2 / (variables * (variables - 1))),
    }
    loose = {"drift_prior": models.Ridge(scale=1.0), "covariance_drift_prior": models.Ridge(scale=1.0)}
    return {
        "NG": partial(models.tvp_var, **shape, **normal_gamma, shared_scale=True),
        "DL": partial(models.tvp_var, **shape, **dirichlet, shared_scale=True),
        "loose": partial(models.tvp_var, **shape, **normal_gamma, **loose),
        "constant": partial(models.var, **shape, **normal_gamma),
    }


def forecasts(args, size):
    if args.quick:
        data = stand_in(FOCUS, "1986Q1", "1996Q4")
    else:
        data = models.datasets.read_fred(args.data, series=SIZES[size]).loc[:"2015Q3"]
    # The model has no intercept, and the mean that is taken out must not see the hold-out.
    data = data - data.loc["1960Q1":FIRST_ORIGIN].mean()
    named = {f"{size} {name}": build for name, build in builders(data.shape[1]).items()}
    return backtests(data, named, args, size, first_origin=FIRST_ORIGIN, variables=FOCUS)


def with_selection(result, sizes):
    names = list(result["model"].values)
    pools = {f"DMS {size}": [name for name in names if name.startswith(size)] for size in sizes}
    pools["DMS NG and DL"] = [name for name in names if name.endswith(("NG", "DL"))]
    pools["DMS all"] = names
    for name, among in pools.items():
        result = models.combine_models(result, name=name, among=among, forgetting=0.99)
    return result


def gains(result, sizes):
    """The gain in the average joint log score, with its standard error across origins."""
    result, benchmarks = with_selection(result, sizes), ["small loose", *(f"{s} constant" for s in sizes)]
    tests = {name: models.amisano_giacomini(result, name).xs((1, "joint")) for name in benchmarks}
    tests = pd.concat(tests, names=["benchmark"])
    gain = tests["difference"]
    return pd.DataFrame({"value": gain, "standard_error": gain / tests["statistic"]})


def main():
    parser = arguments(__doc__, "feldkircher_huber_kastner", tune=500, draws=500, thin=1, data="FRED-QD")
    args = parse(parser)
    sizes = ["small"] if args.quick else list(SIZES)
    runs = join([forecasts(args, size) for size in sizes])
    report_runs(args, "gains", partial(gains, sizes=sizes), runs)
    result = pooled(runs)
    factors = models.plots.log_bayes_factors(with_selection(result, sizes), "small constant")
    factors.savefig(args.folder / "factors.png", dpi=110)
    models.plots.model_weights(result).savefig(args.folder / "weights.png", dpi=110)
    favoured = models.model_weights(result).idxmax(axis=1)
    report_detail(args, "favoured", favoured[favoured != favoured.shift()].to_frame("from then on"))


if __name__ == "__main__":
    main()
