"""NUTS on the same graph."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import pymc as pm
import pytensor
import xarray as xr

from ..compat import Result, groups_of
from ..gibbs.jit import INTERPRETED
from ..notices import SamplingWarning, warn


def run_nuts(model: pm.Model, *, draws: int, thin: int, kept: Sequence[str] = (), **options: Any) -> Result:
    """Thinned draws of the free variables and of the Deterministics `kept`, by nutpie if it is installed."""
    if model.discrete_value_vars:
        names = [variable.name for variable in model.discrete_value_vars]
        raise ValueError(
            f"NUTS cannot sample SpikeAndSlab or other discrete variables, here {names}. Use method='gibbs', "
            "or in place of that prior NMIG or SSVS, whose spikes are normal."
        )
    # nutpie needs Numba, and so does PyMC 6's default backend.
    backend = pytensor.config.change_flags(**{"linker": "cvm"} if INTERPRETED else {})
    trace = backend(pm.sample)(
        draws * thin,
        model=model,
        nuts_sampler="nutpie" if find_spec("nutpie") and not INTERPRETED else "pymc",
        target_accept=0.9,
        var_names=[variable.name for variable in model.free_RVs] + list(kept),
        compute_convergence_checks=False,
        **options,
    )
    warn_if_diverged(
        trace,
        "Heavy tails and sharp spikes do that. Use method='gibbs', or under NUTS a milder prior: "
        "RegularizedHorseshoe or Lasso.",
    )
    return trace.isel(draw=slice(thin - 1, None, thin)) if thin > 1 else trace


def warn_if_diverged(trace: Result, advice: str) -> None:
    diverging = groups_of(trace).get("sample_stats", xr.Dataset()).get("diverging")
    if diverging is not None and diverging.any():
        share = f"{int(diverging.sum())} of {diverging.size}"
        warn(SamplingWarning, f"NUTS diverged in {share} draws, so they may be biased. {advice}")
