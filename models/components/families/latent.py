"""Families that observe a normal variable only within an interval: probit, ordered probit and censored."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import log_ndtr, ndtr

from ...gibbs import auxiliary
from ...gibbs.observations import Observations
from ...kinds import Floats, Rng, Tensor
from .base import Family
from .links import ordered_probit_parts, probit_of
from .standard import Normal


def log_interval(low: Floats, high: Floats) -> Floats:
    """The log probability of a standard normal between two bounds, also far in either tail."""
    near, far = log_ndtr(np.where(low > 0, -low, high)), log_ndtr(np.where(low > 0, -high, low))
    with np.errstate(divide="ignore", invalid="ignore"):
        return near + np.log1p(-np.exp(far - near))


class Latent(Family):
    """The latent variable has the predictor as its mean, and the dispersion as its variance."""

    copies = 1

    @abstractmethod
    def bounds(self, seen: Observations) -> tuple[Floats, Floats]:
        """What each response says of its latent variable. They are equal where it is seen exactly."""

    def thresholds(self, seen: Observations) -> Floats:
        """(any, observations), in standard deviations from the predictor."""
        return (_table(seen) - seen.predictor) / np.sqrt(seen.dispersion)

    def log_density(self, seen: Observations) -> Floats:
        (low, high), sd = self.bounds(seen), np.sqrt(seen.dispersion)
        within = log_interval((low - seen.predictor) / sd, (high - seen.predictor) / sd)
        return np.where(low == high, stats.norm.logpdf(seen.y, seen.predictor, sd), within)


def _table(seen: Observations) -> Floats:
    return seen.given.reshape(len(seen.y), -1).T


def _information_of_intervals(low: Floats, high: Floats) -> Floats:
    """What the event that a standard normal lies in each interval adds to the information about its mean."""
    chance = np.exp(log_interval(low, high))
    square = (stats.norm.pdf(low) - stats.norm.pdf(high)) ** 2
    return np.divide(square, chance, out=np.zeros_like(square), where=chance > 0)


class OrderedProbit(Latent):
    distribution, augment, saturation = pm.Categorical, staticmethod(auxiliary.ordered), 5.0

    def parameters(self, variable: Tensor) -> list[Tensor] | None:
        own = super().parameters(variable)
        return own and ordered_probit_parts(own[0])

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        predictor, sd, _ = parameters
        return predictor, sd.astype("float64") ** 2, np.inf

    def given(self, by_row: Callable[[Tensor], Tensor], *parameters: Tensor) -> Tensor:
        return by_row(parameters[2])

    def bounds(self, seen: Observations) -> tuple[Floats, Floats]:
        edges, rows = _with_ends(_table(seen)), np.arange(len(seen.y))
        return edges[seen.y.astype(int), rows], edges[seen.y.astype(int) + 1, rows]

    def information(self, seen: Observations) -> Floats:
        edges = _with_ends(self.thresholds(seen))
        return _information_of_intervals(edges[:-1], edges[1:]).sum(axis=0) / seen.dispersion

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return (rng.standard_normal(len(seen.y)) > self.thresholds(seen)).sum(axis=0)


def _with_ends(cutpoints: Floats) -> Floats:
    return np.pad(cutpoints, ((1, 1), (0, 0)), constant_values=(-np.inf, np.inf))


class Probit(OrderedProbit):
    distribution = pm.Bernoulli

    def parameters(self, variable: Tensor) -> list[Tensor] | None:
        own = Family.parameters(self, variable)
        if not own or (predictor := probit_of(own[0])) is None:
            return None
        return [predictor, pt.constant(1.0), pt.constant(np.zeros(1))]


class Censored(Latent):
    """A censored normal."""

    distribution, augment = pm.Censored, staticmethod(auxiliary.censored)

    def parameters(self, variable: Tensor) -> list[Tensor] | None:
        if type(variable.owner.op) is not self.distribution.rv_type:
            return None
        latent, *bounds = variable.owner.inputs
        own = Normal().parameters(latent)
        return own and [*own, *bounds]

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return Normal().parts(*parameters[:2])

    def given(self, by_row: Callable[[Tensor], Tensor], *parameters: Tensor) -> Tensor:
        return by_row(pt.stack(pt.broadcast_arrays(*parameters[2:]), axis=-1))

    def bounds(self, seen: Observations) -> tuple[Floats, Floats]:
        lower, upper = _table(seen)
        return np.where(seen.y <= lower, -np.inf, seen.y), np.where(seen.y >= upper, np.inf, seen.y)

    def information(self, seen: Observations) -> Floats:
        low, high = self.thresholds(seen).clip(-40, 40)
        tails = _information_of_intervals(np.array([low - np.inf, high]), np.array([low, high + np.inf]))
        between = ndtr(high) - ndtr(low) + low * stats.norm.pdf(low) - high * stats.norm.pdf(high)
        return (tails.sum(axis=0) + between) / seen.dispersion

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return rng.normal(seen.predictor, np.sqrt(seen.dispersion)).clip(*_table(seen))
