"""Rank fits by leave-one-out, once it is sure that they score the same observations."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pymc as pm

from ..compat import Result, compare_scores
from ..results.reading import read
from .footing import check_footing
from .loo import check_enough_draws, loo


def compare(
    fits: Mapping[str, Result], *, models: Mapping[str, pm.Model] | None = None, **options: Any
) -> pd.DataFrame:
    """ArviZ's table of leave-one-out scores, best first, for fits of the same responses and dates.

    Each result is scored by `loo`, which refits the terms that importance sampling cannot give.

    Parameters
    ----------
    fits : dict
        Names, and results of `sample` or scores from `loo`. Scores save memory, and let you set sparse
        draws beside dense ones.
    models : dict, optional
        The models of some or all of the results, under the same names. Refits need them for your own
        models, and where a builder's model cannot be rebuilt, as for results of an earlier release.
    **options
        For `loo`: ``group``, ``refit``, ``cores``, ``random_seed`` and ``progressbar``.

    Returns
    -------
    DataFrame
        That of ``az.compare``, with each score's Monte Carlo error in the column ``mcse``.

    Examples
    --------
    >>> built = {p: models.var(data[4 - p :], lags=p) for p in (1, 2, 4)}  # all begin at one date
    >>> models.compare({p: models.sample(model) for p, model in built.items()})
    """
    if not isinstance(fits, dict) or len(fits) < 2:
        raise ValueError("fits must be a dict of at least two results or scores, by name.")
    models, scores = {} if models is None else models, {}
    results = [name for name, fit in fits.items() if not hasattr(fit, "pareto_k")]
    if not isinstance(models, Mapping) or not models.keys() <= set(results):
        raise ValueError(f"models must be a dict whose names are among those of the results, {results}.")
    for name in fits.keys() - set(results):
        if not hasattr(fits[name], "footing"):
            raise ValueError(f"The score {name!r} does not say what it is of. Make it with models.loo.")
    footings = {name: read(fit).footing() if name in results else fit.footing for name, fit in fits.items()}
    first, *others = fits
    for name in others:
        check_footing({first: footings[first], name: footings[name]})
    for name in results:
        check_enough_draws(fits[name], f"the result {name!r}")
    for name, fit in fits.items():
        scores[name] = loo(fit, model=models.get(name), **options) if name in results else fit
    return compare_scores(scores).assign(mcse=pd.Series({name: score.mcse for name, score in scores.items()}))
