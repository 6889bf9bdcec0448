"""The folder in which a backtest keeps its finished origins."""

import io
import json
import os
import re
import uuid
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .fingerprint import fingerprint
from .notices import Notice
from .origin import DIMS, Outcome

_FORMAT = 1
_MANIFEST = "backtest.json"
_UNFINISHED = ".partial"


class Folder:
    """``backtest.json``, which says what the run is, and a subfolder a model with a file an origin."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.manifest: dict[str, Any] = {}
        if (self.path / _MANIFEST).exists():
            try:
                self.manifest = json.loads((self.path / _MANIFEST).read_text(encoding="utf-8"))
                readable = self.manifest["format"] == _FORMAT
            except (ValueError, KeyError, TypeError):
                readable = False
            if not readable:
                raise ValueError(
                    f"{self.path / _MANIFEST} is damaged or from another version. Choose another folder."
                )
        elif self.path.is_file() or any(item.suffix != _UNFINISHED for item in self.path.glob("[!.]*")):
            raise ValueError(f"folder={str(path)!r} is not empty and holds no backtest. Choose another.")

    @property
    def seed(self) -> int | None:
        """The seed of the run that this folder holds, if any."""
        return self.manifest.get("seed")

    def claim(self, settings: Mapping[str, Any], models: Mapping[str, Any], seed: int) -> None:
        """Record the run, or refuse if finished origins came from another. Models may be added."""
        digests = {
            name: fingerprint(value) for name, value in (dict(settings) | {"random_seed": seed}).items()
        }
        recipes = {name: fingerprint(build) for name, build in models.items()}
        exact = {name: fingerprint(build, exact=True) for name, build in models.items()}
        known = exact | self.manifest.get("exact", {})
        finished = {
            name: digest
            for name, digest in self.manifest.get("models", {}).items()
            if any(self._subfolder(name).glob("*.npz"))
        }
        if finished:
            stored = self.manifest["settings"]
            changed = [name for name in digests | stored if digests.get(name) != stored.get(name)]
            changed += [
                f"models[{name!r}]"
                for name in recipes
                if name in finished and (finished[name], known[name]) != (recipes[name], exact[name])
            ]
            if changed:
                raise ValueError(
                    f"The folder {self.path} holds a backtest with other {', '.join(changed)}. Choose "
                    "another folder, or delete this one to start again."
                )
        self.manifest = {"format": _FORMAT, "seed": seed, "settings": digests, "models": finished | recipes}
        self.manifest["exact"] = known | exact
        _write(self.path / _MANIFEST, json.dumps(self.manifest, indent=1).encode())

    def read(self, model: str, row: int) -> tuple[Outcome, list[Notice]] | None:
        """A finished origin, named by its row of the data, and its warnings."""
        path = self._file(model, row)
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file) as stored:
                state = _decode_state(stored) if "state" in stored else None
                # Earlier releases kept neither the effect of explosive draws nor the warnings.
                arrays = {"explosive_effect": np.nan * stored["crps"], "warnings": np.array("[]"), **stored}
                notices = [Notice(*fields) for fields in json.loads(arrays["warnings"].item())]
                return Outcome({name: arrays[name] for name in DIMS}, state), notices
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
            warnings.warn(f"{path} is damaged, so that origin is run again.", stacklevel=2)
            return None

    def write(self, model: str, row: int, outcome: Outcome, notices: Sequence[Notice]) -> None:
        """Keep a finished origin and its warm start in one file, so that neither is without the other."""
        buffer = io.BytesIO()
        state = {} if outcome.state is None else _encode_state(outcome.state)
        np.savez(buffer, allow_pickle=False, warnings=json.dumps(notices), **outcome.arrays, **state)
        _write(self._file(model, row), buffer.getvalue())

    def _subfolder(self, model: str) -> Path:
        return self.path / f"{re.sub(r'[^A-Za-z0-9]+', '-', model)[:40]}-{fingerprint(model)[:8]}"

    def _file(self, model: str, row: int) -> Path:
        return self._subfolder(model) / f"origin-{row:05d}.npz"


def _write(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(uuid.uuid4().hex + _UNFINISHED)
    try:
        with unfinished.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _encode_state(state: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    layout = {}
    for group, dataset in state.items():
        dims = {str(name): variable.dims for name, variable in dataset.variables.items()}
        layout[group] = {"dims": dims, "coords": list(dataset.coords), "attrs": dataset.attrs}
        for name in dims:
            values = dataset[name].to_numpy()
            arrays[f"{group}.{name}"] = values.astype(str) if values.dtype.kind in "OT" else values
    return arrays | {"state": json.dumps(layout, default=lambda value: np.asarray(value).tolist())}


def _decode_state(stored: Any) -> dict[str, xr.Dataset]:
    state = {}
    for group, layout in json.loads(stored["state"].item()).items():
        variables = {name: (dims, stored[f"{group}.{name}"]) for name, dims in layout["dims"].items()}
        state[group] = xr.Dataset(variables, attrs=layout["attrs"]).set_coords(layout["coords"])
    return state
