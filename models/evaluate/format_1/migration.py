"""Bring a folder of format 1 to the present format, one model at a time.

Such a folder knows its functions by digests of their code. A digest overlooks a setting in a class, and
changes with any edit and with Python's version. So unless a function is one of ours with plain arguments, two
origins are fitted again with their seeds. If the forecasts are the stored ones, the function is accepted
whatever its digest. Other forecasts may only mean that the random streams have changed, so a function whose
digest is unchanged need only agree within Monte Carlo error.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...builders.recipe import ConjugateRecipe
from ...kinds import Floats
from ...sampling.settings import DRAWS
from ..folder import FORMAT, Finished, Folder
from ..origin import fitting
from ..plan import Plan, affordable
from ..postprocessing import Probe
from ..traits import estimate
from .fingerprint import fingerprint, is_plain

_KEY = "format_1"
_QUARTILES = [24, 49, 74]

Arrays = Mapping[str, Floats]


class _Part(NamedTuple):
    """A model's function, or all post-processors."""

    name: str
    forecasts: slice
    same_digest: bool
    plain: bool


def changed_settings(stored: Mapping[str, str], plan: Plan) -> list[str]:
    """Those whose digests differ. Post-processors are judged with each model."""
    table, rows = plan.windows.table, plan.windows.rows
    settings = {name: getattr(plan, name) for name in ("horizons", "variables", "exog", "drop_explosive")} | {
        "data": (np.where(np.isnan(table.values), np.nan, table.values), table.names, table.time),
        "window": plan.windows.window,
        "sample_kwargs": {"keep_paths": plan.horizons[0] < 1, **plan.sample_kwargs},
        "warm starts (warm_tune, cold_every, first_origin or step)": plan.warm_tune is not None
        and (plan.warm_tune, plan.cold_every, rows.start, rows.step),
        "random_seed": plan.seed,
    }
    if plan.windows.lags:
        settings["publication_lags"] = list(plan.windows.lags.items())
    digests = {name: fingerprint(value) for name, value in settings.items()}
    changed = [name for name in {**digests, **stored} if digests.get(name) != stored.get(name)]
    has_any = stored["postprocess"] != fingerprint([])
    return [name for name in changed if name != "postprocess" or has_any != bool(plan.postprocess)]


def digests_in(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """What the new manifest must keep, for the models that only a later run names."""
    if manifest.get("format", FORMAT) < FORMAT:
        functions = {"models": manifest["models"], "exact": manifest.get("exact", {})}
        return {_KEY: functions | {"postprocess": manifest["settings"]["postprocess"]}}
    return {_KEY: manifest[_KEY]} if _KEY in manifest else {}


def migrate(
    folder: Folder, plan: Plan, finished: Mapping[str, dict[int, Finished]], digests: Mapping[str, Any]
) -> None:
    """Give the origins that have none the traits of the plan's functions, if those made them."""
    old = {
        model: {row: outcome.arrays for row, (outcome, _) in origins.items() if outcome.traits is None}
        for model, origins in finished.items()
    }
    old = {model: origins for model, origins in old.items() if origins}
    for model, origins in old.items():
        if name := _changed_part(plan, model, origins, digests.get(_KEY, {})):
            raise ValueError(
                f"The folder {folder.path} holds a backtest with other {name}, or so it seems: an earlier "
                "release wrote it, which knew functions by their code. If you have only edited the code or "
                "changed Python, resume once as you ran it then. Otherwise choose another folder."
            )
    for model, origins in old.items():
        traits = {row: plan.traits(model, row) for row in affordable(origins)}
        probes = {max(origins): _probe(plan, model, max(origins))} if plan.postprocess else {}
        for row in sorted(origins, reverse=True):  # The probe first, in case this is cut short.
            added: dict[str, Any] = {"traits": traits.get(row, {}), "probe": probes.get(row)}
            folder.amend(model, row, **added)
            outcome, notices = finished[model][row]
            finished[model][row] = outcome._replace(**added), notices


def _probe(plan: Plan, model: str, row: int) -> Probe:
    with fitting(plan.sample_kwargs):
        return Probe.of(plan.short_fit(model, row, plan.keeps_paths(model)), plan.postprocess)


def _changed_part(
    plan: Plan, model: str, origins: Mapping[int, Arrays], digests: Mapping[str, Any]
) -> str | None:
    function, processors = plan.models[model], list(plan.postprocess.items())
    if len(origins[min(origins)]["crps"]) != 1 + len(processors):
        return "postprocess"
    exact = fingerprint(function, exact=True)
    stored = digests.get("models", {}).get(model), digests.get("exact", {}).get(model, exact)
    parts = [
        _Part(f"models[{model!r}]", slice(1), stored == (fingerprint(function), exact), is_plain(function)),
        _Part(
            "postprocess",
            slice(1, None),
            digests.get("postprocess") == fingerprint(processors),
            is_plain(processors),
        ),
    ]
    if not (doubtful := [part for part in parts if not (part.same_digest and part.plain)]):
        return None
    cold = [row for row in origins if plan.starts_afresh(row)] or list(origins)
    for row in {min(cold), max(cold)}:
        if part := _contradicted(plan, model, row, origins[row], doubtful):
            return part.name
    return None


def _contradicted(plan: Plan, model: str, row: int, stored: Arrays, parts: list[_Part]) -> _Part | None:
    """The first part that a new fit of this origin speaks against."""
    job = plan.job((model, row), None, plan.keeps_paths(model))
    new, again = job().arrays, cache(lambda: job().arrays)
    horizon = min(int(np.searchsorted(plan.horizons, 1)), len(plan.horizons) - 1)
    agree = partial(_agree, horizon=horizon)
    # Log scores have been corrected since under some models. Where they have not, they show the variances.
    names = ["forecast_mean", *["log_score"] * agree(stored, new, ["log_score"], slice(1))]
    # A chain may take another course in another release or on another machine, but exact draws do not.
    recipe = getattr(plan.build(model, row), "_shrinkzoo", None)
    same_draws = isinstance(recipe, ConjugateRecipe) and not recipe.hierarchy
    same_draws = same_draws or agree(stored, new, names, slice(1))
    draws = plan.sample_kwargs.get("draws", DRAWS) * plan.sample_kwargs.get("chains", 4)
    for part in parts:
        if agree(stored, new, names, part.forecasts):
            continue
        if not part.same_digest:
            return part
        one, other = (estimate(_quartiles(own, part.forecasts, horizon), draws) for own in (stored, new))
        if (same_draws or not one.agrees(other)) and agree(new, again(), names, part.forecasts):
            return part
    return None


def _quartiles(arrays: Arrays, forecasts: slice, horizon: int) -> Floats:
    return np.moveaxis(arrays["forecast_quantile"][forecasts, horizon][..., _QUARTILES], -1, 0)


def _agree(one: Arrays, other: Arrays, names: list[str], forecasts: slice, horizon: int) -> bool:
    """Whether these are the same forecasts, but for rounding."""
    low, _, high = _quartiles(one, forecasts, horizon)
    slack = {"forecast_mean": 1e-4 * np.nan_to_num(high - low), "log_score": 1e-4}
    return all(
        np.allclose(one[name][forecasts, horizon], other[name][forecasts, horizon], 0, slack[name], True)
        for name in names
    )
