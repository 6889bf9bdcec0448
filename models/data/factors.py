"""Principal components for a factor-augmented VAR."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..checks import check_count
from ..kinds import Table
from .inputs import as_table, check_finite, check_unique, check_varies


def add_principal_components(data: Table, keep: str | Sequence[str], *, components: int = 3) -> pd.DataFrame:
    """Keep some series, and replace all the others by their leading principal components.

    The other series are standardised first. In a backtest, call this on each training sample, so that the
    components use no later data.

    Parameters
    ----------
    data : DataFrame, array or xarray object
        One row a date and one column a stationary series, with no missing values.
    keep : str or sequence of str
        The series to keep as they are.
    components : int, default 3

    Returns
    -------
    DataFrame
        The kept series, then ``PC1``, ``PC2``, ... Each component has mean 0, variance 1 and a positive
        largest loading. ``attrs["variance_explained"]`` gives the share of each.

    Examples
    --------
    >>> augmented = models.add_principal_components(data, ["GDPC1", "CPIAUCSL", "FEDFUNDS"])
    >>> model = models.conjugate_var(augmented, lags=5)
    """
    check_count(components, "components", 1)
    table = as_table(data, "data", "y")
    check_finite(table)
    check_varies(table)
    keep = [keep] if isinstance(keep, str) else list(keep)
    if unknown := [name for name in keep if name not in table.names]:
        raise ValueError(f"keep names {unknown}, which data lacks.")
    names = [f"PC{k + 1}" for k in range(components)]
    check_unique((*keep, *names), "keep and the components")

    kept = [table.names.index(name) for name in keep]
    rest = np.delete(table.values, kept, axis=1)
    scores, singular, loadings = np.linalg.svd((rest - rest.mean(0)) / rest.std(0), full_matrices=False)
    if (rank := np.sum(singular > 1e-10 * singular.max(initial=0))) < components:
        raise ValueError(f"components is {components}, but the series not kept have only {rank}.")
    signs = [np.sign(row[np.argmax(np.abs(row))]) for row in loadings[:components]]
    factors = scores[:, :components] * signs * np.sqrt(len(rest) - 1)
    index = data.index if isinstance(data, pd.DataFrame) else table.dates
    frame = pd.DataFrame(np.hstack([table.values[:, kept], factors]), index, [*keep, *names])
    shares = singular**2 / np.sum(singular**2)
    frame.attrs["variance_explained"] = dict(zip(names, shares[:components].tolist(), strict=True))
    return frame
