"""The code in the README and the tutorial runs, and so does every example."""

import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest

from shrinkzoo import models
from support import ROOT

EXAMPLES = sorted(
    str(path.relative_to(ROOT))
    for path in ROOT.glob("examples/**/*.py")
    if "__main__" in path.read_text("utf-8")
)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_code_of_a_page_runs(page, monkeypatch):
    sample, short = models.sample, {"draws": 50, "tune": 50, "thin": 1, "chains": 2}
    monkeypatch.setattr(models, "sample", lambda *args, **options: sample(*args, **options | short))
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)
    assert blocks
    names = {}
    for number, block in enumerate(blocks, start=1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)


@pytest.mark.parametrize("script", EXAMPLES)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    # In this process, so that imports and compiled kernels are shared.
    path = ROOT / script
    monkeypatch.setattr(sys, "argv", [str(path), "--quick", "--output", str(tmp_path / "output")])
    monkeypatch.syspath_prepend(path.parent)
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out.strip()
