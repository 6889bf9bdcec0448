"""Small data and short fits, for the tests of the builders and the sampler."""

import numpy as np
import pandas as pd
import pytest
from pytensor.compile.mode import Mode

from shrinkzoo import models

_OF_SHORT_RUNS = [
    "The chains disagree",
    "The effective sample size",
    r"\d+ draws are too few",
    "Estimated shape parameter",
    ".* gave up much of the fit",
    "The p-values at the horizons",
]
short_runs = pytest.mark.filterwarnings(f"ignore:{'|'.join(_OF_SHORT_RUNS)}:UserWarning")
"""For tests of something else, whose chains are short and whose samples are small."""

may_explode = pytest.mark.filterwarnings("ignore:.*explosive draws:UserWarning")
"""For tests of something else, on a few draws of a TVP-VAR that has few dates."""


def small_data(dates=30, size=3):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(dates, size)) @ np.triu(np.ones((size, size))) * 3.0 ** np.arange(size) + 5
    return pd.DataFrame(values, pd.period_range("1990Q1", periods=dates, freq="Q"), list("abcdefgh")[:size])


def fit(model, **options):
    defaults = {"draws": 12, "tune": 40, "chains": 2, "thin": 3, "cores": 1, "random_seed": 0}
    return models.sample(model, **{**defaults, "progressbar": False, "check_convergence": False, **options})


def quickly():
    """For PyMC's functions. Each graph is run a few times only, so compiling would not pay."""
    return {"progressbar": False, "compile_kwargs": {"mode": Mode(linker="py", optimizer=None)}}


def pointwise(score):
    """Each date's leave-one-out score, under either ArviZ."""
    return (score.elpd_i if hasattr(score, "elpd_i") else score.loo_i).to_numpy()
