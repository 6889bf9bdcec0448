"""The priors for levels and the models of outliers, on real data and beside published results.

python benchmarks/levels.py tightness bvar primiceri pandemic
"""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

from shrinkzoo import models

DRAWS = ("chain", "draw")
QUIET = {"progressbar": False, "log_likelihood": False, "random_seed": 1}
LEVELS = {"own_lag_mean": 1, "sum_of_coefficients": True, "initial_observation": True}
BAND = [0.05, 0.5, 0.95]
SMALL = ["rgdp", "pgdp", "fedfunds"]


def published(shared: Path, name: str) -> pd.DataFrame:
    return models.datasets.read_table(shared / "published" / name)


def first_order_scales(data: pd.DataFrame) -> dict[str, float]:
    """Of AR(1) fits to the dates after five lags, as Giannone, Lenza and Primiceri (2015) take them."""
    fits = {name: np.polyfit(data[name][5:-1], data[name][6:], 1, full=True) for name in data}
    return {name: np.sqrt(fit[1][0] / (len(data) - 8)) for name, fit in fits.items()}


def tightness(shared: Path) -> None:
    data = published(shared, "glp2015_medium.csv")
    for names, figure in ((SMALL, 0.43), (list(data), 0.17)):
        for label, scales in {"AR(1)": first_order_scales(data[names]), "AR(5)": None}.items():
            prior = models.Minnesota(own_lag_mean=1, hierarchical=True, residual_scales=scales)
            idata = models.sample(models.conjugate_var(data[names], 5, prior=prior), **QUIET)
            peak = float(idata["constant_data"]["tightness"])
            print(f"{len(names)} series, scales of an {label}: peak {peak:.3f}; published about {figure}")


def _from_bvar(data: pd.DataFrame, scales: dict[str, float], dummies: str) -> np.ndarray | None:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("data.csv", "scales.csv", "out.csv")]
        data.to_csv(files[0], index=False)
        pd.Series(scales).to_csv(files[1], index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), *files, dummies]
        done = subprocess.run(command, capture_output=True, text=True) if shutil.which("Rscript") else None
        if done is None or done.returncode == 3:
            return None
        if done.returncode:
            raise RuntimeError(done.stderr)
        print(f"BVAR {done.stdout}, {dummies} dummies: ", end="")
        return pd.read_csv(files[2]).to_numpy()


def bvar(shared: Path) -> None:
    every = published(shared, "glp2015_medium.csv")
    for data in (every[SMALL], every):
        scales = first_order_scales(data)
        prior = models.Minnesota(**LEVELS, intercept_variance=1e7, residual_scales=scales)
        posterior = models.sample(models.conjugate_var(data, 5, prior=prior, standardize=False), **QUIET)[
            "posterior"
        ]
        parts = [
            posterior[name] for name in ("tightness", "sum_of_coefficients", "initial_observation", "beta")
        ]
        parts.append(np.linalg.inv(posterior["precision"]))
        ours = np.hstack([np.reshape(np.asarray(part), (4000, -1)) for part in parts])
        print(f"{data.shape[1]} series: hyperparameters {ours[:, :3].mean(axis=0).round(3)}")
        for dummies in ("own", "theirs"):
            if (theirs := _from_bvar(data, scales, dummies)) is None:
                print("Skipped: R with the package BVAR is not installed.")
                return
            gap = np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)
            ratio = ours.std(axis=0) / theirs.std(axis=0)
            print(
                f"{theirs[:, :3].mean(axis=0).round(3)}; over {len(gap)} quantities the means are within "
                f"{gap.max():.2f} sds, and the sds' ratios run from {ratio.min():.2f} to {ratio.max():.2f}"
            )


def primiceri(shared: Path) -> None:
    data = published(shared, "primiceri2005_usmacro.csv")
    theirs = published(shared, "primiceri2005_bvarsv_residual_sd.csv").filter(like="mean")
    settings = [(True, None), ("residuals", None), (True, 0.02)]
    for standardize, scale in settings + [("residuals", scale) for scale in (0.01, 0.02, 0.05)]:
        drifts = scale and models.Ridge(scale)
        model = models.tvp_var(data, 2, form="reduced", standardize=standardize, drift_prior=drifts)
        idata = models.sample(model, check_convergence=False, **QUIET)
        covariance = models.reduced_form(idata, time=list(theirs.index))["covariance"].to_numpy()
        sds = np.sqrt(covariance.diagonal(axis1=3, axis2=4)).mean(axis=(0, 1))
        last = idata["posterior"].isel(time=-1)
        checked = last[["beta0", "beta", "log_variance"]].assign(drift=abs(last["sqrt_theta"]))
        r_hat, ess = (np.concatenate([np.ravel(a) for a in f(checked).values()]) for f in (az.rhat, az.ess))
        print(
            f"standardize={standardize!r}, drift_prior={drifts}: errors over bvarsv's "
            f"{np.median(sds / theirs, axis=0).round(2)}, R-hat {r_hat.max():.3f}, ESS {ess.min():.0f}",
            flush=True,
        )


