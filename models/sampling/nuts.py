"""NUTS on the same graph."""

import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import pymc as pm
import pytensor

from ..compat import Result, get_group
from ..gibbs.jit import INTERPRETED


def run_nuts(model: pm.Model, *, draws: int, thin: int, kept: Sequence[str] = (), **options: Any) -> Result:
    """Thinned draws of the free variables and of the Deterministics `kept`, by nutpie if it is installed."""
    if model.discrete_value_vars:
        raise ValueError(
            "NUTS cannot sample SpikeAndSlab, whose point mass cannot be summed out. Use method='gibbs', "
            "or NMIG or SSVS, whose spikes are normal."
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
    diverging = get_group(trace, "sample_stats")["diverging"]
    if diverging.any():
        warnings.warn(
            f"NUTS diverged in {int(diverging.sum())} of {diverging.size} draws, so they may be biased. "
            "Heavy tails and sharp spikes do that. Use method='gibbs', or under NUTS a milder prior: "
            "RegularizedHorseshoe or Lasso.",
            stacklevel=3,
        )
    return trace.isel(draw=slice(thin - 1, None, thin)) if thin > 1 else trace
