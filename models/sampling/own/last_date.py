"""The result of a user's model under ``keep_paths=False``."""

import numpy as np
import xarray as xr

from ...compat import Result, groups_of, make_result
from ...components.increments.law import PREFIX, from_settings
from ...results.components import LAST_DATE, Description, descriptions


def with_last_date(result: Result) -> Result:
    """The posterior keeps one date, whose innovation stands for the whole walk, as forecasts need."""
    groups, dated = groups_of(result), [about for about in descriptions(result) if about.time]
    posterior = groups["posterior"].drop_dims([f"{about.name}_row" for about in dated], errors="ignore")
    last = posterior.isel({about.time: [-1] for about in dated}).copy(deep=True)
    for about in dated:
        if about.drift and about.innovations:
            last[about.innovations].data[:] = _one_step(posterior, about)
    return make_result(groups | {"posterior": last.assign_attrs({LAST_DATE: 1})})


def _one_step(posterior: xr.Dataset, about: Description) -> np.ndarray:
    names = {f"{PREFIX}_{key}": name for key, name in (about.parameters or {}).items()}
    innovations = posterior[about.innovations].to_numpy()
    psi = from_settings(about.increments).psi(lambda key: posterior[names[key]].to_numpy())
    variance = psi * np.ones((1, 1, *innovations.shape[2:]))
    variance[:, :, 0] += about.initial_variance
    walk = np.einsum("cdt...,cdt...->cd...", *np.broadcast_arrays(np.sqrt(variance), innovations))[:, :, None]
    last = (psi * np.ones_like(variance))[:, :, -1:] + about.initial_variance
    return walk / np.sqrt(last)
