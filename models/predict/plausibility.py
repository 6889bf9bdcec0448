"""How unusual the conditions are among the forecasts without them."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from ..kinds import Floats
from .future import Future
from .ragged import Gaussian
from .restricted import Restricted, triangular, whitened
from .revised import covariance_root
from .scenarios import Drivers


def ranks_and_tails(
    restricted: Restricted, futures: Iterable[Future], offsets: Floats, drivers: Drivers | None
) -> tuple[Floats, Floats]:
    """For each draw, the chance (S, q) of a value below each target, and that (S,) of shocks as large."""
    ranks, tails, imposed = np.empty(offsets.shape), np.empty(len(offsets)), restricted.imposed
    start = _whole_start(restricted)
    for future in futures:
        batch, systems = future.batch, list(future.systems())
        gaps = (restricted.means + offsets)[batch.rows] - restricted.values(future, systems, noise=False)
        directions = drivers.directions(batch, systems) if drivers else np.empty(0)
        for effects in restricted.effects(future, systems):
            sds = np.sqrt(np.sum(effects.of_shocks**2, axis=(2, 3)))
            ranks[batch.rows][effects.rows] = special.ndtr(gaps[effects.rows] / sds)
            own, joined = effects.joined(gaps, start.of(batch.rows))
            if drivers:
                root = triangular(effects.driven(directions)[:, imposed])
                drivers.check_power(root, sds[:, imposed])
            else:
                root = triangular(joined[:, imposed])
            distance = np.sum(whitened(root, own[:, imposed]) ** 2, axis=1)
            tails[batch.rows][effects.rows] = np.nan_to_num(special.chdtrc(len(imposed), distance))
    return ranks, tails


def _whole_start(restricted: Restricted) -> Gaussian:
    """From each draw's start to its mean over all draws, with its variance within and between the draws.

    A draw's own missing values are as uncertain as the shocks, and must not count as known.
    """
    within = restricted.on_start(restricted.unknown)
    expected = restricted.start + within.mean
    centre, varies = expected.mean(axis=0), np.ptp(expected, axis=0) > 0
    root = covariance_root((expected - centre)[:, varies])
    between = np.zeros((*expected.shape, len(root)))
    between[:, varies] = root.T
    return Gaussian(centre - restricted.start, np.concatenate([within.root, between], axis=2))
