"""Check that a change leaves every number as it was, for every form and every kind of block.

python benchmarks/same_draws.py before.npz    # at the earlier commit: writes the file
python benchmarks/same_draws.py before.npz    # at the later one, on the same machine: compares
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from shrinkzoo import models, sparsify

VOLATILITIES = [models.StochasticVolatility(), models.RandomWalkVolatility(), models.ConstantVariance()]
RUN = {"draws": 40, "tune": 100, "thin": 3, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def cases() -> Iterator[tuple[str, pm.Model]]:
    data = models.datasets.us_macro().iloc[-83:]
    data["rate_change"] = data["rate_change"].round()  # So that a known variance is added.
    y = data["inflation"].mask(data.index == data.index[20])
    for volatility in VOLATILITIES:
        kind = type(volatility).__name__
        for builder, form in product([models.var, models.tvp_var], ["structural", "reduced", "correlation"]):
            yield f"{builder.__name__} {form} {kind}", builder(data, 2, form=form, volatility=volatility)
        priors = [models.TripleGamma(), models.SSVS(), models.SpikeAndSlab()]
        for builder, prior in product([models.regression, models.tvp_regression], priors):
            model = builder(y, data[["gdp_growth"]], prior=prior, volatility=volatility)
            yield f"{builder.__name__} {type(prior).__name__} {kind}", model
    yield "conjugate", models.conjugate_var(data, 2)
    yield "factor", models.tvp_var(data, 2, form="factor")
    yield "increments", models.tvp_var(data, 1, increments=models.DynamicTripleGamma())
    with_gaps = data.copy()
    with_gaps.iloc[[10, -1], 1] = np.nan
    for form in ["structural", "reduced", "correlation", "factor"]:
        yield f"gaps {form}", models.var(with_gaps, 2, form=form)
        yield f"outliers {form}", models.var(data, 2, form=form, errors=models.Outliers())


def own_draws() -> dict[str, Any]:
    """Of a model that a user has written."""
    data = models.datasets.us_macro().iloc[-83:]
    with pm.Model(coords={"time": range(len(data)), "feature": ["gdp_growth", "rate_change"]}):
        path = models.random_walk_coefficients(
            "path", dims=("time", "feature"), increments=models.DynamicTripleGamma()
        )
        h = models.StochasticVolatility().create_variable("h", dims="time")
        mean = (path * data[["gdp_growth", "rate_change"]].to_numpy()).sum(axis=1)
        pm.StudentT("y", nu=5, mu=mean, sigma=pm.math.exp(h / 2), observed=data["inflation"], dims="time")
        return {
            f"own: {name}": values.to_numpy() for name, values in models.sample(**RUN)["posterior"].items()
        }


def outputs(model: pm.Model) -> Iterator[tuple[str, Any]]:
    idata = sparsify.savs(models.sample(model, **RUN))
    for group in ("posterior", "log_likelihood", "posterior_sparse"):
        yield from ((f"{group} {name}", values) for name, values in idata[group].items())
    yield "converged", sparsify.savs(idata, converge=True, weighted=True)["posterior_sparse"]["beta"]
    if "breaks" not in idata["posterior_sparse"]:  # Paths that were cut into steps cannot be scored.
        scores = models.loo(idata, group="posterior_sparse")
        yield "sparse loo", scores.elpd_i if hasattr(scores, "elpd_i") else scores.loo_i
    yield "replicated", models.posterior_predictive(idata, random_seed=1)["posterior_predictive"]["y"]
    exog = {} if "series" in model.coords else {"exog": np.ones((4, 1))}
    yield "forecast", models.forecast(idata, 4, random_seed=1, **exog)["y"]
    if "log_variance" in model.named_vars:
        yield "restarted", models.sample(model, start=idata, **RUN)["posterior"]["beta"]
        point, _ = models.Gibbs(model=model, thin=5, rng=1).step(initial_point(model))
        yield from ((f"step {name}", values) for name, values in point.items())


def initial_point(model: pm.Model) -> dict[str, Any]:
    """Zeros, which ``model.initial_point`` would take seconds to compile."""
    lengths = {dim: len(labels) for dim, labels in model.coords.items()}
    return {
        value.name: np.zeros([lengths[dim] for dim in model.named_vars_to_dims.get(rv.name, ())], value.dtype)
        for rv, value in model.rvs_to_values.items()
        if rv in model.free_RVs
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    path = parser.parse_args().file
    warnings.simplefilter("ignore", UserWarning)
    found = {
        f"{case}: {name}": np.asarray(array) for case, model in cases() for name, array in outputs(model)
    }
    found |= own_draws()
    if not path.exists():
        np.savez(path, **found)
        print(f"Wrote {len(found)} arrays.")
        return
    before = dict(np.load(path))
    both = before.keys() & found.keys()
    same = {name for name in both if np.array_equal(before[name], found[name], equal_nan=True)}
    changed = sorted((before.keys() | found.keys()) - same)
    print(*changed, f"{len(same)} arrays are the same to the last bit, and {len(changed)} are not.", sep="\n")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main()
