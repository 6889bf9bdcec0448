"""Effective draws a second in users' own models, beside nutpie on the same graph.

python benchmarks/own_models.py ../shared/reference/equation-small.csv

The file has a date, a response `y` and the regressors. Finished runs are kept, so a stopped run resumes.
"""

import argparse
import json
import logging
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from machine import hardware, stack
from samplers import installed, timed

from shrinkzoo import models

DRAWS = 10_000


def student(data: pd.DataFrame, learned: bool) -> pm.Model:
    """The intercept drifts, unless a constant offset is learned in its place."""
    X = data.drop(columns="y") if learned else data.drop(columns="y").assign(intercept=1.0)
    with pm.Model(coords={"time": range(len(X)), "feature": X.columns}) as model:
        prior = models.RegularizedHorseshoe()
        path = models.random_walk_coefficients("beta", prior=prior, dims=("time", "feature"))
        h = models.StochasticVolatility().create_variable("h", dims="time")
        nu, offset = (pm.Gamma("nu", 2, 0.1), pm.Normal("offset", 0, 5)) if learned else (5.0, 0.0)
        mean = offset + (X.to_numpy() * path).sum(axis=1)
        pm.StudentT("y", nu=nu, mu=mean, sigma=pm.math.exp(h / 2), observed=data["y"].to_numpy(), dims="time")
    return model


def logit(_: pd.DataFrame) -> pm.Model:
    """500 rows and 100 independent regressors, of which five matter."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 100))
    y = X[:, :5] @ [1.5, -1.0, 0.8, -0.5, 0.3] + rng.logistic(size=500) > 0
    with pm.Model(coords={"feature": range(100)}) as model:
        pm.Bernoulli("y", logit_p=X @ models.Horseshoe().create_variable("beta", dims="feature"), observed=y)
    return model


def probit(_: pd.DataFrame) -> pm.Model:
    """The same with normal errors."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 100))
    y = X[:, :5] @ [0.9, -0.6, 0.5, -0.3, 0.2] + rng.standard_normal(500) > 0
    with pm.Model(coords={"feature": range(100)}) as model:
        beta = models.Horseshoe().create_variable("beta", dims="feature")
        pm.Bernoulli("y", pm.math.invprobit(X @ beta), observed=y)
    return model


def poisson(_: pd.DataFrame) -> pm.Model:
    """200 dates, a drifting level, and five regressors of which one is constant and one drifts."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(200), rng.standard_normal((200, 5))])
    beta = np.array([1.5, 0.3, 0, 0, 0, 0]) + rng.normal(0, [0.04, 0, 0.03, 0, 0, 0], (200, 6)).cumsum(axis=0)
    with pm.Model(coords={"time": range(200), "feature": range(6)}) as model:
        path = models.random_walk_coefficients("beta", dims=("time", "feature"))
        pm.Poisson(
            "y", pm.math.exp((X * path).sum(axis=1)), observed=rng.poisson(np.exp((X * beta).sum(axis=1)))
        )
    return model


def lkj_var(_: pd.DataFrame) -> pm.Model:
    """The three bundled series, with two lags."""
    data = models.datasets.us_macro()
    X = pd.concat([data.shift(lag) for lag in (1, 2)], axis=1).to_numpy()[2:]
    with pm.Model() as model:
        beta = models.Horseshoe().create_variable("beta", shape=(6, 3), X=X)
        chol, _, _ = pm.LKJCholeskyCov(
            "chol", n=3, eta=2, sd_dist=pm.HalfNormal.dist(5), store_in_trace=False
        )
        pm.MvNormal(
            "y", pm.Normal("offset", 0, 10, shape=3) + X @ beta, chol=chol, observed=data.to_numpy()[2:]
        )
    return model


def small(grouped: bool) -> pm.Model:
    """Next quarter's inflation on nine raw series, with one intercept or one for each decade."""
    data = models.datasets.us_macro(series="all")
    X, y, decade = data.to_numpy()[:-1], data["inflation"].to_numpy()[1:], (data.index.year[1:] - 1950) // 10
    with pm.Model() as model:
        mean = pm.Normal("offset", 0, 10)
        if grouped:
            mean = pm.Normal("decade", mean, pm.HalfNormal("spread", 2), shape=6)[decade.to_numpy()]
        mean += X @ models.Horseshoe().create_variable("beta", shape=9, X=X)
        pm.Normal("y", mean, pm.HalfNormal("sigma", 5), observed=y)
    return model


def defaults(seed: int) -> None:
    """A whole default `sample` beside a default ``pm.sample``, in wall time on warm caches."""
    for name, grouped in {"An intercept and a scale": False, "Group intercepts": True}.items():
        rates = []
        for sample in (models.sample, partial(pm.sample, nuts_sampler="pymc")):
            sample(
                model=small(grouped),
                random_seed=0,
                progressbar=False,
                **({} if sample is models.sample else {"draws": 5, "tune": 5}),
            )
            result, seconds, _ = timed(
                partial(sample, model=small(grouped), random_seed=seed, progressbar=False)
            )
            rates.append(np.quantile(effective(result), [0.5, 0.1]) / seconds)
        ours, theirs = rates
        print(f"{name}: {ours.round()} against {theirs.round()}, {(ours / theirs).round(1)} (target 10)")


