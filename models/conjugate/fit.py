"""From a design and a Minnesota prior to the posterior, with each hyperparameter fixed, chosen or learned."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from ..data.design import Design
from ..data.levels import own_lag_means
from ..notices import AccuracyWarning, warn
from ..priors.minnesota import Minnesota
from .extremes import Extremes
from .hierarchy import Hierarchy
from .minnesota import residual_scales
from .posterior import TIGHTNESSES, Posterior


def fit_posterior(
    design: Design, prior: Minnesota, extremes: Extremes | None
) -> tuple[Posterior, Hierarchy | None]:
    """With a hierarchy, the posterior is that at its mode."""
    if prior.cross_tightness is not None:
        raise ValueError(
            "A conjugate prior has one tightness for all lags. For cross_tightness, use models.var."
        )
    base = Posterior(
        design,
        float(np.ravel(prior.tightness or 1.0)[0]),
        own_lag_means(prior.own_lag_mean, design.variables),
        residual_scales(design, prior.residual_scales or {}, extremes),
        float(prior.intercept_variance),
        sum_of_coefficients=float(prior.sum_of_coefficients) or None,
        initial_observation=float(prior.initial_observation) or None,
    )
    learned = [
        name for name in ("sum_of_coefficients", "initial_observation") if getattr(prior, name) is True
    ]
    hierarchy = None
    if learned or extremes or prior.hierarchical:
        if isinstance(prior.tightness, tuple):
            raise ValueError("Where other hyperparameters are learned, give one tightness or leave it out.")
        hierarchy = Hierarchy(base, tuple(["tightness"] * (prior.tightness is None) + learned), extremes)
    return hierarchy.mode if hierarchy else _best(base, prior.tightness), hierarchy


def _best(base: Posterior, candidates: object) -> Posterior:
    """At the tightness with the highest marginal likelihood, among any that are given."""

    def at(tightness: float) -> Posterior:
        return replace(base, tightness=float(tightness))

    if candidates is None:
        return at(_search(lambda tightness: at(tightness).log_marginal_likelihood))
    return max(map(at, np.ravel(np.array(candidates))), key=lambda fit: fit.log_marginal_likelihood)


def _search(evidence: Callable[[float], float]) -> float:
    # A grid first, since the marginal likelihood can have several modes.
    best = int(np.argmax([evidence(tightness) for tightness in TIGHTNESSES]))
    bounds = np.log(TIGHTNESSES[[max(best - 1, 0), min(best + 1, len(TIGHTNESSES) - 1)]])
    found = optimize.minimize_scalar(lambda log: -evidence(np.exp(log)), bounds=bounds, method="bounded")
    return float(np.exp(found.x))


def warn_if_loose(posterior: Posterior) -> None:
    dates, columns = posterior.design.X.shape
    if columns > dates and (used := np.sum(1 - posterior.deletion[1])) > dates / 2:
        # With many variables the inverse Wishart favours small variances, which a loose prior delivers.
        warn(
            AccuracyWarning,
            f"The marginal likelihood chose a tightness of {posterior.tightness:.2g}, at which each equation "
            f"has {used:.0f} effective coefficients for {dates} dates and probably overfits. With more "
            "regressors than dates, fix it: for example prior=Minnesota(tightness=0.05).",
        )
