"""Date the breaks in the mean and the persistence of US inflation."""

import argparse
from pathlib import Path

from shrinkzoo import models, sparsify


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output/inflation_breaks"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 50, "tune": 50, "thin": 1, "chains": 1} if args.quick else {}

    inflation = models.datasets.us_macro()["inflation"]
    before = inflation.shift().to_frame("last quarter")
    model = models.tvp_regression(inflation[1:], before[1:], increments=models.DynamicTripleGamma())
    idata = sparsify.project(models.sample(model, random_seed=1, **size))

    chance = models.break_probabilities(idata, window=2).to_series()
    print(
        "The likeliest breaks, give or take two quarters:",
        chance.nlargest(16).sort_index().round(2),
        sep="\n",
    )
    models.plots.paths(idata).savefig(args.output / "paths.png")


if __name__ == "__main__":
    main()
