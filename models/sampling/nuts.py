"""NUTS on the same graph."""

from collections.abc import Mapping, Sequence
from functools import partial

import pymc as pm
import pytensor
import xarray as xr

from ..checks import check_count, check_number
from ..compat import Result, groups_of, nuts_arguments
from ..gibbs.jit import INTERPRETED
from ..notices import SamplingWarning, warn
from .processes import chain_context
from .settings import Settings

# The options that PyMC's NUTS and nutpie share, so that a call means the same whichever is installed.
_CHECKS = {"target_accept": partial(check_number, upper=1.0), "max_treedepth": partial(check_count, least=1)}


def check_nuts(nuts: object) -> None:
    if not isinstance(nuts, Mapping):
        raise TypeError(f"nuts must be a dict, such as {{'target_accept': 0.95}}; got {nuts!r}.")
    if unknown := [key for key in nuts if key not in _CHECKS]:
        raise ValueError(
            f"nuts cannot hold {unknown}; it takes {list(_CHECKS)}. For other options, call pm.sample and "
            "then models.as_result."
        )
    for key, value in nuts.items():
        _CHECKS[key](value, f"nuts[{key!r}]")


def refuse_unused_nuts(settings: Settings) -> None:
    """For a run in which NUTS takes no part."""
    if settings.nuts:
        raise ValueError(
            "nuts= has no effect, because NUTS samples none of this model's variables. Leave it out, or pass "
            "method='nuts' to sample them all by NUTS."
        )


def nuts_options(settings: Settings) -> dict[str, float]:
    return {"target_accept": 0.9, **(settings.nuts or {})}


def run_nuts(model: pm.Model, settings: Settings, kept: Sequence[str] = ()) -> Result:
    """Thinned draws of the free variables and of the Deterministics `kept`, by nutpie where it can run."""
    if model.discrete_value_vars:
        names = [variable.name for variable in model.discrete_value_vars]
        raise ValueError(
            f"NUTS cannot sample SpikeAndSlab or other discrete variables, here {names}. Use method='gibbs', "
            "or in place of that prior NMIG or SSVS, whose spikes are normal."
        )
    options = settings._replace(method="nuts").options()
    draws, thin = options.pop("draws"), options.pop("thin")
    # nutpie needs Numba, and so does PyMC 6's default backend.
    backend = pytensor.config.change_flags(**{"linker": "cvm"} if INTERPRETED else {})
    trace = backend(pm.sample)(
        draws * thin,
        model=model,
        var_names=[variable.name for variable in model.free_RVs] + list(kept),
        compute_convergence_checks=False,
        mp_ctx=chain_context(),
        **nuts_arguments(nuts_options(settings), options["cores"], allow_nutpie=not INTERPRETED),
        **options,
    )
    warn_if_diverged(
        trace,
        settings,
        "Heavy tails and sharp spikes do that. Use method='gibbs', or under NUTS a milder prior: "
        "RegularizedHorseshoe or Lasso.",
    )
    return trace.isel(draw=slice(thin - 1, None, thin)) if thin > 1 else trace


def warn_if_diverged(trace: Result, settings: Settings, advice: str) -> None:
    diverging = groups_of(trace).get("sample_stats", xr.Dataset()).get("diverging")
    if diverging is not None and diverging.any():
        share = f"{int(diverging.sum())} of {diverging.size}"
        if (accept := nuts_options(settings)["target_accept"]) < 0.99:
            advice += f" Smaller steps may help: nuts={{'target_accept': {0.95 if accept < 0.95 else 0.99}}}."
        warn(SamplingWarning, f"NUTS diverged in {share} draws, so they may be biased. {advice}")
