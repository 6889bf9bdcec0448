"""The families that PyMC has by name. All but Poisson's are Gaussian given an auxiliary variable."""

from abc import abstractmethod

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit, gammaln

from ...gibbs import auxiliary
from ...gibbs.observations import Observations
from ...kinds import Floats, Rng, Tensor
from .base import Family, Inexact
from .links import log_odds_of, log_of


class Normal(Family):
    distribution, copies = pm.Normal, 1

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        mean, sd = parameters
        return mean, sd.astype("float64") ** 2, np.inf  # The shape is that of Student's t.

    def log_density(self, seen: Observations) -> Floats:
        return stats.norm.logpdf(seen.y, seen.predictor, np.sqrt(seen.dispersion))

    def information(self, seen: Observations) -> Floats:
        return 1 / seen.dispersion

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return rng.normal(seen.predictor, np.sqrt(seen.dispersion))


class MvNormal(Normal):
    """Each element is normal given the earlier ones of its row, with a mean that is linear in the row's."""

    distribution, joins_elements = pm.MvNormal, True

    def parameters(self, variable: Tensor) -> list[Tensor] | None:
        own = super().parameters(variable)
        return own and [variable, *own]

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        y, mean, covariance = parameters
        root = pt.linalg.cholesky(covariance.astype("float64"), on_error="nan")
        sd = pt.diagonal(root, axis1=-2, axis2=-1)
        unmix = sd[..., None] * pt.linalg.solve_triangular(root, pt.eye(root.shape[-1]), lower=True, b_ndim=2)
        return y - (unmix * (y - mean)[..., None, :]).sum(axis=-1), sd**2, np.inf


class Student(Family):
    distribution, copies = pm.StudentT, 1
    augment = staticmethod(auxiliary.gamma_precisions)

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        nu, mean, scale = parameters
        return mean, scale.astype("float64") ** 2, nu

    def log_density(self, seen: Observations) -> Floats:
        return stats.t.logpdf(seen.y, seen.shape, seen.predictor, np.sqrt(seen.dispersion))

    def information(self, seen: Observations) -> Floats:
        return (seen.shape + 1) / (seen.shape + 3) / seen.dispersion

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return seen.predictor + np.sqrt(seen.dispersion) * rng.standard_t(seen.shape)


class AsymmetricLaplace(Family):
    """After Kozumi and Kobayashi (2011). The dispersion is the scale s = 1 / b itself, and the shape kappa.

    The error is (1 / kappa - kappa) w + N(0, 2 s w), for an exponential w of mean s.
    """

    distribution, copies = pm.AsymmetricLaplace, 2
    augment, errors = staticmethod(auxiliary.exponential_mixture), staticmethod(auxiliary.root_losses)

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        b, kappa, location = parameters
        return location, 1 / b.astype("float64"), kappa

    def loss(self, seen: Observations) -> Floats:
        error = seen.y - seen.predictor
        return np.maximum(error * seen.shape, -error / seen.shape)

    def log_density(self, seen: Observations) -> Floats:
        return -self.loss(seen) / seen.dispersion - np.log(seen.dispersion * (seen.shape + 1 / seen.shape))

    def information(self, seen: Observations) -> Floats:
        return seen.dispersion**-2.0

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        up, down = rng.standard_exponential((2, len(seen.y)))
        return seen.predictor + seen.dispersion * (up / seen.shape - down * seen.shape)


class Cauchy(Student):
    distribution = pm.Cauchy

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return super().parts(1.0, *parameters)


class SymmetricLaplace(AsymmetricLaplace):
    distribution = pm.Laplace

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        location, scale = parameters
        return location, scale.astype("float64"), 1.0


class Logistic(Family):
    """Proportional to exp(predictor)^y / (1 + exp(predictor))^trials."""

    saturation = 15.0

    @abstractmethod
    def trials(self, seen: Observations) -> Floats: ...

    @abstractmethod
    def _log_constant(self, seen: Observations) -> Floats: ...

    def log_density(self, seen: Observations) -> Floats:
        kernel = seen.y * seen.predictor - self.trials(seen) * np.logaddexp(0, seen.predictor)
        return self._log_constant(seen) + kernel


class Binomial(Logistic):
    distribution, augment = pm.Binomial, staticmethod(auxiliary.binomial)

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        trials, p = parameters
        return log_odds_of(p), 1.0, trials

    def trials(self, seen: Observations) -> Floats:
        return seen.shape

    def _log_constant(self, seen: Observations) -> Floats:
        return gammaln(seen.shape + 1) - gammaln(seen.y + 1) - gammaln(seen.shape - seen.y + 1)

    def information(self, seen: Observations) -> Floats:
        return seen.shape * expit(seen.predictor) * expit(-seen.predictor)

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return rng.binomial(seen.shape.astype(int), expit(seen.predictor))


class Bernoulli(Binomial):
    distribution = pm.Bernoulli

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return super().parts(1.0, *parameters)


class NegativeBinomial(Logistic):
    """The predictor is log(mu / alpha), and the shape alpha."""

    distribution, augment = pm.NegativeBinomial, staticmethod(auxiliary.negative_binomial)

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        alpha, p = parameters
        return -log_odds_of(p), 1.0, alpha

    def trials(self, seen: Observations) -> Floats:
        return seen.y + seen.shape

    def _log_constant(self, seen: Observations) -> Floats:
        return gammaln(seen.y + seen.shape) - gammaln(seen.y + 1) - gammaln(seen.shape)

    def information(self, seen: Observations) -> Floats:
        return seen.shape * expit(seen.predictor)

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return rng.negative_binomial(seen.shape, expit(-seen.predictor))


class Poisson(Inexact):
    distribution, densities = pm.Poisson, staticmethod(auxiliary.poisson_densities)

    def parts(self, *parameters: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return log_of(*parameters), 1.0, 1.0

    def log_density(self, seen: Observations) -> Floats:
        return seen.y * seen.predictor - np.exp(seen.predictor) - gammaln(seen.y + 1)

    def information(self, seen: Observations) -> Floats:
        return np.exp(seen.predictor)

    def draw(self, rng: Rng, seen: Observations) -> ArrayLike:
        return rng.poisson(np.exp(seen.predictor))
