"""Write what tests/release compares against. It runs under a released commit only.

git worktree add ../release fdf88e0
python -m pip install --editable ../release
PYTHONPATH=tests python tests/release/write.py fdf88e0
"""

import importlib
import json
import platform
import subprocess
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
from release import listing

from shrinkzoo import models
from shrinkzoo.models.evaluate.fingerprint import fingerprint

PROGRAMS = {"1e9f590": "release.programs", "fdf88e0": "release.later_programs"}
HERE = Path(__file__).parent


def released_tree(release):
    """The clone from which shrinkzoo was imported, if it is the release, unedited."""
    root = Path(models.__file__).resolve().parents[1]
    commit, edits = (
        subprocess.run(["git", "-C", root, *command], capture_output=True, text=True).stdout
        for command in (["rev-parse", "HEAD"], ["status", "--porcelain"])
    )
    if not commit.startswith(release) or edits:
        sys.exit(f"shrinkzoo comes from {root}, which is not a clean checkout of {release}.")
    return root


def write_results(programs, folder):
    record = {"python": platform.python_version(), "layouts": {}, "digests": {}}
    numbers = {}

    def note(name, output, *, with_numbers):
        record["layouts"][name] = listing.layout(output)
        if with_numbers:
            numbers.update({f"{name}: {key}": values for key, values in listing.arrays(output).items()})

    def note_calls(case, calls, *, with_numbers):
        for name, call in calls.items():
            note(f"{case}, {name}", call(), with_numbers=with_numbers)

    for case, fit in programs.FITS.items():
        idata = fit.sparsify(fit.sample()) if fit.sparse else fit.sample()
        models.save(idata, folder / f"{case}.nc")
        note(case, idata, with_numbers=False)
        record["digests"][case] = listing.digests(idata)
        note_calls(case, programs.of_a_fit(fit, idata), with_numbers=True)
        note_calls(case, programs.drawn_from_a_fit(fit, idata), with_numbers=False)
        numbers[f"{case}, next date"] = programs.next_date(fit, idata)
    for case, backtest in programs.BACKTESTS.items():
        result = backtest(folder=folder / case, workers=1, random_seed=1)
        assert not result["failure"].str.len().any()
        note(case, result, with_numbers=True)
        if case == "plain":
            result.to_netcdf(folder / "backtest.nc", engine="h5netcdf")
            note_calls(case, programs.of_a_backtest(result), with_numbers=True)
            note_calls(case, programs.tests_of_a_backtest(result), with_numbers=False)
    note_calls("other", programs.OTHERS, with_numbers=False)
    record["fingerprints"] = {name: fingerprint(value) for name, value in programs.IN_BACKTESTS.items()}
    np.savez(folder / "numbers.npz", **numbers)
    (folder / "record.json").write_text(json.dumps(record), "utf-8")


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main(release):
    listed = {"names": listing.interface(), "flags": listing.flags(released_tree(release))}
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        + "\n}"
        for section, rows in listed.items()
    ]
    (HERE / f"{release}.json").write_text("{" + ",\n".join(sections) + "}\n", "utf-8")
    warnings.simplefilter("ignore")  # The chains are short.
    with tempfile.TemporaryDirectory() as folder:
        write_results(importlib.import_module(PROGRAMS[release]), Path(folder))
        # Most of a small netCDF file is padding.
        with tarfile.open(HERE / f"{release}.tar.xz", "w:xz") as archive:
            archive.add(folder, ".", filter=anonymous)


if __name__ == "__main__":
    main(sys.argv[1])
