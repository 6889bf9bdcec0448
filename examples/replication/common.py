"""What the studies share: their arguments, stored results, tables, and Monte Carlo errors.

A table has a row for each figure: its labels, then `FIGURES`. docs/replication holds the tables of full-size
runs. Their column `paper` is the one home of the papers' figures, and `report` reads it.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from shrinkzoo import models

FOCUS = ["GDPC1", "GDPCTPI", "FEDFUNDS"]
FIGURES = ["value", "standard_error", "monte_carlo_error", "paper"]
RECORDED = Path(__file__).resolve().parent.parent.parent / "docs" / "replication"


def arguments(doc, name, *, tune, draws, thin, data=None):
    """A parser with the options of every study. The defaults are the sizes in docs/replication.md."""
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.set_defaults(study=name)
    parser.add_argument("--quick", action="store_true", help="a tiny run that needs no data file")
    parser.add_argument("--output", type=Path, default=Path("output/replication") / name)
    parser.add_argument("--tune", type=int, default=tune, help="sweeps discarded")
    parser.add_argument("--draws", type=int, default=draws, help="draws kept")
    parser.add_argument("--thin", type=int, default=thin, help="sweeps for each kept draw")
    if data:
        parser.add_argument("data", type=Path, nargs="?", help=f"the file of {data}")
        parser.add_argument("--runs", type=int, default=4, help="independent runs on it, which are pooled")
    if data == "FRED-QD":
        parser.add_argument("--workers", type=int, help="processes for the backtest; by default one a core")
    return parser


def parse(parser):
    """The arguments, with `sampling` for models.sample and a `folder` that is this chain length's own."""
    args = parser.parse_args()
    if args.quick:
        args.tune, args.draws, args.thin, args.runs = 10, 20, 1, 2
    elif getattr(args, "data", "") is None and getattr(args, "only", None) != "simulations":
        parser.error("give the path of the data file, or --quick")
    elif getattr(args, "runs", 2) < 2:
        parser.error("the Monte Carlo error needs --runs of at least 2")
    args.sampling = {"tune": args.tune, "draws": args.draws, "thin": args.thin, "chains": 1, "cores": 1}
    args.folder = args.output / ("quick" if args.quick else f"{args.tune}+{args.draws}x{args.thin}")
    args.tables = args.folder / "tables"
    args.tables.mkdir(parents=True, exist_ok=True)
    return args


def fit(model, args, seed, **options):
    options = args.sampling | {"log_likelihood": False, "check_convergence": False} | options
    idata = models.sample(model, **options, random_seed=seed, progressbar=False)
    # Ctrl-C makes sample return the draws so far, which must not be stored as a finished fit.
    if idata["posterior"].sizes["draw"] < options["draws"]:
        raise KeyboardInterrupt
    return idata


def stored(path, compute, *args):
    """The table that compute(*args) returns, read from `path` if an earlier run got that far."""
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        pd.DataFrame(compute(*args)).to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    return pd.read_csv(path)


def mean_and_error(rows, by, measures):
    """The mean of each measure in each group of independent rows, and its standard error."""
    values = rows.melt(by, measures, var_name="measure").dropna(subset="value")
    grouped = values.groupby([*by, "measure"], sort=False)["value"]
    return grouped.agg(value="mean", standard_error="sem")


def report(args, name, table):
    """Write and print a table whose index holds its labels, with the paper's figures beside ours."""
    labels = list(table.index.names)
    rows = table.reset_index().astype(dict.fromkeys(labels, str))
    recorded = RECORDED / args.study / f"{name}.csv"
    if recorded.exists():
        paper = pd.read_csv(recorded, dtype=dict.fromkeys(labels, str))[[*labels, "paper"]]
        rows = rows.merge(paper, how="left", on=labels, validate="one_to_one")
    rows = rows.reindex(columns=[*labels, *FIGURES])
    rows.to_csv(args.tables / f"{name}.csv", index=False)
    show(name, rows.set_index(labels).dropna(axis=1, how="all"))


def report_detail(args, name, table):
    """Write and print a further result, of any shape, which docs/replication does not hold."""
    table.to_csv(args.folder / f"{name}.csv")
    show(name, table)


def show(name, table):
    print(f"\n{name}\n{table.to_string(float_format='{:.3f}'.format, na_rep='')}")


def stand_in(names, first, last):
    """Simulated quarterly series under the given names, for --quick."""
    index = pd.period_range(first, last, freq="Q")
    truth = models.simulate.sparse_var(len(names), len(index), lags=1, scale=0.1, random_seed=0)
    return pd.DataFrame(np.asarray(truth["y"]), index, names)


def backtests(data, builders, args, name, **options):
    """Resumable backtests that differ in their seed alone, along the dimension `run`.

    By default each origin starts from the one before, with a fifth of the tuning, and every twentieth afresh.
    """
    options = {"sample_kwargs": args.sampling, "warm_start": True, "warm_tune": args.tune // 5} | options
    options["workers"] = 1 if args.quick else args.workers
    runs = [
        models.backtest(data, builders, folder=args.folder / f"{name}-{seed}", random_seed=seed, **options)
        for seed in range(1, args.runs + 1)
    ]
    return xr.concat(runs, "run", data_vars=[key for key in runs[0] if key != "observed"])


def join(results):
    """Backtests of different models as one."""
    return xr.concat(results, "model", data_vars="minimal")


def pooled(runs):
    """The backtest whose means and log scores are those of all the runs' draws together."""
    result = runs.drop_vars("failure").mean("run", skipna=False)
    for name in ("log_score", "joint_log_score"):
        result[name] = runs[name].reduce(logsumexp, "run") - np.log(runs.sizes["run"])
    # A failed fit has left its origin missing, so its message must be kept.
    return result.assign(failure=runs["failure"].astype(object).max("run", skipna=False).astype(str))


def monte_carlo_error(tables):
    """The standard error of the mean of one table from independent runs."""
    error = np.std(tables, axis=0, ddof=1) / np.sqrt(len(tables))
    return pd.DataFrame(error, tables[0].index, tables[0].columns)


def against(benchmark, table):
    """The table with its benchmark as a label, so that the paper's figures go only beside the paper's."""
    return pd.concat({benchmark: table}, names=["benchmark"])


def report_runs(args, name, table_of, runs):
    """Report a table of the pooled runs, with each value's Monte Carlo error from the spread between them."""
    each = [table_of(runs.isel(run=run))[["value"]] for run in range(runs.sizes["run"])]
    error = monte_carlo_error(each)["value"]
    report(args, name, table_of(pooled(runs)).assign(monte_carlo_error=error))
    print(f"Monte Carlo error: median {np.nanmedian(error):.3f}, largest {np.nanmax(error):.3f}")
