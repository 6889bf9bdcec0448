"""How often a term is truly zero, by its p_zero, when the truth is drawn from the prior that is fitted.

python benchmarks/zero_probabilities.py
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from shrinkzoo import models, sparsify

DATES, REGRESSORS = 40, 8
LEVEL, DRIFT = models.SpikeAndSlab(inclusion=0.5, scale=0.5), models.SpikeAndSlab(inclusion=0.3, scale=0.1)
VARIANCE = models.ConstantVariance(3.0, 2.0)


def one_data_set(rng: np.random.Generator) -> pd.DataFrame:
    level, drift = (
        (rng.random(REGRESSORS) < prior.inclusion) * rng.normal(0, prior.scale, REGRESSORS)
        for prior in (LEVEL, DRIFT)
    )
    X, steps = rng.normal(size=(2, DATES, REGRESSORS))
    sd = np.sqrt(VARIANCE.rate / rng.gamma(VARIANCE.shape))
    y = (X * (level + drift * steps.cumsum(axis=0))).sum(axis=1) + rng.normal(0, sd, DATES)
    model = models.tvp_regression(
        y, X, prior=LEVEL, drift_prior=DRIFT, volatility=VARIANCE, intercept=False, standardize=False
    )
    quiet = {"progressbar": False, "check_convergence": False, "log_likelihood": False}
    idata = models.sample(model, chains=1, draws=300, tune=200, thin=2, cores=1, random_seed=rng, **quiet)
    sparsify.project(idata, cores=1)
    stated = {kind: models.summary(idata, probabilities=kind)["p_zero"] for kind in ("exact", "sparse")}
    return pd.DataFrame(stated).assign(zero=(level == 0) & (drift == 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=300)
    warnings.filterwarnings("ignore", ".* gave up much of the fit")
    rngs = np.random.default_rng(1).spawn(parser.parse_args().data_sets)
    terms = pd.concat(map(one_data_set, rngs), ignore_index=True)
    for kind in ("exact", "sparse"):
        bins = pd.cut(terms[kind], [0, 0.1, 0.5, 0.7, 0.9, 1], include_lowest=True)
        groups = terms.groupby(bins, observed=True)
        print(groups.agg(terms=("zero", "size"), p_zero=(kind, "mean"), zero=("zero", "mean")).round(3))


if __name__ == "__main__":
    main()
