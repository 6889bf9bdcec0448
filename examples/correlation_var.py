"""A VAR with constant correlations and random-walk volatilities (Follett and Yu), under three priors."""

import argparse
from pathlib import Path

from shrinkzoo import models

PRIORS = {"horseshoe": models.Horseshoe(), "spike and slab": models.SpikeAndSlab(), "ridge": models.Ridge()}


def main(output, quick):
    data, volatility = models.datasets.us_macro(), models.RandomWalkVolatility()
    size = {"draws": 50, "tune": 10, "thin": 1, "check_convergence": False} if quick else {"thin": 5}
    fits = {}
    for name, prior in PRIORS.items():
        model = models.var(data, lags=4, form="correlation", prior=prior, volatility=volatility)
        fits[name] = models.sample(model, random_seed=1, **size)
    print(models.compare(fits, refit=not quick).round(2).to_string())

    correlation = fits["horseshoe"]["posterior"]["correlation"].mean(("chain", "draw"))
    print("\nCorrelation of the errors", correlation.to_pandas().round(2), sep="\n")
    output.mkdir(parents=True, exist_ok=True)
    models.plots.volatilities(fits["horseshoe"]).savefig(output / "volatility.png")
    print(f"\nSaved {output / 'volatility.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    parser.add_argument("--output", type=Path, default=Path("output/correlation_var"))
    main(**vars(parser.parse_args()))
