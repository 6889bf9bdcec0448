"""Take a folder for a run, or refuse it because its origins came from other data, settings or functions."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from filelock import Timeout

from ..notices import IncompleteWarning, warn
from ..periods import describe
from .folder import Finished, Folder
from .format_1.migration import convert_origins, converted_manifest
from .origin import fitting
from .plan import BacktestPlan, affordable
from .postprocessing import Probe
from .traits import Traits, differences, from_json

Origins = dict[str, dict[int, Finished]]
"""By model and row."""


@contextmanager
def resumed(folder: Folder, plan: BacktestPlan, *, any_seed: bool) -> Iterator[tuple[BacktestPlan, Origins]]:
    """The plan, with the folder's seed if any will do, and its models' finished origins.

    Until the context ends, no other run can take those models or change the settings.
    """
    with ExitStack() as locks:
        with folder.manifest_lock():
            manifest = folder.read_manifest()
            if manifest and any_seed:
                plan = replace(plan, seed=manifest["seed"])
            if manifest and folder.is_in_use():
                manifest = converted_manifest(folder, plan, manifest)
                if changed := differences(from_json(manifest["settings"]), plan.settings()):
                    folder.refuse(changed)
            else:
                manifest = {}
            for model in plan.models:
                _lock(locks, folder, model)
            with warnings.catch_warnings(action="ignore"):  # Each origin has stored its own warnings.
                convert_origins(folder, plan, manifest)
            finished = {model: folder.read(model, plan.windows.rows.step) for model in plan.models}
            with warnings.catch_warnings(action="ignore"):
                if changed := _changed_functions(plan, finished):
                    folder.refuse(changed)
            folder.write_manifest(manifest | {"seed": plan.seed, "settings": plan.settings()})
        yield plan, {model: _checked_origins(plan, model, own) for model, own in finished.items()}


def _lock(locks: ExitStack, folder: Folder, model: str) -> None:
    try:
        locks.enter_context(folder.model_lock(model))
    except Timeout:
        raise ValueError(
            f"Another backtest is running models[{model!r}] in the folder {folder.path}. Wait for it to end, "
            "or choose another folder."
        ) from None


def _changed_functions(plan: BacktestPlan, finished: Origins) -> list[str]:
    """Those that do not produce what they did at the finished origins."""
    changed = {}
    for model, origins in finished.items():
        stored = {row: outcome.traits for row, (outcome, _) in origins.items() if outcome.traits}
        if found := _first_change(plan, stored, partial(plan.traits, model)):
            changed[f"models[{model!r}]"] = found
        probes = {row: outcome.probe for row, (outcome, _) in origins.items() if outcome.probe}
        for name in plan.postprocess:
            stored = {row: probe.traits[name] for row, probe in probes.items() if probe.traits[name]}
            if found := _first_change(plan, stored, partial(_applied, plan, name, probes)):
                changed[f"postprocess[{name!r}]"] = found
    return [f"{name} ({found})" for name, found in changed.items()]


def _applied(plan: BacktestPlan, name: str, probes: Mapping[int, Probe], row: int) -> Traits:
    with fitting(plan.sample_kwargs):
        return probes[row].apply(name, plan.postprocess[name])


def _first_change(
    plan: BacktestPlan, stored: Mapping[int, Traits], produce: Callable[[int], Traits]
) -> str | None:
    """Say where a function's output differs from the stored one, apart from what is random in it."""
    random: set[str] = set()
    for row in affordable(stored):
        changed = differences(stored[row], now := produce(row))
        if set(changed) - random:
            random.update(differences(now, produce(row)))
        if changed := [name for name in changed if name not in random]:
            how = f"it differs in {'; '.join(changed[:3])}" if now else "it fails"
            return f"at {describe(plan.windows.table.dates, row)} {how}"
    return None


def _checked_origins(plan: BacktestPlan, model: str, origins: dict[int, Finished]) -> dict[int, Finished]:
    """All, unless every file with a probe is lost."""
    if origins and plan.postprocess and not any(outcome.probe for outcome, _ in origins.values()):
        warn(
            IncompleteWarning,
            f"The folder has lost the draws by which it recognises the post-processors of {model!r}, so that "
            "model's origins are run again.",
        )
        return {}
    return origins
