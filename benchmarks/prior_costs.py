"""The time of a sweep under each prior, relative to the horseshoe's.

Run ``python benchmarks/prior_costs.py``. It takes about half a minute.
"""

import time
from functools import partial

import pandas as pd
from machine import hardware, stack

from shrinkzoo import models

SWEEPS, REPEATS = 500, 3
BUILDERS = {"constant VAR": partial(models.var, lags=4), "TVP-VAR": partial(models.tvp_var, lags=2)}


def seconds(model, sweeps):
    began = time.process_time()
    options = {"progressbar": False, "check_convergence": False, "log_likelihood": False}
    models.sample(model, draws=1, tune=sweeps, thin=1, chains=1, cores=1, random_seed=0, **options)
    return time.process_time() - began


def milliseconds_a_sweep(model):
    """From the difference between a long and an empty run, which removes the fixed costs."""
    empty, long = (min(seconds(model, sweeps) for _ in range(REPEATS)) for sweeps in (0, SWEEPS))
    return 1000 * (long - empty) / SWEEPS


def main():
    data = models.datasets.us_macro()
    exports = {name: getattr(models, name) for name in models.__all__}
    priors = {
        k: v() for k, v in exports.items() if isinstance(v, type) and issubclass(v, models.priors.Prior)
    }
    table = pd.DataFrame(
        {
            label: {name: milliseconds_a_sweep(builder(data, prior=prior)) for name, prior in priors.items()}
            for label, builder in BUILDERS.items()
        }
    )
    print(hardware(), stack(), sep="\n")
    print(pd.concat({"ms": table, "ratio": table / table.loc["Horseshoe"]}, axis=1).round(2))


if __name__ == "__main__":
    main()
