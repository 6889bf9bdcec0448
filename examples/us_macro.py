"""Shrink, then sparsify: a TVP-VAR with stochastic volatility on US data, under three priors.

python examples/us_macro.py                               # three bundled series
python examples/us_macro.py fred-qd.csv                   # the eight series of Huber, Koop and Onorante
python examples/us_macro.py fred-qd.csv --series small    # their three
"""

import argparse
import time
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from shrinkzoo import models, sparsify

PRIORS = {"horseshoe": models.Horseshoe(), "triple gamma": models.TripleGamma(), "lasso": models.Lasso()}


def convergence(idata):
    """The worst R-hat and bulk ESS of the identified quantities. The sign of sqrt_theta is not one."""
    posterior = idata["posterior"]
    identified = xr.Dataset(
        {
            "beta0": posterior["beta0"],
            "sqrt_theta": abs(posterior["sqrt_theta"]),
            "beta": posterior["beta"].isel(time=-1, drop=True),
            "log_variance": posterior["log_variance"].isel(time=-1, drop=True),
        }
    )
    rhat, ess = az.rhat(identified), az.ess(identified, method="bulk")
    return {
        "worst R-hat": max(float(rhat[name].max()) for name in identified),
        "worst bulk ESS": round(min(float(ess[name].min()) for name in identified)),
    }


def classify(idata):
    """The most probable of negligible, constant and drifting for each coefficient, with its probability."""
    probabilities = models.summary(idata)[["p_zero", "p_constant", "p_drifting"]]
    likeliest = probabilities.idxmax(axis=1).str.removeprefix("p_").replace("zero", "negligible")
    return likeliest + probabilities.max(axis=1).map(" {:.2f}".format)


def save_plots(idata, name, folder):
    for plot in (models.plots.paths, models.plots.inclusion_probabilities, models.plots.volatilities):
        figure = plot(idata)
        figure.savefig(folder / f"{name.replace(' ', '_')}_{plot.__name__}.png")
        plt.close(figure)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("fred_qd", nargs="?", type=Path, help="a FRED-QD file; by default the bundled data")
    parser.add_argument(
        "--series", choices=["small", "medium"], default="medium", help="the set from FRED-QD"
    )
    parser.add_argument("--output", type=Path, default=Path("output/us_macro"), help="where the plots go")
    parser.add_argument("--quick", action="store_true", help="a few draws, only to see that it runs")
    arguments = parser.parse_args()

    try:
        path = arguments.fred_qd
        data = (
            models.datasets.read_fred(path, series=arguments.series) if path else models.datasets.us_macro()
        )
    except (OSError, ValueError) as error:
        parser.error(str(error))
    size = {"draws": 500, "thin": 20}
    if arguments.quick:
        data, size = data.iloc[-40:, :2], {"draws": 50, "tune": 50, "thin": 1, "chains": 2}
    arguments.output.mkdir(parents=True, exist_ok=True)
    print(f"{', '.join(data.columns)}: {data.index[0]} to {data.index[-1]}")

    scores, checks, classes = {}, {}, {}
    for name, prior in PRIORS.items():
        print(f"\nFitting under the {name} prior")
        start = time.perf_counter()
        model = models.tvp_var(data, lags=2, prior=prior)
        idata = models.sample(model, random_seed=1, **size)
        checks[name] = {**convergence(idata), "seconds": round(time.perf_counter() - start)}
        scores[name] = models.loo(idata, refit=not arguments.quick)
        if name == "horseshoe":
            classes["horseshoe, by SAVS"] = classify(sparsify.savs(idata))
        classes[name] = classify(sparsify.project(idata))
        save_plots(idata, name, arguments.output)
        # The paths are large, so only one fit is held at a time.
        del idata

    print("\nConvergence of beta0, |sqrt_theta|, and the last date's beta and log_variance")
    print(pd.DataFrame.from_dict(checks, orient="index").round(3).to_string())
    print("\nLeave-one-out comparison, best first")
    print(models.compare(scores).round(2).to_string())
    print("\nNegligible, constant or drifting, and how probably, by elimination.")
    print("SAVS may zero a centred intercept")
    print(pd.DataFrame(classes).to_string())
    print(f"\nThe plots are in {arguments.output}")


if __name__ == "__main__":
    main()
