"""Size and power of the tests of a backtest, at 5%, on simulated forecasts.

The errors are those of an AR(1) forecast h steps ahead: a sum of h shocks with weights that fall by the
persistence. A persistence of one gives moving sums.

Run ``python benchmarks/rejection_rates.py``. It takes about five minutes.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

from shrinkzoo import models

LOSSES = ("squared_error", "absolute_error", "crps", "log_score")
RIVALS = 5


class Case(NamedTuple):
    horizon: int
    persistence: float
    step: int = 1
    heavy: bool = False
    """Whether the rivals' shocks are Student t with 3 degrees of freedom."""
    origins: int = 60

    def errors(self, rng, *shape, heavy=False):
        """Errors (..., origins) of unit variance."""
        size = (*shape, self.step * self.origins + self.horizon)
        shocks = rng.standard_t(3, size) / np.sqrt(3) if heavy else rng.standard_normal(size)
        weights = self.persistence ** np.arange(self.horizon)[::-1]
        windows = np.lib.stride_tricks.sliding_window_view(shocks, self.horizon, axis=-1)
        return windows[..., :: self.step, :][..., : self.origins, :] @ weights / np.linalg.norm(weights)

    def backtest(self, errors, sd=1.0):
        """Gaussian forecasts with errors (model, replication, origin); a replication is a variable."""
        errors = errors.swapaxes(1, 2)[:, :, None]
        z, origins = errors / sd, self.step * np.arange(self.origins)
        dims = ("model", "origin", "horizon", "variable")
        arrays = {
            "forecast_mean": -errors,
            "log_score": stats.norm.logpdf(z) - np.log(sd),
            "crps": sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)),
            "pit": stats.norm.cdf(z),
            "normalized_error": z,
        }
        return xr.Dataset(
            {name: (dims, values) for name, values in arrays.items()}
            | {
                "forecast_quantile": ((*dims, "quantile"), -errors[..., None]),
                "joint_log_score": (dims[:3], arrays["log_score"].sum(axis=-1)),
                "explosive_share": (dims[:2], np.zeros(errors.shape[:2])),
                "observed": (dims[1:], np.zeros(errors.shape[1:])),
            },
            {
                "model": [f"m{k}" for k in range(len(errors))],
                "origin": origins,
                "horizon": [self.horizon],
                "variable": [f"r{k}" for k in range(errors.shape[-1])],
                "quantile": [0.5],
                "target": (dims[1:3], origins[:, None] + self.horizon),
            },
        )


def nulls(horizon):
    """The cases in which every hypothesis holds."""
    if horizon == 1:
        return [Case(1, 0.0), Case(1, 0.0, heavy=True)]
    cases = [Case(horizon, persistence) for persistence in (0.0, 0.5, 0.9, 1.0)]
    return [*cases, Case(horizon, 1.0, step=3), Case(horizon, 0.9, heavy=True)]


def rejected(p_values):
    """The percentage of replications that reject."""
    assert p_values.notna().all(axis=None)
    return 100 * (p_values.drop("joint", level="variable", errors="ignore") < 0.05).mean()


def calibration_rates(case, z):
    rates = rejected(models.calibration(case.backtest(z[None])).filter(like="_p"))
    return {f"calibration, {name.removesuffix('_p')}": rate for name, rate in rates.items()}


def comparison_rates(case, rng, count, worse=1.0, customary=False):
    """Rivals share half of their errors' variance; the errors of the last are ``worse`` times as large."""
    shocks = case.errors(rng, 1 + RIVALS, count, heavy=case.heavy)
    errors = (shocks[0] + shocks[1:]) / np.sqrt(2)
    errors[-1] *= worse
    result = case.backtest(errors)
    pair, last = result.isel(model=[0, -1]), f"m{RIVALS - 1}"

    def dropped(result, **options):
        p_values = models.model_confidence_set(result, replications=500, random_seed=rng, **options)[
            "p_value"
        ]
        # Under the null, to drop any model is an error.
        return rejected(
            p_values.groupby(level=[0, 1]).min() if worse == 1 else p_values.xs(last, level="model")
        )

    rates = {
        f"diebold_mariano, {loss}": rejected(models.diebold_mariano(pair, "m0", loss=loss)["p_value"])
        for loss in LOSSES
    }
    rates["amisano_giacomini"] = rejected(models.amisano_giacomini(pair, "m0")["p_value"])
    rates["model_confidence_set"] = dropped(result)
    if customary:
        lags = (case.horizon - 1) // case.step
        rates["diebold_mariano, lags=h-1"] = rejected(
            models.diebold_mariano(pair, "m0", lags=lags)["p_value"]
        )
        rates["model_confidence_set, block_size=7"] = dropped(
            result.isel(variable=slice(count // 4)), block_size=7
        )
    return rates


def size(case, rng, count, customary=False):
    """The percentage of rejections by each test where its hypothesis holds."""
    calibrated = {} if case.heavy else calibration_rates(case, case.errors(rng, count))
    return calibrated | comparison_rates(case, rng, count, customary=customary)


def power(case, rng, count):
    """The same for a bias of 0.5 sd, errors 1.5 times too large, an echo, or a rival 1.5 times worse."""
    z = case._replace(origins=case.origins + case.horizon).errors(rng, count)
    now, before = z[:, case.horizon :], z[:, : -case.horizon]
    wrong = {"mean": now + 0.5, "variance": 1.5 * now, "autocorrelation": 0.8 * now + 0.6 * before}
    found = {fault: calibration_rates(case, errors) for fault, errors in wrong.items()}
    rates = {f"calibration, {fault}": found[fault][f"calibration, {fault}"] for fault in wrong}
    rates["calibration, berkowitz"] = found["variance"]["calibration, berkowitz"]
    return rates | comparison_rates(case, rng, count, worse=1.5)


def lopsided_size(case, rng, count):
    """One density too narrow and one too wide, of equal expected log score: a very skewed difference."""
    wide = optimize.brentq(lambda sd: np.log(sd / 0.7) + 0.5 / sd**2 - 0.5 / 0.7**2, 1, 5)
    errors = case.errors(rng, 1, count).repeat(2, axis=0)
    result = case.backtest(errors, np.reshape([0.7, wide], (2, 1, 1, 1)))
    return rejected(models.amisano_giacomini(result, "m0")["p_value"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=2000)
    count, rng = parser.parse_args().replications, np.random.default_rng(1)
    sizes, powers, lopsided = {}, {}, {}
    for horizon in (1, 4, 8):
        for case in nulls(horizon):
            customary = not case.heavy and case.step == 1 and case.persistence == (horizon > 1)
            sizes[case[:4]] = size(case, rng, count, customary)
            print(case, *(f"{rate:.1f}" for rate in sizes[case[:4]].values()), flush=True)
        powers[horizon] = power(Case(horizon, 0.9), rng, count // 4)
        lopsided[horizon] = lopsided_size(Case(horizon, 0.9), rng, count)
    sizes = pd.DataFrame(sizes).rename_axis(columns=Case._fields[:4])
    for title, table in (
        ("Size", sizes),
        ("Size, least and most", sizes.T.groupby("horizon").agg(["min", "max"]).stack().T),
        ("Power, persistence 0.9", pd.DataFrame(powers)),
        ("Size of amisano_giacomini, lopsided difference", pd.Series(lopsided)),
    ):
        print(f"\n{title}\n{table.round(1).to_string()}")


if __name__ == "__main__":
    main()
