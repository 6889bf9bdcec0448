"""Helpers shared by the tests."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def shared_file(name):
    """Path of a data file that the project may not redistribute; skips the test where it is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here")
    return path
