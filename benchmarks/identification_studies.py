"""Six published studies of identified shocks and connectedness, with our figures beside theirs.

python benchmarks/identification_studies.py [folder of the studies' data]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from shrinkzoo import models, sparsify

DRAWS = ("chain", "draw")


def fit(data: pd.DataFrame, lags: int, **options):
    """Under a prior that is all but flat, as the studies' are."""
    model = models.conjugate_var(data, lags, prior=models.Minnesota(tightness=1e3), **options)
    return models.sample(model, random_seed=1, log_likelihood=False, progressbar=False)


def band(draws) -> str:
    return "{:.2f} [{:.2f}, {:.2f}]".format(*draws.quantile([0.5, 0.16, 0.84]).to_numpy())


def listed(values, digits: int) -> str:
    return " ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def uhlig2005(data):
    policy = models.Signs({"policy": {"i": "+", "yd": "-", "p": "-", "rnb": "-"}}, horizons=range(6))
    found = models.impulse_responses(fit(data, 12, intercept=False), 60, identification=policy, random_seed=1)
    yield "the rate on impact", band(found.sel(variable="i", horizon=0)), "about 0.20"
    yield "prices after a year", band(found.sel(variable="yd", horizon=12)), "near -0.1"
    yield "prices after five", band(found.sel(variable="yd", horizon=60)), "near -0.4"
    within = (abs(found.sel(variable="y")) < 0.2).mean(DRAWS)
    span = f"{float(within.min()):.2f} to {float(within.max()):.2f}"
    yield "the chance that output is within 0.2, over the horizons", span, "2/3"


def arw2018_optimism(data):
    optimism = models.Signs({"optimism": {"productivity": "0", "stock_prices": "+"}})
    idata, options = fit(100 * data, 4), {"identification": optimism, "random_seed": 1}
    shares = models.variance_decomposition(idata, 40, **options).sel(horizon=40, shock="optimism")
    theirs = "0.10 0.27 0.16 0.19 0.18 (a separate computation)"
    yield "median variance shares at 40 quarters", listed(shares.median(DRAWS), 2), theirs
    # Under one zero a draw's weight is the length of its impacts, which the paper takes in percent.
    impacts = models.impulse_responses(idata, 0, **options).to_numpy().reshape(-1, data.shape[1])
    variances = models.reduced_form(idata)["covariance"].median(DRAWS).to_numpy().diagonal()
    weights = np.linalg.norm(impacts, axis=1) / np.linalg.norm(impacts / np.sqrt(variances), axis=1)
    pooled = shares.to_numpy().reshape(impacts.shape)
    medians = np.quantile(pooled, 0.5, axis=0, weights=weights, method="inverted_cdf")
    yield "the same, reweighted to the paper's units", listed(medians, 2), theirs


def adrr2018_monetary(data):
    idata = fit(data * np.where(data.columns == "fedfunds", 1, 100), 12, intercept=False)
    signs = {"policy": {"fedfunds": "+", "gdpdef": "-", "cprindex": "-", "bognonbr": "-"}}
    volcker = models.Narrative("policy", "1979-10", sign="+", variable="fedfunds", exceeds="sum")
    without, with_it = (
        models.impulse_responses(idata, 24, identification=scheme, random_seed=1).sel(
            variable="gdpc1", horizon=24
        )
        for scheme in (models.Signs(signs, range(6)), models.Signs(signs, range(6), narratives=volcker))
    )
    share = with_it.attrs["acceptance_rate"] / without.attrs["acceptance_rate"]
    yield "draws that meet the narrative too", f"{share:.1%}", "9.6% (a separate computation)"
    yield "GDP at 24 months, signs alone", band(without), "0.06 [-0.08, 0.20] (the same)"
    yield "with the narrative", band(with_it), "-0.12 [-0.20, -0.04] (the same)"


def gk2015(data):
    series = data.drop(columns="ff4_tc") * [100, 100, 1, 1]
    surprise = models.Instrument(data["ff4_tc"]["1991-01":], variable="gs1")
    found = models.impulse_responses(fit(series, 12), 0, identification=surprise, scale="unit", random_seed=1)
    stage = [found.attrs[f"first_stage_{name}"] for name in ("f", "robust_f", "r2")]
    yield "F, robust F, and R2 in percent", listed(np.multiply(stage, [1, 1, 100]), 2), "21.55 17.64 7.76"
    for name, separate in {"logcpi": -0.168, "logip": 0.148, "ebp": 0.578}.items():
        yield f"impact on {name}", band(found.sel(variable=name)), f"{separate} (a separate computation)"


def at_the_centre(idata) -> dict:
    """The arguments for one point, the posterior's centre, which stands for least squares."""
    return {"idata": sparsify.savs(idata, penalty=0, median=True), "group": "posterior_sparse"}


def bq1989(data):
    idata, scheme = fit(data, 8, intercept=False), models.LongRun(names=["supply", "demand"])
    published = {"y": "99.0 97.9 81.7 67.6 39.3", "u": "51.9 80.2 87.3 86.2 85.6"}
    for kind, source in {"at the centre": at_the_centre(idata), "median": {"idata": idata}}.items():
        shares = models.variance_decomposition(**source, steps=40, identification=scheme, cumulative="y")
        shares = 100 * shares.sel(shock="demand", horizon=[1, 4, 8, 12, 40]).median(DRAWS)
        for name, figures in published.items():
            ours = listed(shares.sel(variable=name), 1)
            yield f"demand's share in {name} at 1, 4, 8, 12 and 40 quarters, {kind}", ours, figures


def dy2012(data):
    found = models.connectedness(**at_the_centre(idata := fit(data, 4)), steps=10)
    rows = ["88.76 7.29 0.35 3.61", "10.21 81.45 2.73 5.61", "0.47 3.70 93.69 2.14", "5.69 7.03 1.55 85.73"]
    for name, figures in zip(data.columns, rows, strict=True):
        yield f"the shares in {name}, at the centre", listed(found["share"].sel(variable=name), 2), figures
    yield "total, at the centre", listed(found["total"], 2), "12.59"
    yield "total, posterior", band(models.connectedness(idata, steps=10)["total"]), "12.59"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "folder", type=Path, nargs="?", default=Path(__file__).parents[2] / "shared/published"
    )
    folder = parser.parse_args().folder
    if not folder.exists():
        print(f"Skipped: there are no data at {folder}.")
        return
    for study in (uhlig2005, arw2018_optimism, adrr2018_monetary, gk2015, bq1989, dy2012):
        print(f"\n{study.__name__}: ours | theirs")
        for quantity, ours, theirs in study(models.datasets.read_table(folder / f"{study.__name__}.csv")):
            print(f"  {quantity}: {ours} | {theirs}", flush=True)


if __name__ == "__main__":
    main()
