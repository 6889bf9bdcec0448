"""Counts with drift: a Poisson regression of the yearly number of disasters in British coal mines.

The counts are those of Jarrett (1979), for 1851 to 1961. The level may drift, and so may the effect of the
year before's count.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

from shrinkzoo import models, sparsify

BY_DECADE = (  # One digit for each year.
    "4540143406 3340263354 5314415534 2522342132 2111130010 1100310322 "
    "0111010100 0210001102 3311211112 4200140001 0000010010 1"
)


def build(counts):
    X = pd.DataFrame({"level": 1.0, "last year": np.log1p(counts.shift())}).iloc[1:]
    with pm.Model(coords={"year": X.index, "feature": X.columns}) as model:
        path = models.random_walk_coefficients("path", dims=("year", "feature"), X=X)
        rate = pm.Deterministic("rate", pm.math.exp((X.to_numpy() * path).sum(axis=1)), dims="year")
        pm.Poisson("disasters", rate, observed=counts.iloc[1:].to_numpy(), dims="year")
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/drifting_counts"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 40, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    counts = pd.Series([int(digit) for digit in BY_DECADE.replace(" ", "")], range(1851, 1962))
    idata = sparsify.project(models.sample(build(counts), random_seed=1, **size))
    print(models.summary(idata).round(2).to_string())

    low, median, high = idata["posterior"]["rate"].quantile([0.05, 0.5, 0.95], ["chain", "draw"])
    figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
    ax.bar(counts.index, counts, color="0.82", label="disasters")
    ax.fill_between(median["year"], low, high, color="#0072b2", alpha=0.25, linewidth=0, label="90% interval")
    ax.plot(median["year"], median, color="#0072b2", label="expected number")
    ax.set(title="Disasters in British coal mines")
    ax.legend(frameon=False)
    figure.savefig(args.output / "rate.png", dpi=120)


if __name__ == "__main__":
    main()
