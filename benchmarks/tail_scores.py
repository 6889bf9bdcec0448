"""The joint log score of 2020Q2, and how it varies with the seed of the scoring and of the fit.

python benchmarks/tail_scores.py fred-qd.csv
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from shrinkzoo import models

MODELS = {
    "var": models.var,
    "RandomWalkVolatility": partial(models.var, volatility=models.RandomWalkVolatility()),
    "HeavyTails": partial(models.var, errors=models.HeavyTails()),
    "Outliers": partial(models.var, errors=models.Outliers()),
    "correlation": partial(models.var, form="correlation"),
    "factor": partial(models.var, form="factor"),
    "tvp_var": models.tvp_var,
    "increments": partial(models.tvp_var, increments=models.DynamicTripleGamma()),
}
SAMPLING = {"tune": 1000, "draws": 1000, "thin": 4, "cores": 1, "keep_paths": False}
QUIET = {"progressbar": False, "log_likelihood": False, "check_convergence": False}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="your download of FRED-QD")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--origin", default="2020Q1")
    parser.add_argument("--seeds", type=int, default=6, help="of the scoring")
    parser.add_argument("--fits", type=int, default=1, help="seeds of the fit")
    args = parser.parse_args()
    data = models.datasets.read_fred(args.data, series=["GDPC1", "UNRATE", "CPIAUCSL"]) * [400, 1, 400]
    warnings.filterwarnings("ignore", ".*(often repeats|treated as rounded)")
    for name in args.models:
        for fit in range(1, args.fits + 1):
            idata = models.sample(MODELS[name](data[: args.origin], 2), random_seed=fit, **SAMPLING, **QUIET)
            start = time.process_time()
            scores = [
                models.log_predictive_density(idata, data[:"2020Q2"], random_seed=seed)["joint"][-1].item()
                for seed in range(args.seeds)
            ]
            seconds = (time.process_time() - start) / args.seeds
            print(
                f"{name}, fit {fit}: {np.mean(scores):.1f}, range {np.ptp(scores):.2f}, {seconds:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
