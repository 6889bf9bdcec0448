"""What missing values cost a sweep, and whether their intervals cover, on FRED-MD and FRED-QD.

python benchmarks/gaps.py cost
python benchmarks/gaps.py coverage
"""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from machine import hardware, stack

from shrinkzoo import models
from shrinkzoo.models.sampling.builder_chain import BuilderChain

FORMS = ("structural", "reduced", "correlation", "factor")
MONTHLY = ["INDPRO", "PAYEMS", "UNRATE", "CPIAUCSL", "FEDFUNDS"]
TURNS, SECONDS = 9, 0.1


def quarterly(folder: Path, series: str, transform: bool = True) -> pd.DataFrame:
    data = models.datasets.read_fred(folder / "fred-qd-2026.csv", series=series, transform=transform)
    return data if transform else data.apply(lambda own: own if own.name == "FEDFUNDS" else 100 * np.log(own))


def hidden(data: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return data.mask(rng.permutation(data.size).reshape(data.shape) < count)


def sweep_seconds(built: list) -> np.ndarray:
    """The least of several turns, which the models take in rotation."""
    chains = [BuilderChain(model._shrinkzoo, np.random.SeedSequence(0)) for model in built]
    outs, seconds = [chain.scratch() for chain in chains], np.empty((TURNS, len(chains)))
    for chain, out in zip(chains, outs, strict=True):
        chain.scatter()
        chain.advance_all(out, 0, 200)
    sweeps = 8
    for turn in seconds:
        for k, (chain, out) in enumerate(zip(chains, outs, strict=True)):
            began = time.perf_counter()
            chain.advance_all(out, 0, sweeps)
            turn[k] = (time.perf_counter() - began) / sweeps
        sweeps = 8 * int(np.ceil(SECONDS / turn[0] / 8))  # The moves take turns in eights.
    return seconds[1:].min(axis=0)


def cost(folder: Path) -> None:
    rows, rng = {}, np.random.default_rng(0)
    for series, builder, form in product(("small", "medium", "large"), (models.var, models.tvp_var), FORMS):
        data = quarterly(folder, series)
        variants = [data, hidden(data, 6, rng), hidden(data, data.size // 10, rng)]
        seconds = sweep_seconds([builder(own, 2, form=form) for own in variants])
        rows[data.shape[1], builder.__name__, form] = [1e3 * seconds[0], *seconds[1:] / seconds[0]]
    print(pd.DataFrame(rows, ["complete, ms", "6 gaps, ratio", "a tenth, ratio"]).T.round(2).to_string())

    print("\nThe milliseconds of a sweep, with one of three series known as the mean of three dates")
    for dates in (300, 1200, 4800):
        data = pd.DataFrame(rng.standard_normal((dates, 3))).add_prefix("y")
        mixed = data.assign(y2=data["y2"].rolling(3).mean()[2::3])
        seconds = sweep_seconds([models.var(data, 3), models.var(mixed, 3, aggregate={"y2": "mean"})])
        print(f"{dates:>5} dates: {1e3 * seconds[1]:.2f}, and complete {1e3 * seconds[0]:.2f}")


def coverage(folder: Path, masks: int) -> None:
    levels = {"own_lag_mean": 1.0, "errors": models.Outliers()}
    monthly = models.datasets.read_fred(folder / "fred-md-2026.csv", series=MONTHLY).loc["1985":"2025-09"]
    cases = {
        "quarterly, differences": (quarterly(folder, "medium"), models.var, {}),
        "quarterly, differences, drift": (quarterly(folder, "small"), models.tvp_var, {}),
        "quarterly, levels, outliers": (quarterly(folder, "medium", False), models.var, levels),
        "monthly, differences, outliers": (monthly, models.var, {"errors": models.Outliers()}),
    }
    rows, rng = {}, np.random.default_rng(0)
    for (name, (data, builder, options)), form in product(cases.items(), FORMS):
        ranks = []
        for _ in range(masks):
            model = builder(hidden(data, data.size // 10, rng), 2, form=form, **options)
            size = {"draws": 400, "tune": 1000, "thin": 3, "chains": 2}
            idata = models.sample(model, **size, log_likelihood=False, progressbar=False, random_seed=rng)
            drawn = models.imputed(idata)
            below = (drawn < data.to_numpy()[2:]).mean(["chain", "draw"])
            ranks += below.to_numpy()[drawn["missing"].to_numpy()].tolist()
        distance = np.abs(np.array(ranks) - 0.5)
        rows[name, form] = [len(ranks), 100 * np.mean(distance <= 0.25), 100 * np.mean(distance <= 0.45)]
    print(pd.DataFrame(rows, ["hidden", "in the 50% interval", "in the 90%"]).T.round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["cost", "coverage"])
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument("--masks", type=int, default=6, help="random choices of the hidden values")
    args = parser.parse_args()
    if not args.data.exists():
        print(f"Skipped: there are no data at {args.data}.")
        return
    warnings.simplefilter("ignore", UserWarning)
    print(f"{hardware()}; {stack()}")
    if args.study == "cost":
        cost(args.data)
    else:
        coverage(args.data, args.masks)


if __name__ == "__main__":
    main()
