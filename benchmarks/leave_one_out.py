"""How far `models.loo` with refits can be trusted: between seeds, and against separate refits.

python benchmarks/leave_one_out.py fred-qd.csv
python benchmarks/leave_one_out.py fred-qd.csv --arviz structural factor

The separate refits are regressions with one response missing, and share no code with the bridge of `loo`.
With --arviz, it sets `az.loo` and `az.loo_pit` beside `models.loo` with refits and `models.loo_pit` instead.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from machine import hardware, stack
from scipy import stats
from scipy.special import logsumexp

from shrinkzoo import models

CASES = {"bundled": models.tvp_var, "medium": models.tvp_var, "large": models.var}
FORMS = {form: partial(models.var, form=form) for form in ("structural", "reduced", "correlation", "factor")}
FORMS |= {
    "common": partial(models.var, volatility=models.CommonVolatility()),
    "conjugate": models.conjugate_var,
}
EIGHT = ["GDPC1", "PCECC96", "FPIx", "INDPRO", "CE16OV", "UNRATE", "GDPCTPI", "FEDFUNDS"]
QUIET = {"progressbar": False, "check_convergence": False}


def pointwise(score) -> np.ndarray:
    return np.asarray(score.elpd_i if hasattr(score, "elpd_i") else score.loo_i)


def given_neighbours(posterior, t: int, error: np.ndarray) -> np.ndarray:
    """The error's log density in each draw, averaged over the date's log variance on a grid."""
    mean, phi, scale = (
        posterior[f"volatility_{name}"].to_numpy() for name in ("mean", "persistence", "scale")
    )
    h = posterior["log_variance"].to_numpy()
    around = [h[:, :, s] - mean for s in (t - 1, t + 1) if 0 <= s < h.shape[2]]
    share, grid = 1 / (1 + phi**2 * (len(around) - 1)), np.linspace(-5, 10, 61)[:, None, None]
    own = mean + share * phi * sum(around) + scale * np.sqrt(share) * grid
    return logsumexp(stats.norm.logpdf(error, 0, np.exp(own / 2)) + stats.norm.logpdf(grid), axis=0, b=0.25)


def separate_refit(model, drifting: bool, t: int, i: int, draws: int) -> tuple[float, float, float]:
    """One equation's term, its standard error, and the effective number of draws behind it."""
    design = model._shrinkzoo.design
    y, X = design.y_std[:, i], design.X_std[:, 1 : design.equation_sizes[i]]
    builder = models.tvp_regression if drifting else models.regression
    masked = builder(np.where(np.arange(len(y)) == t, np.nan, y), X, standardize=False)
    options = {"chains": 2, "draws": draws, "thin": 4, "tune": 500, "log_likelihood": False}
    posterior = models.sample(masked, random_seed=100 * t + i, **options, **QUIET)["posterior"]
    error = y[t] - posterior["beta"].isel(time=t, missing_dims="ignore").to_numpy() @ np.r_[1, X[t]]
    logs = given_neighbours(posterior, t, error)
    batches = np.exp(logs - logs.max()).reshape(40, -1).mean(axis=1)
    weights = np.exp(logs - logsumexp(logs))
    value = logsumexp(logs) - np.log(logs.size * design.y_scale[i])
    return value, stats.sem(batches) / batches.mean(), 1 / np.sum(weights**2)


def one_seed(model, seed: int):
    began = time.perf_counter()
    idata = models.sample(model, keep_paths=False, random_seed=seed, **QUIET)
    fitted = time.perf_counter()
    score = models.loo(idata, refit="all", random_seed=seed, progressbar=False)
    row = {"fit, s": fitted - began, "loo, s": time.perf_counter() - fitted}
    plain = models.loo(idata, refit=False)
    row |= {"high k": int((plain.pareto_k > 0.7).sum()), "refits": int(score.refitted.sum())}
    row |= {"without refits": pointwise(plain).sum(), "score": pointwise(score).sum(), "mcse": score.mcse}
    return row, score, np.argsort(-plain.pareto_k.to_numpy())


def beside_arviz(model, seed: int) -> dict[str, float]:
    idata = models.sample(model, chains=2, draws=1100, tune=600, thin=3, random_seed=seed, **QUIET)
    theirs = az.loo(idata, pointwise=True)
    ours = models.loo(idata, model=model, random_seed=seed, progressbar=False)
    models.posterior_predictive(idata, random_seed=seed)
    pits = az.loo_pit(idata, y="y") if az.__version__.startswith("0.") else az.loo_pit(idata)["y"]
    return {
        "az.loo": pointwise(theirs).sum(),
        "its high k": int((theirs.pareto_k > 0.7).sum()),
        "terms": theirs.pareto_k.size,
        "with refits": pointwise(ours).sum(),
        "mcse": ours.mcse,
        "mean gap of the PITs": np.abs(
            np.asarray(pits) - models.loo_pit(idata, random_seed=seed).data
        ).mean(),
    }


def arviz_table(args: argparse.Namespace) -> None:
    """VARs of two lags, on the three bundled series and on eight of FRED-QD."""
    for size in args.sizes:
        if size == 8 and not args.data.exists():
            print(f"Skipped 8 variables: there is no FRED-QD file at {args.data}.")
            continue
        data = models.datasets.us_macro() if size == 3 else models.datasets.read_fred(args.data, series=EIGHT)
        for form in args.arviz:
            rows = [beside_arviz(FORMS[form](data, 2), seed) for seed in args.seeds]
            table = pd.DataFrame(rows, args.seeds).round(3).to_string()
            print(f"\n{size} variables, {form}\n{table}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "data", type=Path, nargs="?", default=Path(__file__).parents[2] / "shared/data/fred-qd.csv"
    )
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--worst", type=int, default=10, help="dates to refit separately")
    parser.add_argument("--draws", type=int, default=4000, help="in each chain of a separate refit")
    parser.add_argument("--arviz", nargs="+", choices=list(FORMS), help="forms in which to check ArviZ")
    parser.add_argument("--sizes", type=int, nargs="+", default=[3, 8], choices=[3, 8], help="for --arviz")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Estimated shape parameter")
    print(f"{hardware()}; {stack()}")
    if args.arviz:
        arviz_table(args)
        return
    for case in args.cases:
        if case != "bundled" and not args.data.exists():
            print(f"Skipped {case}: there is no FRED-QD file at {args.data}.")
            continue
        data = (
            models.datasets.us_macro()
            if case == "bundled"
            else models.datasets.read_fred(args.data, series=case)
        )
        model = CASES[case](data, 2)
        models.sample(model, draws=2, tune=2, **QUIET)  # To compile.
        rows, scores, orders = zip(*(one_seed(model, seed) for seed in args.seeds), strict=True)
        print(f"\n{case}\n{pd.DataFrame(rows, args.seeds).round(2).to_string()}", flush=True)
        checks = {}
        for t in orders[0][: args.worst]:
            drifting = CASES[case] is models.tvp_var
            values, errors, effective = np.transpose(
                [separate_refit(model, drifting, t, i, args.draws) for i in range(data.shape[1])]
            )
            row = {"ours": pointwise(scores[0])[t], "mcse": scores[0].mcse_i.to_numpy()[t]}
            row |= {
                "separate": values.sum(),
                "its error": np.linalg.norm(errors),
                "its draws": effective.min(),
            }
            checks[data.index[2 + t]] = row | {
                "z": (row["ours"] - row["separate"]) / np.hypot(row["mcse"], row["its error"])
            }
        print(pd.DataFrame(checks).T.round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
