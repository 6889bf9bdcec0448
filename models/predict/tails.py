"""The density of an outcome that few simulated variances can explain, by sequential Monte Carlo.

Particles start from the variances' own law, and take on the outcome's density in stages (Del Moral, Doucet
and Jasra 2006). Far in the tail a few posterior draws carry the whole density, and resampling could lose
them. So the draws are first ranked by the peak that each can reach, and each class of ranks keeps
particles of its own throughout.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from ..kinds import Floats, Integers, Rng
from ..weights import effective_terms, resampled
from .ahead import Ahead
from .outlook import Outlook, VarianceState
from .swarm import Swarm
from .tempering import Tempering, largest_in_class
from .variance_moves import move_variances

ENOUGH = 100
"""With this many effective terms, the log of their mean has a standard error of at most 0.1."""

_FEWEST_PARTICLES = 200
_WANTED_PARTICLES = (2000, 8000)  # Within this range, two for each draw.
_WORK = 2e7  # Multiplications of a sweep over all particles, beyond which there are fewer particles.
_COST_OF_ERROR, _COST_OF_DRIFT = 200, 10  # As multiplications, for each error or coefficient at each date.
_KEPT = 0.88  # The effective share of the particles after a stage.
_PATIENCE = 60  # Stages. Later ones keep ever less, which bounds the time that a hopeless forecast takes.
_SWEEPS = 4  # A stage.
_CLIMBS, _SHARPNESS = 20, 20.0


class DensityTerms(NamedTuple):
    """Terms whose sum estimates the density, and for each the normal distribution of the last value."""

    logs: Floats
    scores: Floats
    sds: Floats


def integrate(rows: Integers, outlook: Outlook, ahead: Ahead | None, rng: Rng) -> DensityTerms:
    """Average an outcome's density over the outlook's posterior draws, which are numbered ``rows``.

    If the outlook is of a date after the sample, ``ahead`` made it.
    """

    def particles_of(positions: Integers) -> Swarm:
        return Swarm.given_the_data(rows[positions], outlook.of(positions), ahead, rng)

    size = _affordable_particles(outlook, ahead)
    if len(rows) < size:
        copies = particles_of(np.arange(len(rows)).repeat(math.ceil(size / len(rows))))
        if effective_terms(logs := copies.log_density()) >= ENOUGH:
            return _terms(copies, logs - np.log(len(logs)))

    ranks = np.argsort(np.argsort(-_peaks(outlook, rng)))
    classes = np.log2(1 + ranks).astype(int)  # The best draw, the next two, the next four and so on.
    kept, log_weights = _resample(np.full(len(rows), -np.log(len(rows))), classes, size, rng)
    particles, classes, tempering = particles_of(kept), classes[kept], Tempering()
    while True:
        share = _KEPT ** (max(1, (tempering.stages + 1) / _PATIENCE) ** 4)
        log_weights = log_weights + tempering.advance(particles.log_density(), share, classes)
        if tempering.is_finished:
            return _terms(particles, log_weights)
        kept, log_weights = _resample(log_weights, classes, size, rng)
        classes = classes[kept]
        particles.keep(kept)
        particles.move(tempering.power, _SWEEPS, rng)


def _affordable_particles(outlook: Outlook, ahead: Ahead | None) -> int:
    draws, dates, sources, values = outlook.values.loadings.shape
    drifting = ahead.draws.dataset.sizes["coefficient"] if ahead and ahead.draws.time_varying else 0
    cost = dates * (sources * (_COST_OF_ERROR + values**2) + _COST_OF_DRIFT * drifting)
    return int(np.clip(_WORK / cost, _FEWEST_PARTICLES, np.clip(2 * draws, *_WANTED_PARTICLES)))


def _terms(particles: Swarm, logs: Floats) -> DensityTerms:
    normal = particles.outlook.normal(particles.latent)
    return DensityTerms(logs, normal.scores[:, -1], normal.sds[:, -1])


def _peaks(outlook: Outlook, rng: Rng) -> Floats:
    """Roughly each draw's log density of the outcome. Only the precision of the estimate depends on it."""

    def peak(power: float) -> Floats:
        return np.stack([climbed(latent, power) for latent in outlook.law.explanations()]).max(axis=0)

    def climbed(latent: VarianceState, power: float) -> Floats:
        move_variances(outlook, latent, power, _CLIMBS, rng, _SHARPNESS)
        normal = outlook.normal(latent)
        tempered = normal.log_density() - (1 - power) * normal.log_density(outlook.given)
        return outlook.law.log_prior(latent) + tempered

    return peak(1.0) - (peak(0.0) if outlook.given else 0.0)


def _resample(log_weights: Floats, classes: Integers, size: int, rng: Rng) -> tuple[Integers, Floats]:
    """Positions and their new log weights. Half go by weight, and half in equal numbers to the classes."""
    relative = log_weights - largest_in_class(log_weights, classes)
    within = relative - np.log(np.bincount(classes, np.exp(relative))[classes] * len(np.unique(classes)))
    log_chances = np.logaddexp(log_softmax(log_weights), within) - np.log(2)
    kept = resampled(np.exp(log_chances), size, rng)
    return kept, (log_weights - log_chances)[kept] - np.log(size)
