"""Choose one specification on early US and euro-area data, and then score it against bayesianVARs.

python benchmarks/recommended.py choose     # the candidates, on the US to 2004 and on the euro area
python benchmarks/recommended.py score      # the one chosen, on the US from 2004Q4

Backtests resume from their folders. Remove those when the code has changed.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from shrinkzoo import models, sparsify

OUTLIERS = {"errors": models.Outliers(), "standardize": "residuals"}
HEAVY = OUTLIERS | {"errors": models.HeavyTails()}
MINNESOTA = {"lags": 4, "prior": models.Minnesota()}
CANDIDATES = {
    "horseshoe, normal": partial(models.var, lags=2),
    "horseshoe": partial(models.var, lags=2, **OUTLIERS),
    "horseshoe, t": partial(models.var, lags=2, **HEAVY),
    "horseshoe, 4 lags": partial(models.var, lags=4, **OUTLIERS),
    "Minnesota": partial(models.var, **MINNESOTA, **OUTLIERS),
    "Minnesota, t": partial(models.var, **MINNESOTA, **HEAVY),
    "Minnesota, reduced": partial(models.var, form="reduced", **MINNESOTA, **OUTLIERS),
    "Minnesota, correlation": partial(models.var, form="correlation", **MINNESOTA, **OUTLIERS),
    "horseshoe, drift": partial(models.tvp_var, lags=2, **OUTLIERS),
    "Minnesota, drifting intercepts": partial(models.tvp_var, zeros="*.L* (drift)", **MINNESOTA, **OUTLIERS),
    "Minnesota, t, reduced": partial(models.var, form="reduced", **MINNESOTA, **HEAVY),
    "Minnesota, t, drifting intercepts": partial(models.tvp_var, zeros="*.L* (drift)", **MINNESOTA, **HEAVY),
    "Minnesota, t, slow drift": partial(models.tvp_var, drift_prior=models.Ridge(0.02), **MINNESOTA, **HEAVY),
}
RULES = {"project": sparsify.project, "savs": sparsify.savs}
CHOSEN = "Minnesota, t, reduced + project"
PERIODS = {
    "to 2018Q4": slice("2018Q4"),
    "2019Q1 to 2020Q3": slice("2019Q1", "2020Q3"),
    "later": slice("2020Q4", None),
}


def changes(levels: pd.DataFrame, rates: list[str]) -> pd.DataFrame:
    return (100 * np.log(levels.drop(columns=rates))).join(levels[rates])[levels.columns].diff().dropna()


def united_states(shared: Path) -> tuple[pd.DataFrame, list[str]]:
    levels = models.datasets.read_fred(shared / "data/fred-qd-2026.csv", series="medium", transform=False)
    return changes(levels, ["FEDFUNDS", "CES0600000007"]), ["GDPC1", "GDPCTPI", "FEDFUNDS"]


def euro_area(shared: Path) -> tuple[pd.DataFrame, list[str]]:
    levels = models.datasets.read_table(shared / "data/euro-area-awm.csv")
    levels = levels.assign(URX=100 * levels["URX"], wage=levels["WIN"] / levels["LEN"])
    series = ["YER", "PCR", "ITR", "LNN", "URX", "YED", "wage", "STN"]
    return changes(levels[series], ["URX", "STN"]), ["YER", "YED", "STN"]


def joint_scores(data, variables, name, rules, draws, args, **options) -> pd.DataFrame:
    """By origin and horizon, with a column for each model."""
    result = models.backtest(
        data,
        {name: CANDIDATES[name]},
        variables=variables,
        horizons=[1, 4],
        postprocess={rule: partial(RULES[rule], cores=1) for rule in rules},
        sample_kwargs={"chains": 1, "draws": draws, "tune": 400, "thin": 2, "keep_paths": True},
        folder=args.output / f"{args.stage}-{variables[0]}-{list(CANDIDATES).index(name)}-{args.seed}",
        workers=args.workers,
        random_seed=args.seed,
        progressbar=False,
        **options,
    )
    return result["joint_log_score"].to_series().unstack("model")


def choose(args) -> None:
    (us, us_targets), euro = united_states(args.shared), euro_area(args.shared)
    samples = {"US": (us.loc[:"2004Q4"], us_targets, "1979Q4"), "euro area": (*euro, "1989Q4")}
    tables = []
    for name in CANDIDATES:
        means = {
            label: joint_scores(data, targets, name, RULES, 400, args, first_origin=first, step=3)
            .groupby("horizon")
            .mean()
            for label, (data, targets, first) in samples.items()
        }
        table = pd.concat(means).T
        tables.append(
            table.set_axis([f"{label}, {h}" for label, h in table], axis=1).assign(mean=table.mean(axis=1))
        )
        print(tables[-1].round(3).to_string(header=len(tables) == 1), flush=True)
    print("The best is", pd.concat(tables)["mean"].idxmax())


def score(args) -> None:
    name, *rules = CHOSEN.split(" + ")
    ours = joint_scores(*united_states(args.shared), name, rules, 2000, args, first_origin="2004Q4")[CHOSEN]
    theirs = pd.read_csv(args.shared / "reference/scores-bayesianvars.csv")
    theirs["origin"] = pd.PeriodIndex(theirs["origin"], freq="Q").to_timestamp()
    both = (
        theirs.set_index(["origin", "horizon"]).rename(columns={"score": "theirs"}).join(ours.rename("ours"))
    )
    both["gain"] = both["ours"] - both["theirs"]
    for horizon, table in both.dropna().groupby("horizon"):
        parts = {"all": table} | {
            label: table.droplevel("horizon").to_period("Q").loc[dates] for label, dates in PERIODS.items()
        }
        rows = {
            k: {**part.mean(), "se": part["gain"].sem(), "origins": len(part)} for k, part in parts.items()
        }
        print(f"\nHorizon {horizon}\n{pd.DataFrame(rows).T.round(2).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stage", choices=["choose", "score"])
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    parser.add_argument("--output", type=Path, default=Path("output/recommended"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if not args.shared.exists():
        print(f"Skipped: there are no data at {args.shared}.")
        return
    warnings.filterwarnings("ignore", ".*(gave up much of the fit|often repeats|stays at one value)")
    {"choose": choose, "score": score}[args.stage](args)


if __name__ == "__main__":
    main()
