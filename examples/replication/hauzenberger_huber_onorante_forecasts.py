"""Hauzenberger, Huber and Onorante (2021), Tables 2 and 4: forecasts of US data, 1990 to 2018.

The data begin in 1959Q3 and are standardised at each origin. The models:

    S    GDP, CPI and the federal funds rate
    FA   S and three principal components
    M    21 series
    M20  M without NONBORRES, set beside the paper's M
    L    165 series, at a tightness of 0.05

"S + 0.1" is S sparsified at that penalty. Four runs together give 1,000 draws an origin, but 192 for L, of
which 96 are sparsified at 0.5 and 1, and 24 at 0.01 and 0.1. Table 2 is the RMSE over the benchmark's. Table
4 is the log predictive likelihood less the benchmark's, summed over origins; our copy of the paper's is
garbled beyond the joint figures at one and four quarters.
"""

from functools import partial

import numpy as np
from common import against, arguments, backtests, join, parse, report_runs, stand_in
from hauzenberger_huber_onorante_common import PENALTIES, minnesota, sparsified, ssvs

from shrinkzoo import models

TARGETS = ["GDPC1", "CPIAUCSL", "FEDFUNDS"]
SIZES = ["S", "FA", "M", "M20", "L"]
# At 165 variables the graphical lasso takes up to half a second a draw, the longer the weaker its penalty.
LARGE_EVERY = {0.01: 8, 0.1: 8, 0.5: 2, 1: 2}


def read(args):
    """165 series, led by the medium model's 21. The paper's lists were not at hand, so these are ours."""
    if args.quick:
        return stand_in([*TARGETS, "a", "b", "c", "d"], "1975Q1", "1992Q1")
    data = models.datasets.read_fred(args.data).loc["1959Q3":"2018Q4"].dropna(axis=1)
    # PERMIT starts in 1960.
    medium = models.datasets.read_fred(args.data, series="large").columns.drop("PERMIT")
    medium = [*medium, "BAA10YM", "M2REAL"]
    others = data.columns.drop(medium)
    return data[[*medium, *others[np.linspace(0, len(others) - 1, 165 - len(medium)).round().astype(int)]]]


def columns(train, size):
    """M20 is M without NONBORRES, which jumped by over 100 standard deviations in 2008."""
    if size == "FA":
        return models.add_principal_components(train, TARGETS)
    if size == "S":
        return train[TARGETS]
    return train.iloc[:, :21].drop(columns=["NONBORRES"] if size == "M20" else [])


def forecasts(args, data, size):
    """The backtests of one size: the conjugate VAR with its sparse variants, and SSVS if the paper has it."""
    run = partial(backtests, data, args=args, first_origin="1989Q4", horizons=[1, 4, 8], variables=TARGETS)
    if args.quick:
        run = partial(run, last_origin="1990Q1")
    if size == "L":
        build, draws = partial(minnesota, prior=models.Minnesota(tightness=0.05)), args.large_draws
        rules = {str(p): partial(sparsified, penalty=p, every=every) for p, every in LARGE_EVERY.items()}
    else:
        build, draws = lambda train: minnesota(columns(train, size)), args.draws
        rules = {str(p): partial(sparsified, penalty=p) for p in PENALTIES}
    exact = {"sample_kwargs": {"chains": 1, "draws": draws}, "warm_start": False}
    yield run({size: build}, name=f"{size}-{draws}", postprocess=rules, **exact)
    if size in ("S", "FA", "M"):
        yield run({f"{size} SSVS": lambda train: ssvs(columns(train, size))}, name=f"{size}-SSVS")


def main():
    name = "hauzenberger_huber_onorante_forecasts"
    parser = arguments(__doc__, name, tune=250, draws=250, thin=1, data="FRED-QD")
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=SIZES, help="the first is the benchmark")
    parser.add_argument("--large-draws", type=int, default=48, help="draws of L in each run")
    args = parse(parser)
    data, sizes = read(args), ["FA"] if args.quick else args.sizes
    runs = join([result for size in sizes for result in forecasts(args, data, size)])

    def table(result, name):
        scores = models.scores(result, benchmark=sizes[0])
        column = scores["rmse"] if name == "table_2" else scores["log_score"] * scores["origins"]
        return against(sizes[0], column.dropna().to_frame("value"))

    for name in ("table_2", "table_4"):
        report_runs(args, name, partial(table, name=name), runs)


if __name__ == "__main__":
    main()
