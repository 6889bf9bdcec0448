"""A scheme of each kind for the VARs of `support.results`, and plain responses."""

import numpy as np

from shrinkzoo import models

from .results import var_data

QUIET = {"progressbar": False, "random_seed": 1}
POLICY = {"policy": {"rate": "+", "output": "-"}}
_NOISE = np.random.default_rng(5).normal(size=60)

SCHEMES = {
    "Recursive": None,
    "Signs": models.Signs(
        {"demand": {"rate": "+", "output": "+"}, "policy": {"rate": "+", "output": "-", "S&P 500": "0"}}
    ),
    "LongRun": models.LongRun(["rate", "output", "S&P 500"], names=["a", "b", "c"]),
    "Instrument": models.Instrument((var_data()["rate"].diff() + 0.1 * _NOISE)[10:], "rate"),
    "MaxShare": models.MaxShare("S&P 500", 8),
    "Generalized": models.Generalized(),
}
ORTHOGONAL = [name for name in SCHEMES if name != "Generalized"]


def moving_averages(lags, steps):
    """(steps + 1, M, M), by powers of the companion matrix."""
    size = len(lags[0])
    companion = np.vstack([np.hstack(list(lags)), np.eye(size * (len(lags) - 1), size * len(lags))])
    return np.array([np.linalg.matrix_power(companion, h)[:size, :size] for h in range(steps + 1)])
