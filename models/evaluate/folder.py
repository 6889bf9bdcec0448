"""The folder in which a backtest keeps its finished origins."""

import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from filelock import BaseFileLock, FileLock, Timeout
from numpy.typing import ArrayLike, NDArray

from ..notices import IncompleteWarning, warn
from ..replacing import PARTIAL, replacing, write_all
from .notices import Notice
from .origin import DIMS, Outcome
from .plan import name_digest
from .postprocessing import Probe
from .traits import from_json

FORMAT = 2
_MANIFEST = "backtest.json"
DAMAGE = (ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)

Manifest = dict[str, Any]
"""The contents of ``backtest.json``."""

Finished = tuple[Outcome, list[Notice]]
"""An origin, and the warnings of its fit."""


class Folder:
    """``backtest.json``, which says what the run is, and a subfolder a model with a file an origin."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        names = {item.name for item in self.path.glob("[!.]*") if item.suffix != PARTIAL}
        if self.path.is_file() or (names and _MANIFEST not in names):
            raise ValueError(f"folder={str(path)!r} is not empty and holds no backtest. Choose another.")
        self.read_manifest()  # A damaged one is refused before any work.

    def manifest_lock(self) -> BaseFileLock:
        """Held from reading the manifest until writing it."""
        self.path.mkdir(parents=True, exist_ok=True)
        return FileLock(self.path / ".lock")

    def model_lock(self, model: str) -> BaseFileLock:
        """Held throughout a run. It raises `Timeout` at once if another run holds it."""
        return FileLock(self.path / f".{self.subfolder(model).name}.lock", timeout=0)

    def is_in_use(self) -> bool:
        """Whether any origin is finished or any run is under way."""
        try:
            for path in self.path.glob(".*.lock"):
                with FileLock(path, timeout=0):
                    pass
        except Timeout:
            return True
        return any(self.path.glob("*/origin-*.npz"))

    def read_manifest(self) -> Manifest:
        """Empty in a new folder."""
        if not (path := self.path / _MANIFEST).exists():
            return {}
        try:
            manifest = json.loads(path.read_text(encoding="utf-8"))
            readable = manifest["format"] <= FORMAT and {"seed", "settings"} <= manifest.keys()
        except (ValueError, KeyError, TypeError):
            readable = False
        if not readable:
            raise ValueError(f"{path} is damaged or from another version. Choose another folder.")
        return manifest

    def write_manifest(self, manifest: Manifest) -> None:
        _write(self.path / _MANIFEST, json.dumps({**manifest, "format": FORMAT}, indent=1).encode())

    def refuse(self, changed: list[str]) -> NoReturn:
        """Say in what the stored backtest differs from the one that was asked for."""
        raise ValueError(
            f"The folder {self.path} holds a backtest with other {', '.join(changed)}. Choose another "
            "folder, or delete this one to start again."
        )

    def subfolder(self, model: str) -> Path:
        return self.path / f"{re.sub(r'[^A-Za-z0-9]+', '-', model)[:40]}-{name_digest(model)[:8]}"

    def files(self, model: str) -> dict[int, Path]:
        """The files of a model's origins, by their row of the data."""
        paths = {
            path.stem.removeprefix("origin-"): path for path in self.subfolder(model).glob("origin-*.npz")
        }
        return {int(row): path for row, path in paths.items() if row.isdecimal()}

    def read(self, model: str, step: int) -> dict[int, Finished]:
        """A model's finished origins by their row of the data, with the warm starts that are still needed."""
        finished: dict[int, Finished] = {}
        for row, path in sorted(self.files(model).items(), reverse=True):
            try:
                outcome, notices = _as_finished(_read(path))
            except DAMAGE:
                warn(IncompleteWarning, f"{path} is damaged, so that origin is run again.")
            else:
                finished[row] = outcome._replace(state=None) if row + step in finished else outcome, notices
        return finished

    def write(self, model: str, row: int, outcome: Outcome, notices: Sequence[Notice]) -> None:
        """Keep all of a finished origin in one file, so that no part is without the others."""
        arrays: dict[str, ArrayLike] = {
            **outcome.arrays,
            "notices": json.dumps(notices),
            "traits": json.dumps(outcome.traits),
        }
        if outcome.state is not None:
            arrays |= _encode(outcome.state, "state", "")
        if outcome.probe:
            arrays |= probe_arrays(outcome.probe)
        _write_arrays(self._file(model, row), arrays)

    def complete(self, model: str, row: int, arrays: Mapping[str, ArrayLike]) -> None:
        """Add to an origin's file those of the arrays that it lacks."""
        path = self._file(model, row)
        _write_arrays(path, {**arrays, **_read(path)})

    def _file(self, model: str, row: int) -> Path:
        return self.subfolder(model) / f"origin-{row:05d}.npz"


def probe_arrays(probe: Probe) -> dict[str, ArrayLike]:
    """A probe as a file holds it."""
    about: dict[str, ArrayLike] = {"probe_size": probe.size, "probe_traits": json.dumps(probe.traits)}
    return _encode(probe.groups, "probe", "probe.") | about


def _as_finished(arrays: Mapping[str, NDArray[Any]]) -> Finished:
    probe, traits = None, from_json(json.loads(str(arrays["traits"])))
    if "probe" in arrays:
        made = {name: from_json(own) for name, own in json.loads(str(arrays["probe_traits"])).items()}
        probe = Probe(_decode(arrays, "probe", "probe."), tuple(arrays["probe_size"].tolist()), made)
    state = _decode(arrays, "state", "") if "state" in arrays else None
    outcome = Outcome({name: arrays[name] for name in DIMS}, state, traits, probe)
    return outcome, [Notice(*fields) for fields in json.loads(str(arrays["notices"]))]


def _read(path: Path) -> dict[str, NDArray[Any]]:
    with path.open("rb") as file, np.load(file) as stored:
        return dict(stored)


def _write_arrays(path: Path, arrays: Mapping[str, ArrayLike]) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **arrays)
    _write(path, buffer.getvalue())


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        write_all(file, content)


def _encode(groups: Mapping[str, xr.Dataset], key: str, prefix: str) -> dict[str, ArrayLike]:
    """Each variable as an array, and under ``key`` their layout."""
    arrays: dict[str, ArrayLike] = {}
    layout = {}
    for group, dataset in groups.items():
        dims = {str(name): variable.dims for name, variable in dataset.variables.items()}
        layout[group] = {"dims": dims, "coords": list(dataset.coords), "attrs": dataset.attrs}
        for name in dims:
            values = dataset[name].to_numpy()
            arrays[f"{prefix}{group}.{name}"] = values.astype(str) if values.dtype.kind in "OT" else values
    return arrays | {key: json.dumps(layout, default=_as_json)}


def _as_json(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _decode(arrays: Mapping[str, NDArray[Any]], key: str, prefix: str) -> dict[str, xr.Dataset]:
    groups = {}
    for group, layout in json.loads(str(arrays[key])).items():
        variables = {name: (dims, arrays[f"{prefix}{group}.{name}"]) for name, dims in layout["dims"].items()}
        groups[group] = xr.Dataset(variables, attrs=layout["attrs"]).set_coords(layout["coords"])
    return groups