# The model, our sweeps for each draw, and the target. A draw costs one or two sweeps, so thinning is kept
# near the autocorrelation time.
CASES = {
    "Student t": (partial(student, learned=False), 5, 100),
    "Student t, nu and offset learned": (partial(student, learned=True), 10, 20),
    "Horseshoe logit": (logit, 2, 10),
    "Drifting Poisson": (poisson, 3, 20),
    "Horseshoe probit": (probit, 4, 10),
    "LKJ VAR": (lkj_var, 3, 10),
}


def effective(result: Any) -> list[float]:
    """Bulk ESS of the last coefficients and log variance, the drifts' sizes, and the other parameters."""
    sizes = []
    for name in {"beta", "beta_sqrt_theta", "h", "h_scale", "nu", "offset", "chol", "sigma", "spread"} & set(
        result["posterior"]
    ):
        draws = result["posterior"][name].isel(time=-1, missing_dims="ignore")
        draws = abs(draws) if name == "beta_sqrt_theta" else draws
        sizes += np.ravel(az.ess(xr.Dataset({name: draws}))[name]).tolist()
    return sizes


def ours(model: pm.Model, seed: int, thin: int) -> dict[str, Any]:
    """All of `sample` is timed, with its analysis of the graph and PyTensor's work on warm caches."""
    options = {"chains": 1, "progressbar": False, "log_likelihood": False, "check_convergence": False}
    models.sample(model, draws=2, tune=2, **options)
    result, seconds, _ = timed(
        lambda: models.sample(model, draws=DRAWS, thin=thin, random_seed=seed, **options)
    )
    return {"ess": effective(result), "seconds": seconds}


def theirs(model: pm.Model, seed: int) -> dict[str, Any]:
    """nutpie's defaults, charged CPU time, without its compilation."""
    import nutpie

    began = time.perf_counter()
    compiled = nutpie.compile_pymc_model(model)
    compilation = time.perf_counter() - began
    result, _, seconds = timed(lambda: nutpie.sample(compiled, chains=1, progress_bar=False, seed=seed))
    diverged = float(result["sample_stats"]["diverging"].mean())
    return {"ess": effective(result), "seconds": seconds, "compilation": compilation, "diverged": diverged}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--run", nargs="*", default=["ours", "nutpie"], choices=["ours", "nutpie"])
    parser.add_argument("--defaults", action="store_true", help="time whole default runs of two small models")
    parser.add_argument("--output", type=Path, default=Path("output/own-models"))
    args = parser.parse_args()
    if not args.file.exists():
        print(f"Skipped: there is no file at {args.file}.")
        return
    for name in ("pymc", "shrinkzoo"):
        logging.getLogger(name).setLevel(logging.ERROR)
    if args.defaults:
        defaults(args.seeds[0])
        return
    args.output.mkdir(parents=True, exist_ok=True)
    data, has_peer = pd.read_csv(args.file, index_col=0), installed("nutpie")
    peer = f"nutpie {version('nutpie')}" if has_peer else "nutpie is not installed"
    print(f"{hardware()}; {stack()}; {peer}\nEffective draws a second: median / 10th percentile")
    for k, (case, (build, thin, target)) in enumerate(CASES.items()):
        rates = {}
        for side, run in (
            {"ours": partial(ours, thin=thin)} | ({"nutpie": theirs} if has_peer else {})
        ).items():
            files = {seed: args.output / f"{k}-{side}-{seed}.json" for seed in args.seeds}
            for seed, file in files.items():
                if side in args.run and not file.exists():
                    file.write_text(json.dumps(run(build(data), seed)))
            runs = [json.loads(file.read_text()) for file in files.values() if file.exists()]
            for compiling in (False, True)[: (1 + (side == "nutpie")) * bool(runs)]:
                seconds = [run["seconds"] + compiling * run.get("compilation", 0.0) for run in runs]
                by_seed = np.quantile([run["ess"] for run in runs], [0.5, 0.1], axis=1) / seconds
                rates[name := side + " with compilation" * compiling] = np.median(by_seed, axis=1)
                print(f"{case}, {name}: {rates[name].round(1)}; medians by seed {by_seed[0].round(1)}")
            if side == "nutpie" and runs:
                print(f"{case}: nutpie's share of divergences {[round(run['diverged'], 3) for run in runs]}")
        for name in sorted(rates.keys() - {"ours"}) if "ours" in rates else ():
            print(
                f"{case}, over {name}: {(rates['ours'] / rates[name]).round(1)} (target {target})", flush=True
            )


if __name__ == "__main__":
    main()
