"""Prior and posterior densities of the shrinkage factors."""

from collections.abc import Mapping

import numpy as np

from ..checks import check_count
from ..compat import Result
from ..evaluate.shrinkage import shrinkage_factors
from ..priors import SSVS, profiles
from ..priors.base import Prior
from ..priors.minnesota import Minnesota
from ..results.fit import Fit
from .canvas import BLUE, Artist, Axes, Figure, Names, legend, line_styles, panels
from .fitted_priors import fitted_priors

_PARTS = {"beta0": "Constant parts", "sqrt_theta": "Drifts"}


def shrinkage_profiles(
    source: Result | Prior | Mapping[str, Prior],
    *,
    coefficients: Names = None,
    prior: Prior | Minnesota | None = None,
    definition: str = "total",
    bins: int = 25,
) -> Figure:
    """The density of the shrinkage factor, from 0 (free) to 1 (shrunk to zero), on a log scale.

    Parameters
    ----------
    source : result, prior, or dict of priors
        A fit, whose posterior is drawn under its prior; or priors to compare.
    coefficients : str or list of str, optional
        The coefficients of a fit to pool. By default all, but for those under a ``covariance_prior`` and
        the terms in ``zeros`` or ``unshrunk``. The prior's density is that of the same coefficients.
    prior : Prior, optional
        The prior to draw over a fit. It is needed only for a prior of your own.
    definition : {"total", "local"}
        As in `models.shrinkage_factors`.
    bins : int
        Of equal width.

    Examples
    --------
    >>> models.plots.shrinkage_profiles(idata)
    >>> models.plots.shrinkage_profiles({"horseshoe": models.Horseshoe(), "lasso": models.Lasso()})
    """
    check_count(bins, "bins", 1)
    edges = np.linspace(0, 1, bins + 1)

    def draw_prior(ax: Axes, prior: Prior, style: dict[str, object], **size: int) -> Artist:
        density = profiles.shrinkage_profile(prior, definition=definition, bins=bins, random_seed=0, **size)
        return ax.stairs(density, edges, baseline=None, **style)

    if isinstance(source, Prior | Minnesota | dict):
        if coefficients is not None or prior is not None or not source:
            raise ValueError("Give a fit, or at least one prior without coefficients= and prior=.")
        named = dict(_named(source))
        result, axes = panels(["Priors"])
        styles = line_styles(list(named))
        entries = {name: draw_prior(axes[0], named[name], styles[name]) for name in named}
    else:
        fit = Fit(
            source,
            "Only a builder's result records its priors, and this is of your own model. Pass the prior in "
            "place of the result, or draw models.shrinkage_factors(idata) yourself.",
        )
        factors = shrinkage_factors(source, definition=definition)
        fitted = fitted_priors(fit, list(map(str, factors)), prior, coefficients)
        result, axes = panels([_PARTS[part] for part in fitted], sharey=True)
        for ax, (part, own) in zip(axes, fitted.items(), strict=True):
            density = np.histogram(factors[part].sel(coefficient=own.labels), edges, density=True)[0]
            entries = {
                "posterior": ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.5, linewidth=0),
                "prior": draw_prior(ax, own, {"color": "black"}, coefficients=own.count),
            }
    for ax in axes:
        ax.set(yscale="log", xlim=(0, 1), ylim=(1e-3, 2 * bins))
    legend(result, entries)
    result.suptitle("Density of the shrinkage factor (0: free, 1: shrunk to zero)")
    return result


def shrinkage_bands(source: Prior | Mapping[str, Prior], *, bins: int = 25) -> Figure:
    """Each prior's median profile over its hyperparameters, with 50% and 95% bands, on a log scale.

    Parameters
    ----------
    source : prior, or dict of priors
    bins : int
        Of equal width.

    Examples
    --------
    >>> models.plots.shrinkage_bands({"horseshoe": models.Horseshoe(), "lasso": models.Lasso()})
    """
    tables = {
        name: profiles.shrinkage_bands(prior, bins=bins, random_seed=0) for name, prior in _named(source)
    }
    (result, axes), edges = panels(list(tables), sharey=True), np.linspace(0, 1, bins + 1)
    for ax, table in zip(axes, tables.values(), strict=True):
        shaded = {"fill": True, "color": BLUE, "linewidth": 0}
        entries = {
            "95%": ax.stairs(table[0.975], edges, baseline=table[0.025], alpha=0.2, **shaded),
            "50%": ax.stairs(table[0.75], edges, baseline=table[0.25], alpha=0.4, **shaded),
            "median": ax.stairs(table[0.5], edges, baseline=None, color="black"),
        }
        ax.set(yscale="log", xlim=(0, 1), ylim=(1e-2, 2 * bins))
    legend(result, entries)
    result.suptitle("Prior density of the shrinkage factor, given the hyperparameters")
    return result


def bivariate_shrinkage(source: Prior | Mapping[str, Prior], *, bins: int = 20) -> Figure:
    """Each prior's joint density of two shrinkage factors, in colours on a log scale.

    Parameters
    ----------
    source : prior, or dict of priors
    bins : int
        Of equal width, along each axis.

    Examples
    --------
    >>> models.plots.bivariate_shrinkage(models.TripleGamma(0.1, 0.1, global_scale=1.0))
    """
    tables = {
        name: profiles.bivariate_shrinkage(prior, bins=bins, random_seed=0) for name, prior in _named(source)
    }
    result, axes = panels(list(tables), sharey=True)
    colours = {"norm": "log", "vmin": 1e-2, "vmax": max(bins**2, 10), "cmap": "Blues"}
    for ax, table in zip(axes, tables.values(), strict=True):
        image = ax.imshow(table, origin="lower", extent=(0, 1, 0, 1), **colours)
    result.colorbar(image, ax=axes, label="density")
    result.suptitle("Joint prior density of two shrinkage factors")
    return result


def _named(source: object) -> list[tuple[str, Prior]]:
    named = {type(source).__name__: source} if isinstance(source, Prior | Minnesota) else source
    if not isinstance(named, dict) or not named:
        raise ValueError("Give a prior, or a dict of at least one.")
    for prior in named.values():
        if isinstance(prior, Minnesota) or (isinstance(prior, SSVS) and prior.variances is None):
            raise ValueError(
                f"The variances of {type(prior).__name__} are scaled by the data, so it cannot be drawn "
                "alone. Fit models.var with it, and pass the result to shrinkage_profiles."
            )
    return list(named.items())
