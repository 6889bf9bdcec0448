"""The distribution of each date's log variance, given those of the dates before and after it."""

from typing import NamedTuple

import numpy as np

from ..components.volatility.law import Dynamics, NormalMixture
from ..gibbs.jit import entry, kernel
from ..kinds import Floats, Rng


class LogVariances(NamedTuple):
    """N paths, and each date given its neighbours as a mixture of C normals.

    There is one component for each pair of components of the step to the date and the step from it.
    """

    paths: Floats  # (N, T)
    log_weight: Floats  # (C, N, T)
    mean: Floats  # (C, N, T)
    sd: Floats  # (C, N, T)

    @classmethod
    def of(cls, paths: Floats, dynamics: Dynamics, step: NormalMixture) -> "LogVariances":
        """From paths (N, T), whose parameters are (N,) or numbers."""
        parameters = np.empty((len(paths), len(dynamics)))
        for k, values in enumerate(dynamics):
            parameters[:, k] = values
        found = cls(np.array(paths, order="C"), *np.empty((3, len(step.sds) ** 2, *paths.shape)))
        _fill(parameters, step, found)
        return found

    def at(self, t: int) -> "LogVariances":
        """Of that date alone."""
        return LogVariances(*(part[..., t : t + 1].copy() for part in self))

    def draw(self, rng: Rng) -> Floats:
        """New values (N, T), each given the present ones of its neighbours."""
        values = self.mean + self.sd * rng.standard_normal(self.paths.shape)
        if len(values) == 1:
            return values[0]
        chosen = (rng.random(self.paths.shape) > np.exp(self.log_weight[:-1]).cumsum(axis=0)).sum(axis=0)
        return np.take_along_axis(values, chosen[None], axis=0)[0]


@entry
def _fill(parameters: Floats, step: NormalMixture, out: LogVariances) -> None:
    """`parameters` has the fields of `Dynamics` as its columns."""
    for n in range(len(out.paths)):
        for t in range(out.paths.shape[1]):
            if parameters[n, 2] == 0.0:  # Without steps, the neighbours decide the value.
                for c in range(len(out.mean)):
                    out.log_weight[c, n, t], out.mean[c, n, t], out.sd[c, n, t] = 0.0, out.paths[n, t], 0.0
            else:
                _fill_date(parameters, step, out, n, t)
            _normalise(out.log_weight, n, t)


@kernel
def _fill_date(parameters: Floats, step: NormalMixture, out: LogVariances, n: int, t: int) -> None:
    """A component is the product of two steps' normal densities, and is weighted by its integral."""
    mean, phi, scale = parameters[n, 0], parameters[n, 1], parameters[n, 2]
    is_last, count = t + 1 == out.paths.shape[1], len(step.sds)
    before = out.paths[n, t - 1] - mean if t else 0.0
    after = 0.0 if is_last else out.paths[n, t + 1] - mean
    for j in range(count):
        for k in range(count):
            # The precisions of the two steps, in units of the scale.
            into = (1.0 if t else parameters[n, 3]) / step.sds[j] ** 2
            onward = 0.0 if is_last else 1.0 / step.sds[k] ** 2
            c, share = j * count + k, 1.0 / (into + onward * phi * phi)
            out.mean[c, n, t] = mean + share * phi * (into * before + onward * after)
            out.sd[c, n, t] = scale * np.sqrt(share)
            if count > 1:
                precision = into * onward * share  # Of the next date, given the date before.
                height = step.weights[j] * step.weights[k] * (1.0 if is_last else np.sqrt(precision))
                surprise = (after - phi * phi * before) / scale
                out.log_weight[c, n, t] = np.log(height) - 0.5 * precision * surprise**2


@kernel
def _normalise(log_weight: Floats, n: int, t: int) -> None:
    if len(log_weight) == 1:
        log_weight[0, n, t] = 0.0
        return
    total = log_weight[0, n, t]
    for c in range(1, len(log_weight)):
        total = np.logaddexp(total, log_weight[c, n, t])
    for c in range(len(log_weight)):
        log_weight[c, n, t] -= total
