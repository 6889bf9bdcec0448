"""Convert the origins that an earlier release wrote, once it is shown that the same functions made them.

Format 1 knew functions by digests of their code. A digest overlooks a setting in a class, and changes with
any edit and with Python's version. So unless a function is one of ours with plain arguments and the same
digest, two origins are fitted again with their seeds. If the forecasts are the stored ones, the function is
accepted whatever its digest. If not, the random streams may have changed, so a function with the same digest
need only agree within Monte Carlo error.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...builders.recipe import ConjugateRecipe
from ...kinds import Floats
from ...sampling.settings import DRAWS
from ..folder import DAMAGE, Folder, Manifest, probe_arrays
from ..origin import fitting
from ..plan import BacktestPlan, affordable
from ..postprocessing import Probe
from ..traits import estimate
from .fingerprint import fingerprint, is_plain

_DIGESTS = "format_1"  # The manifest keeps them, for the models that only a later run names.
_QUARTILES = [24, 49, 74]
_NUMBERS_AND_NAMES = re.compile(r"""\[.*?\]|(?<!\w)'.*?'|".*?"|[-+]?\d[\d.,]*(e[-+]?\d+)?""")

Arrays = Mapping[str, Floats]


class _Part(NamedTuple):
    """A model's function, or all post-processors."""

    name: str
    forecasts: slice
    same_digest: bool
    plain: bool


def converted_manifest(folder: Folder, plan: BacktestPlan, manifest: Manifest) -> Manifest:
    """The manifest in today's format. One of format 1 takes the plan's settings if their digests agree."""
    if manifest["format"] > 1:
        return manifest
    if changed := _changed_settings(manifest["settings"], plan):
        folder.refuse(changed)
    digests = {name: manifest.get(name, {}) for name in ("models", "exact")}
    digests["postprocess"] = manifest["settings"]["postprocess"]
    return {"settings": plan.settings(), _DIGESTS: digests}


def convert_origins(folder: Folder, plan: BacktestPlan, manifest: Manifest) -> None:
    """Convert the files of the plan's models, or refuse the plan. Its settings must be the folder's."""
    old = {model: _old_origins(folder, model) for model in plan.models}
    for model, origins in old.items():
        unproved = {row: arrays for row, arrays in origins.items() if "traits" not in arrays}
        if unproved and (name := _changed_part(plan, model, unproved, manifest.get(_DIGESTS, {}))):
            raise ValueError(
                f"The folder {folder.path} holds a backtest with other {name}, or so it seems: an earlier "
                "release wrote it, which knew functions by their code. If you have only edited the code or "
                "changed Python, resume once as you ran it then. Otherwise choose another folder."
            )
    for model, origins in old.items():
        _convert(folder, plan, model, origins)


def _old_origins(folder: Folder, model: str) -> dict[int, Arrays]:
    """Their arrays, without the large ones of warm starts. `Folder.read` will report a damaged file."""
    origins: dict[int, Arrays] = {}
    for row, path in folder.files(model).items():
        with suppress(*DAMAGE), path.open("rb") as file, np.load(file) as stored:
            if "notices" not in stored:
                origins[row] = {name: values for name, values in stored.items() if "." not in name}
    return origins


def _convert(folder: Folder, plan: BacktestPlan, model: str, origins: Mapping[int, Arrays]) -> None:
    """Add to each file what it lacks."""
    unproved = [row for row, arrays in origins.items() if "traits" not in arrays]
    traits = {row: plan.traits(model, row) for row in affordable(unproved)}
    for row in sorted(origins, reverse=True):  # The probe first, in case this is cut short.
        stored = origins[row]
        added: dict[str, ArrayLike] = {
            "explosive_effect": np.nan * stored["crps"],
            "notices": json.dumps([_notice(*old) for old in json.loads(str(stored.get("warnings", "[]")))]),
            "traits": json.dumps(traits.get(row, {})),
        }
        if plan.postprocess and row == max(unproved, default=None):
            with fitting(plan.sample_kwargs):
                idata = plan.short_fit(model, row, plan.keeps_paths(model))
                added |= probe_arrays(Probe.of(idata, plan.postprocess))
        folder.complete(model, row, added)


def _notice(message: str, classes: list[str], filename: str, line: int) -> list[object]:
    """The place that raised a warning was not stored, so its first words stand in for that."""
    words = _NUMBERS_AND_NAMES.sub("#", message).split()[:8]
    return [message, classes, filename, line, " ".join(words)]


def _changed_settings(stored: Mapping[str, str], plan: BacktestPlan) -> list[str]:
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


def _changed_part(
    plan: BacktestPlan, model: str, origins: Mapping[int, Arrays], digests: Manifest
) -> str | None:
    """The name of the function that did not make these origins, if any."""
    function, processors = plan.models[model], list(plan.postprocess.items())
    if len(origins[min(origins)]["crps"]) != 1 + len(processors):
        return "postprocess"
    exact = model in digests.get("exact", {})
    same_model = digests.get("exact" if exact else "models", {}).get(model) == fingerprint(
        function, exact=exact
    )
    same_processors = digests.get("postprocess") == fingerprint(processors)
    parts = [
        _Part(f"models[{model!r}]", slice(1), same_model, is_plain(function)),
        _Part("postprocess", slice(1, None), same_processors, is_plain(processors)),
    ]
    if not (doubtful := [part for part in parts if not (part.same_digest and part.plain)]):
        return None
    cold = [row for row in origins if plan.starts_afresh(row)] or list(origins)
    for row in {min(cold), max(cold)}:
        if part := _contradicted(plan, model, row, origins[row], doubtful):
            return part.name
    return None


def _contradicted(
    plan: BacktestPlan, model: str, row: int, stored: Arrays, parts: list[_Part]
) -> _Part | None:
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
