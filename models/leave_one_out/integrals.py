"""The density of an observation whose predictor is normal, and whose dispersion is partly log-normal."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, log_softmax, logsumexp

from ..components.families import Family, Inexact, Latent, Logistic
from ..components.families.latent import log_interval
from ..components.families.standard import AsymmetricLaplace, Normal, Student
from ..gibbs.observations import Observations
from ..kinds import Floats
from .kernels import student_densities

_NODES = np.linspace(0.0, 1.0, 41)[:, None]
_SDS = 6.0


class Uncertainty(NamedTuple):
    """predictor ~ N(its value, spread), and dispersion = known + exp(N(mean, sd^2))."""

    spread: Floats
    known: Floats
    mean: Floats
    sd: Floats


@singledispatch
def integrated_density(family: Family, seen: Observations, doubt: Uncertainty) -> Floats:
    raise NotImplementedError(f"{type(family).__name__} is not conditionally Gaussian.")


@integrated_density.register
def _(family: Normal | Student, seen: Observations, doubt: Uncertainty) -> Floats:
    out = np.empty(len(seen.y))
    student_densities(seen.y - seen.predictor, *doubt, seen.shape, out)
    return out


@integrated_density.register
def _(family: AsymmetricLaplace, seen: Observations, doubt: Uncertainty) -> Floats:
    """In closed form over the predictor, and by the trapezoid rule over the scale."""
    error, sd = seen.y - seen.predictor, np.maximum(np.sqrt(doubt.spread), 1e-150)
    nodes, log_weight = np.zeros((1, 1)), np.zeros((1, 1))
    if doubt.sd.any():
        # An outlier pulls the mode of the log scale up by this many standard deviations at most.
        pull = np.log1p(doubt.sd**2 * family.loss(seen) * np.exp(-doubt.mean))
        width = 2 * _SDS + np.divide(pull, doubt.sd, out=np.zeros_like(pull), where=doubt.sd > 0)
        nodes = width * _NODES - _SDS
        log_weight = np.log(width * _NODES[1] / np.sqrt(2 * np.pi)) - nodes**2 / 2
    scale = doubt.known + np.exp(doubt.mean + doubt.sd * nodes)
    sides = [
        rate * (rate * sd**2 / 2 - side) + log_ndtr(side / sd - rate * sd)
        for side, rate in ((error, seen.shape / scale), (-error, 1 / (seen.shape * scale)))
    ]
    density = np.logaddexp(*sides) - np.log(scale * (seen.shape + 1 / seen.shape))
    return logsumexp(density + log_weight, axis=0)


@integrated_density.register
def _(family: Logistic, seen: Observations, doubt: Uncertainty) -> Floats:
    trials, variance = family.trials(seen), np.maximum(doubt.spread, 1e-20)
    low, high = variance * (seen.y - trials), variance * seen.y  # Of the mode's shift.
    for _ in range(30):
        shift = (low + high) / 2
        rising = seen.y - trials * expit(seen.predictor + shift) > shift / variance
        low, high = np.where(rising, shift, low), np.where(rising, high, shift)
    p = expit(seen.predictor + shift)
    return _around_mode(family, seen, variance, shift, (trials * p * (1 - p) + 1 / variance) ** -0.5)


@integrated_density.register
def _(family: Inexact, seen: Observations, doubt: Uncertainty) -> Floats:
    """The response and precision are those of the expansion around the draw, which lies near the mode."""
    variance = np.maximum(doubt.spread, 1e-20)
    precision = seen.precision + 1 / variance
    shift = seen.precision * (seen.response - seen.predictor) / precision
    return _around_mode(family, seen, variance, shift, precision**-0.5)


@integrated_density.register
def _(family: Latent, seen: Observations, doubt: Uncertainty) -> Floats:
    """In closed form over the predictor, and by the trapezoid rule over the variance."""
    (low, high), exact = family.bounds(seen), np.empty(len(seen.y))
    student_densities(seen.y - seen.predictor, *doubt, seen.shape, exact)
    nodes = 1.5 * _SDS * (2 * _NODES - 1) if doubt.sd.any() else np.zeros((1, 1))
    sd = np.sqrt(doubt.spread + doubt.known + np.exp(doubt.mean + doubt.sd * nodes))
    within = log_interval((low - seen.predictor) / sd, (high - seen.predictor) / sd)
    return np.where(low == high, exact, logsumexp(within + log_softmax(-(nodes**2) / 2), axis=0))


def _around_mode(family: Family, seen: Observations, variance: Floats, shift: Floats, sd: Floats) -> Floats:
    """The trapezoid rule over the predictor, on nodes that are dense at the mode and reach into the tails."""
    limit = np.arcsinh(_SDS * np.sqrt(variance) / sd)
    u = limit * (2 * _NODES - 1)
    shifts = shift + sd * np.sinh(u)
    weight = sd * np.cosh(u) * 2 * limit * _NODES[1] / np.sqrt(2 * np.pi * variance)
    density = family.log_density(seen._replace(predictor=seen.predictor + shifts))
    density[np.isnan(density)] = -np.inf  # A node may lie outside the support.
    return logsumexp(density - shifts**2 / (2 * variance), b=weight, axis=0)
