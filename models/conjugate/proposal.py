"""Where to look for the hyperparameters."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from ..kinds import Floats
from ..priors.minnesota import GammaPrior

_DEGREES, _FROM_PRIORS = 5, 0.3


def log_gamma_prior(x: Floats, prior: GammaPrior) -> Floats:
    """The density of a hyperparameter's log."""
    return prior.shape * (x - np.log(prior.scale)) - np.exp(x) / prior.scale - special.gammaln(prior.shape)


class Proposal:
    """A Student t, in which now and then one of the first coordinates comes from its prior instead.

    That finds a second mode, which the tightness of a dummy observation often has.
    """

    def __init__(self, center: Floats, shape: Floats, priors: Sequence[GammaPrior]) -> None:
        self.center, self.shape, self._priors = center, shape, priors
        share = _FROM_PRIORS / max(len(priors), 1)
        self._shares = np.array([share] * len(priors) + [1 - share * len(priors)])
        self._whole = stats.multivariate_t(center, shape, _DEGREES)
        self._others = [np.delete(np.arange(len(center)), k) for k in range(len(priors))]
        self._margins = [
            stats.multivariate_t(center[kept], shape[np.ix_(kept, kept)], _DEGREES) if len(kept) else None
            for kept in self._others
        ]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        points = self._whole.rvs(count, rng).reshape(count, -1)
        source = rng.choice(len(self._shares), count, p=self._shares)
        for k, prior in enumerate(self._priors):
            points[source == k, k] = np.log(rng.gamma(*prior, np.sum(source == k)))
        return points

    def log_density(self, points: Floats) -> Floats:
        parts = [
            log_gamma_prior(np.minimum(points[:, k], 700), prior)
            + (margin.logpdf(points[:, kept]) if margin else 0)
            for k, (prior, margin, kept) in enumerate(
                zip(self._priors, self._margins, self._others, strict=True)
            )
        ]
        parts.append(np.atleast_1d(self._whole.logpdf(points)))
        return np.logaddexp.reduce(parts + np.log(self._shares)[:, None], axis=0)
