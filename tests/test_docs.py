"""The code in the README, the tutorial and the examples runs, and the gallery and reference are complete."""

import ast
import inspect
import re
import runpy
import sys
from functools import partial, reduce
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from shrinkzoo import models, sparsify
from support import ROOT, shared_file
from support.fits import may_explode, short_runs
from support.gaps import takes_gaps

EXAMPLES = sorted(str(path.relative_to(ROOT)) for path in ROOT.glob("examples/*.py"))
MANUAL = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
PAGES = ["tutorial", "levels", "own-models", "loo", "conditions", "gaps", "shocks", "breaks"]
# Short chains leave many dates to refit, so these pages get a short sample, and the others no refits.
REFITTING, DATES = ("docs/tutorial.md", "docs/loo.md"), 60
COMPARISON = "examples/forecast_comparison.py"
GALLERY = (ROOT / "docs" / "gallery.md").read_text("utf-8")

pytestmark = [short_runs, takes_gaps]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def blocks_of(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", ["README.md", *(pytest.param(f"docs/{name}.md", marks=pytest.mark.slow) for name in PAGES)]
)
def test_the_code_of_a_page_runs(page, monkeypatch):
    if page in REFITTING:
        us_macro = models.datasets.us_macro
        monkeypatch.setattr(models.datasets, "us_macro", lambda **options: us_macro(**options)[-DATES:])
    else:
        monkeypatch.setattr(models, "compare", partial(models.compare, refit=False))
    run_page(page, monkeypatch)


@pytest.mark.slow
def test_the_tutorial_runs_on_a_download_of_fred(monkeypatch):
    lines = shared_file("data/fred-qd-2026.csv").read_text("utf-8").splitlines(keepends=True)
    Path("current.csv").write_text("".join(lines[:3] + lines[-DATES:]), "utf-8")
    monkeypatch.setattr(models.datasets, "us_macro", None)  # The bundled series must not stand in.
    run_page("docs/tutorial.md", monkeypatch)


def run_page(page, monkeypatch):
    sample, short = models.sample, {"draws": 50, "tune": 50, "thin": 1, "chains": 2}
    monkeypatch.setattr(models, "sample", lambda *args, **options: sample(*args, **options | short))
    blocks, names = blocks_of(page), {}
    assert blocks
    for number, block in enumerate(blocks, start=1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)


@pytest.mark.parametrize("page", [page for page in MANUAL if blocks_of(page)])
def test_the_calls_on_a_page_fit_our_signatures(page):
    """Also on the pages whose code is a fragment, which cannot run."""
    packages = {"models": models, "sparsify": sparsify}
    calls = [node for node in ast.walk(ast.parse("".join(blocks_of(page)))) if isinstance(node, ast.Call)]
    for call in calls:
        package, *names = ast.unparse(call.func).split(".")
        if package in packages and all(name.isidentifier() for name in names):
            function = reduce(getattr, names, packages[package])
            keywords = [keyword.arg for keyword in call.keywords if keyword.arg]
            inspect.signature(function).bind_partial(*call.args, **dict.fromkeys(keywords))


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    """It runs in this process, so that imports and compiled kernels are shared."""

    def run(script):
        path = ROOT / script
        monkeypatch.setattr(sys, "argv", [str(path), "--quick", "--output", str(tmp_path / "output")])
        monkeypatch.syspath_prepend(path.parent)
        runpy.run_path(str(path), run_name="__main__")
        assert capsys.readouterr().out.strip()
        drawn = {figure.name for figure in (tmp_path / "output").glob("*.png")}
        shown = set(re.findall(rf"\(images/gallery/{path.stem}/(.+)\)", GALLERY))
        assert shown <= drawn
        assert bool(shown) == bool(drawn)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("script", [script for script in EXAMPLES if script != COMPARISON])
def test_an_example_runs(script, run_example):
    run_example(script)


@pytest.mark.slow
@may_explode
def test_the_comparison_of_forecasts_runs_and_few_of_its_fits_explode(run_example, monkeypatch):
    backtest, results = models.backtest, []

    def keep(*args, **options):
        results.append(backtest(*args, **options))
        return results[-1]

    monkeypatch.setattr(models, "backtest", keep)
    run_example(COMPARISON)
    effect = results[0]["explosive_effect"].sel(model=["horseshoe", "lasso"])
    # With 50 draws, some fit of the 16 has explosive forecasts for one seed in five. A Poisson count with
    # that chance exceeds 4 once in 200,000 runs.
    assert (effect > 0).any(["horizon", "variable"]).sum() <= 4


def test_the_gallery_gives_the_command_of_every_example():
    commands = set(re.findall(r"^    python examples/(\w+\.py)$", GALLERY, re.MULTILINE))
    assert commands == {path.name for path in ROOT.glob("examples/*.py")}


@pytest.mark.parametrize("name", ["models", "models.datasets", "models.plots", "models.simulate", "sparsify"])
def test_the_reference_lists_what_a_module_exports_and_nothing_else(name):
    module = {"models": models, "sparsify": sparsify}.get(name) or getattr(models, name.split(".")[1])
    sections = (ROOT / "docs" / "reference.md").read_text("utf-8").split("\n## ")
    tables = [line for text in sections if f"`{name}`" in text.split("\n")[0] for line in text.split("\n")]
    listed = set(
        re.findall(r"`(\w+(?=\()|\w+Warning)", "\n".join(line for line in tables if line.startswith("|")))
    )
    assert listed == {export for export in module.__all__ if callable(getattr(module, export))}


def test_the_reference_names_the_parts_of_a_prior():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    section = next(text for text in reference.split("\n## ") if text.startswith("Priors"))
    assert set(models.priors.__all__) <= set(re.findall(r"`(\w+)[(`]", section))
