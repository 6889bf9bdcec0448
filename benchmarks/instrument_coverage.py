"""How often the 90% bands of an instrument's shock cover the truth, over simulated samples.

python benchmarks/instrument_coverage.py [--samples 100]
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from shrinkzoo import models

DATES = 250


class Case(NamedTuple):
    size: int = 6
    strength: float = 0.35
    covered: int = DATES
    feedback: float = 0.2
    """The impact of each other shock on the instrument's variable."""
    builder: Callable = models.conjugate_var
    swing: float = 0.0
    """The amplitude of a cycle in the log of all shocks' standard deviations."""


CASES = {
    "6 series": Case(),
    "12 series": Case(size=12),
    "a weak instrument": Case(strength=0.22),
    "a strong instrument": Case(strength=2.0),
    "100 of the 250 dates": Case(strength=0.6, covered=100),
    "the shock is its variable's whole error": Case(feedback=0.0),
    "var, 4 series, moving volatility": Case(size=4, feedback=0.3, builder=models.var, swing=0.4),
    "tvp_var, the same": Case(size=4, feedback=0.3, builder=models.tvp_var, swing=0.4),
}


def covers(draws, truth):
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return (low <= truth + 1e-12) & (truth - 1e-12 <= high)


def one_sample(case: Case, seed: int) -> dict[str, float]:
    rng, impact, middle = np.random.default_rng(seed), np.eye(case.size), DATES // 2
    impact[1:, 0], impact[0, 1:] = 0.4, case.feedback
    shocks, y = rng.standard_normal((DATES, case.size)), np.zeros((DATES, case.size))
    sd = np.exp(case.swing * np.sin(2 * np.pi * (np.arange(DATES) - middle) / DATES))  # One in the middle.
    for t in range(1, DATES):
        y[t] = 0.5 * y[t - 1] + sd[t] * impact @ shocks[t]
    z = pd.Series(case.strength * shocks[:, 0] + rng.standard_normal(DATES))[-case.covered :]
    quiet = {"random_seed": seed, "progressbar": False}
    run = {"chains": 1, "draws": 300, "tune": 200, "thin": 1, "cores": 1, "check_convergence": False}
    model = case.builder(pd.DataFrame(y).add_prefix("y"), 1)
    idata = models.sample(model, log_likelihood=False, **run, **quiet)
    options = {"identification": models.Instrument(z, "y0"), "time": middle, **quiet}
    responses = models.impulse_responses(idata, 0, **options)
    shares = models.variance_decomposition(idata, 8, **options).to_numpy()[0, :, -1, :, 0]
    found = responses.to_numpy()[0, :, 0, :, 0]
    impacts, explained = (
        covers(found, impact[:, 0]),
        covers(shares, impact[:, 0] ** 2 / (impact**2).sum(axis=1)),
    )
    return {
        "F": responses.attrs["first_stage_f"],
        "median impact": np.median(found[:, 0]),
        "own impact": impacts[0],
        "other impacts": impacts[1:].mean(),
        "own share": explained[0],
        "other shares": explained[1:].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=100)
    samples = parser.parse_args().samples
    warnings.filterwarnings("ignore", "The instrument is weak|At horizon")
    print("The true impact is 1. The last four figures are coverages; shares are at 8 steps.")
    for name, case in CASES.items():
        means = pd.DataFrame([one_sample(case, seed) for seed in range(samples)]).mean()
        print(f"{name}:", ", ".join(f"{key} {value:.2f}" for key, value in means.items()), flush=True)


if __name__ == "__main__":
    main()
