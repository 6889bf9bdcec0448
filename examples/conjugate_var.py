"""A conjugate VAR on US data: choose the lags, draw exactly, sparsify, and score a held-out year.

    python examples/conjugate_var.py [fred-qd.csv]

It uses the nine bundled series, or twenty from a FRED-QD file.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from shrinkzoo import models, sparsify


def plot_inclusion(idata, path):
    """Heat maps of the probability that a first lag, or a link between two errors, is not negligible."""
    names = list(idata["posterior"]["series"].to_numpy())
    share = sparsify.inclusion_probabilities(idata)["constant"]
    panels = {
        "First lag of the column in the row's equation": [
            [share[f"{i} ~ {j}.L1"] for j in names] for i in names
        ],
        "Link between errors": sparsify.inclusion_probabilities(idata, var_name="precision"),
    }
    figure, axes = plt.subplots(1, 2, figsize=(11, 5.5), sharey=True, layout="constrained")
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        image = ax.imshow(values, vmin=0, vmax=1, cmap="Blues")
        ax.set_title(title)
        ax.set_xticks(range(len(names)), names, rotation=90)
        ax.set_yticks(range(len(names)), names)
    figure.colorbar(image, ax=axes, label="Probability of not being negligible", shrink=0.8)
    figure.savefig(path, bbox_inches="tight")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", help="a FRED-QD file")
    parser.add_argument("--output", type=Path, default=Path("output/conjugate_var"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    if args.data:
        data = models.datasets.read_fred(args.data, series="large")
    else:
        data = models.datasets.us_macro(series="all")
    train, held_out = data.loc[:"2006Q4"], data.loc["2007Q1":"2007Q4"]

    # Each model is given as many rows before the first fitted date as it has lags, so all fit the same dates.
    candidates = {lags: models.conjugate_var(train.iloc[4 - lags :], lags) for lags in (1, 2, 3, 4)}
    evidence = pd.Series({lags: models.log_marginal_likelihood(model) for lags, model in candidates.items()})
    print("Log marginal likelihood by number of lags", evidence.round(1).to_string(), sep="\n")

    idata = models.sample(candidates[evidence.idxmax()], draws=10 if args.quick else 1000, random_seed=1)
    print(f"\nTightness: {float(idata['constant_data']['tightness']):.2f}")
    sparsify.savs(idata, penalty=0.1)
    sparsify.graphical_lasso(idata, penalty=0.01)
    print(f"Coefficients set to zero: {1 - sparsify.inclusion_probabilities(idata)['constant'].mean():.0%}")

    scores = pd.DataFrame(
        {
            group: models.log_predictive_density(idata, held_out, group=group)["joint"].to_series()
            for group in ("posterior", "posterior_sparse")
        }
    )
    print("\nJoint log predictive density of the held-out quarters", scores.round(2).to_string(), sep="\n")
    exact = float(models.one_step_predictive(idata, held_out.iloc[0])["joint"])
    print(f"The first in closed form, for the dense posterior: {exact:.2f}")

    args.output.mkdir(parents=True, exist_ok=True)
    plot_inclusion(idata, args.output / "inclusion.png")
    print(f"\nSaved {args.output / 'inclusion.png'}")


if __name__ == "__main__":
    main()
