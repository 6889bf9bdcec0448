"""The code in the README, the tutorial and the examples runs, and the gallery and reference are complete."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from shrinkzoo import models, sparsify
from support import ROOT
from support.fits import may_explode, short_runs
from support.gaps import takes_gaps

EXAMPLES = sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("examples/*.py"))
PAGES = ["tutorial", "levels", "own-models", "loo", "conditions", "gaps", "shocks", "breaks"]
# Short chains leave many dates to refit, so these pages get a short sample.
REFITTING, DATES = ("docs/tutorial.md", "docs/loo.md"), 60
# Its 16 fits of 50 draws warn of explosive draws for about one seed in five.
MARKS = {"examples/forecast_comparison.py": may_explode}
GALLERY = (ROOT / "docs" / "gallery.md").read_text("utf-8")

pytestmark = [short_runs, takes_gaps]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_the_code_of_a_page_runs(page, monkeypatch):
    if (download := ROOT.parent / "shared/data/fred-qd-2026.csv").exists():
        lines = download.read_text("utf-8").splitlines(keepends=True)
        Path("current.csv").write_text("".join(lines[:3] + lines[-DATES:]), "utf-8")
    if page in REFITTING:
        us_macro = models.datasets.us_macro
        monkeypatch.setattr(models.datasets, "us_macro", lambda **options: us_macro(**options)[-DATES:])
    sample, short = models.sample, {"draws": 50, "tune": 50, "thin": 1, "chains": 2}
    monkeypatch.setattr(models, "sample", lambda *args, **options: sample(*args, **options | short))
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)
    assert blocks
    names = {}
    for number, block in enumerate(blocks, start=1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)


@pytest.mark.parametrize("script", [pytest.param(name, marks=MARKS.get(name, ())) for name in EXAMPLES])
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    # In this process, so that imports and compiled kernels are shared.
    path = ROOT / script
    monkeypatch.setattr(sys, "argv", [str(path), "--quick", "--output", str(tmp_path / "output")])
    monkeypatch.syspath_prepend(path.parent)
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out.strip()
    drawn = {figure.name for figure in (tmp_path / "output").glob("*.png")}
    shown = set(re.findall(rf"\(images/gallery/{path.stem}/(.+)\)", GALLERY))
    assert shown <= drawn
    assert bool(shown) == bool(drawn)


def test_the_gallery_gives_the_command_of_every_example():
    commands = set(re.findall(r"^    python examples/(\w+\.py)$", GALLERY, re.MULTILINE))
    assert commands == {path.name for path in ROOT.glob("examples/*.py")}


@pytest.mark.parametrize("name", ["models", "models.datasets", "models.plots", "models.simulate", "sparsify"])
def test_the_reference_lists_what_a_module_exports_and_nothing_else(name):
    module = {"models": models, "sparsify": sparsify}.get(name) or getattr(models, name.split(".")[1])
    sections = (ROOT / "docs" / "reference.md").read_text("utf-8").split("\n## ")
    tables = [line for text in sections if f"`{name}`" in text.split("\n")[0] for line in text.split("\n")]
    listed = set(re.findall(r"`(\w+)\(", "\n".join(line for line in tables if line.startswith("|"))))
    assert listed == {export for export in module.__all__ if callable(getattr(module, export))}


def test_the_reference_names_the_parts_of_a_prior():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    section = next(text for text in reference.split("\n## ") if text.startswith("Priors"))
    assert set(models.priors.__all__) <= set(re.findall(r"`(\w+)[(`]", section))
