"""The share of sparse draws in which each coefficient survives."""

import pandas as pd
import xarray as xr

from ..models.compat import Result, get_group
from ..models.results.reader import SPARSE, CoefficientSet, sparsified
from ..models.results.reading import find_reader


def inclusion_probabilities(idata: Result, *, var_name: str | None = None) -> pd.DataFrame:
    """The probability that each coefficient's constant part, and its drift, is not negligible.

    This is the share of sparse draws that keep the term. It is not the probability that the term differs from
    zero, because sparsification also removes terms that are merely small. For that probability, fit under
    ``models.SpikeAndSlab`` and call ``models.summary(idata, probabilities="exact")``.

    Parameters
    ----------
    idata : InferenceData or DataTree
        A result that `project`, `savs` or `graphical_lasso` has been run on.
    var_name : str, optional
        Which sparsified variable to summarise; the coefficients by default. ``"precision"`` gives the
        probability that the link between two variables' errors, given the others, is not negligible.

    Returns
    -------
    DataFrame
        One row a coefficient, with the column ``constant`` and, in a TVP model, ``drift``. Under
        ``own_lag_mean``, ``constant`` is that of the difference from the column ``prior_mean``. For a
        precision matrix, one row and one column a variable.

    Examples
    --------
    >>> table = sparsify.inclusion_probabilities(sparsify.savs(idata))
    >>> table.query("drift > 0.5")
    """
    reader = find_reader(idata)
    sparse = reader.group(SPARSE) if reader else get_group(idata, SPARSE)
    names, matrices = sparsified(sparse), sparsified(sparse, "graphical_lasso_variables")
    sets = reader.coefficients if reader else []
    if reader and (chosen := [own for own in sets if own.level in names and var_name in (None, own.name)]):
        named = var_name is None and len(sets) > 1
        table = pd.concat([_of_set(sparse, own, named) for own in chosen])
        table = table.fillna(0.0)  # A constant coefficient never drifts.
        return table if reader.prior_mean is None else table.assign(prior_mean=reader.prior_mean)
    if var_name is None:
        var_name = _only_coefficients(names, matrices)
    if var_name not in names:
        raise ValueError(f"var_name={var_name!r} has not been sparsified; these have: {names}.")
    share = _share(sparse[var_name].transpose(..., "series_2", missing_dims="ignore"))
    if var_name in matrices:
        rows, columns = (sparse.get_index(dim) for dim in share.index.names)
        return pd.DataFrame(share.to_numpy().reshape(len(rows), -1), rows, columns)
    return share.to_frame("drift" if var_name == "sqrt_theta" else "constant")


def _of_set(sparse: xr.Dataset, coefficients: CoefficientSet, named: bool) -> pd.DataFrame:
    shares = [
        _share(sparse[part].transpose(..., *coefficients.dims)).to_numpy() for part in coefficients.parts
    ]
    columns = dict(zip(("constant", "drift"), shares, strict=False))
    return pd.DataFrame(columns, coefficients.labels(sparse, named=named))


def _only_coefficients(names: list[str], matrices: list[str]) -> str:
    """The one sparsified variable that is not a precision matrix."""
    coefficients = [name for name in names if name not in matrices]
    if not coefficients:
        raise ValueError(
            f"No coefficients have been sparsified. Call sparsify.savs(idata), or give var_name: {names}."
        )
    if len(coefficients) > 1:
        raise ValueError(f"Several variables have been sparsified. Give var_name, one of {names}.")
    return coefficients[0]


def _share(variable: xr.DataArray) -> pd.Series:
    share = (variable != 0).mean(["chain", "draw"])
    return share.to_series() if share.ndim else pd.Series([float(share)], index=[variable.name])
