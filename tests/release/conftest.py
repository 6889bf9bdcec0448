import json
import tarfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from release import later_programs, listing, programs


class Release(SimpleNamespace):
    """What `write.py` kept. An output may gain variables, attributes and columns, and lose none."""

    def assert_layout(self, name, output):
        found = listing.layout(output)
        for key, pinned in self.layouts[name].items():
            if key.endswith("/incomplete") and key not in found:  # The draws have become complete.
                continue
            assert key in found, f"{name} has lost {key}"
            assert found[key]["dims"] == pinned["dims"], f"{name}: {key}"
            assert set(found[key]["attrs"]) >= set(pinned["attrs"]), f"{name}: {key}"

    def assert_numbers(self, name, output):
        self.assert_layout(name, output)
        found = listing.arrays(output)
        keys = [key for key in self.layouts[name] if "/" in key]
        assert keys
        for key in keys:
            pinned = self.numbers[f"{name}: {key}"]
            if pinned.dtype.kind == "f":
                np.testing.assert_allclose(found[key], pinned, 1e-8, 1e-11, err_msg=f"{name}: {key}")
            else:
                np.testing.assert_array_equal(found[key], pinned, err_msg=f"{name}: {key}")


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    found = {}
    for commit, own in {"1e9f590": programs, "fdf88e0": later_programs}.items():
        folder = tmp_path_factory.mktemp(commit)
        with tarfile.open(Path(__file__).with_name(f"{commit}.tar.xz")) as archive:
            archive.extractall(folder, **{"filter": "data"} if hasattr(tarfile, "data_filter") else {})
        with np.load(folder / "numbers.npz") as numbers:
            record = json.loads((folder / "record.json").read_text("utf-8"))
            found[commit] = Release(folder=folder, programs=own, numbers=dict(numbers), **record)
    return found


@pytest.fixture
def commit():
    """Unless a test names another."""
    return "1e9f590"


@pytest.fixture
def release(releases, commit):
    return releases[commit]