def _conjugate(data: pd.DataFrame) -> object:
    dates = data.loc["2020-03":"2020-05"].index
    return models.conjugate_var(data, 12, prior=models.Minnesota(**LEVELS), extreme_dates=dates)


MONTHLY = {
    "conjugate": partial(models.conjugate_var, lags=12, prior=models.Minnesota(**LEVELS)),
    "conjugate, extreme dates": _conjugate,
    "var": partial(models.var, lags=12, prior=models.Minnesota(own_lag_mean=1)),
}
MONTHLY |= {
    f"var, {errors}": partial(MONTHLY["var"], errors=errors, standardize="residuals")
    for errors in (models.Outliers(), models.HeavyTails())
}


def _outlook(build, data: pd.DataFrame) -> tuple:
    """Quantiles of the change over 12 months, and of the responses to each shock scaled to its own impact."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = models.sample(
            build(data), chains=2, draws=500, tune=1000, thin=3, check_convergence=False, **QUIET
        )
        paths = models.forecast(idata, 12, random_seed=1)["y"].isel(time=-1)
        responses = models.impulse_responses(idata, 24)
    values = responses.transpose(*DRAWS, "horizon", "variable", "shock").to_numpy()
    values = values / values[:, :, :1].diagonal(axis1=3, axis2=4)[:, :, :, None]
    said = [str(warning.message) for warning in caught if str(warning.message).startswith("At ")]
    changes = np.quantile(paths - data.to_numpy()[-1], BAND, axis=(0, 1))
    return idata, changes, np.quantile(values[:, :, 1:], BAND, axis=(0, 1)), said


def _by_2019(idata, data: pd.DataFrame) -> np.ndarray:
    """Quantiles of the change that a fit to 2019 expects from the last rows of `data`, with no new errors."""
    system = models.reduced_form(idata).stack(sample=DRAWS).transpose("sample", ...)
    rows = np.tile(data.to_numpy()[:-13:-1], (system.sizes["sample"], 1, 1))
    for _ in range(12):
        new = system["intercept"].to_numpy() + np.einsum("slij,slj->si", system["lag_matrices"], rows)
        rows = np.concatenate([new[:, None], rows[:, :-1]], axis=1)
    return np.quantile(rows[:, 0] - data.to_numpy()[-1], BAND, axis=0)


def pandemic(shared: Path) -> None:
    series = ["INDPRO", "PAYEMS", "UNRATE", "DPCERA3M086SBEA", "PCEPI", "GS10"]
    data = models.datasets.read_fred(shared / "data/fred-md.csv", series=series, transform=False)
    logged = data.columns.difference(["UNRATE", "GS10"])
    data[logged] = 100 * np.log(data[logged])
    for name, build in MONTHLY.items():
        print(f"\n{name}")
        for end in ("2019-12", "2020-04", "2020-06", "2020-12"):
            idata, forecasts, responses, said = _outlook(build, data[:end])
            if end == "2019-12":
                before, (low, _, high) = idata, responses
            inside = np.mean((low <= responses[1]) & (responses[1] <= high))
            print(f"{end}: {inside:.0%} of median responses in the bands of 2019{'; warned' * bool(said)}")
            for label, own in {"forecast": forecasts, "by 2019": _by_2019(before, data[:end])}.items():
                bands = (
                    f"{series[j]} {own[1, j]:.1f} [{own[0, j]:.1f}, {own[2, j]:.1f}]" for j in (0, 1, 2, 4)
                )
                print(f"  {label:9}", "; ".join(bands), flush=True)


def main() -> None:
    studies = {study.__name__: study for study in (tightness, bvar, primiceri, pandemic)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="+", choices=list(studies))
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    args = parser.parse_args()
    if not args.shared.exists():
        print(f"Skipped: there are no data at {args.shared}.")
        return
    for name in args.studies:
        studies[name](args.shared)


if __name__ == "__main__":
    main()
