"""The share of sparse draws in which each coefficient survives."""

import pandas as pd
import xarray as xr

from .compat import SPARSE, Result, get_group
from .components import Component, components_of, labels_of
from .group import sparsified
from .labels import fitted_labels, in_order, is_shrinkzoo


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
    sparse = get_group(idata, SPARSE)
    names = sparsified(sparse)
    if is_shrinkzoo(idata):
        sparse = in_order(sparse, SPARSE, fitted_labels(idata))
        sparse = sparse.transpose(..., "variable_2", missing_dims="ignore")
    matrices = sparsified(sparse, "graphical_lasso_variables")
    components = [c for c in components_of(idata) or () if c.level in names and var_name in (None, c.name)]
    if components:
        return _of_components(
            sparse, components, named=var_name is None and len(components_of(idata) or ()) > 1
        )
    if var_name is None:
        coefficients = [name for name in names if name not in matrices]
        if not coefficients:
            raise ValueError(
                f"No coefficients have been sparsified. Call sparsify.savs(idata), or give var_name: {names}."
            )
        if "beta0" in coefficients and is_shrinkzoo(idata):
            parts = {"constant": "beta0", "drift": "sqrt_theta"}
            table = pd.DataFrame({key: _share(sparse[name]) for key, name in parts.items() if name in sparse})
            means = get_group(idata, "constant_data").get("prior_mean")
            return table if means is None else table.assign(prior_mean=means.to_series())
        if len(coefficients) > 1:
            raise ValueError(f"Several variables have been sparsified. Give var_name, one of {names}.")
        var_name = coefficients[0]
    if var_name not in names:
        raise ValueError(f"var_name={var_name!r} has not been sparsified; these have: {names}.")
    share = _share(sparse[var_name])
    if var_name in matrices:
        rows, columns = (sparse.get_index(dim) for dim in share.index.names)
        return pd.DataFrame(share.to_numpy().reshape(len(rows), -1), rows, columns)
    return share.to_frame("drift" if var_name == "sqrt_theta" else "constant")


def _of_components(sparse: xr.Dataset, components: list[Component], named: bool) -> pd.DataFrame:
    tables = []
    for component in components:
        shares = (
            _share(sparse[part].transpose(..., *component.coefficient_dims)) for part in component.parts
        )
        columns = dict(zip(("constant", "drift"), map(pd.Series.to_numpy, shares), strict=False))
        tables.append(pd.DataFrame(columns, labels_of(component, sparse, named=named)))
    return pd.concat(tables).fillna(0.0)  # A constant coefficient never drifts.


def _share(variable: xr.DataArray) -> pd.Series:
    share = (variable != 0).mean(["chain", "draw"])
    return share.to_series() if share.ndim else pd.Series([float(share)], index=[variable.name])
