"""The studies in examples/replication run, and write the tables that docs/replication holds."""

import ast
import importlib
import re
import runpy
import sys
from argparse import Namespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from shrinkzoo import models
from support import ROOT
from support.backtests import gaussian_backtest
from support.fits import may_explode

FOLDER = ROOT / "examples" / "replication"
SCRIPTS = sorted(path.name for path in FOLDER.glob("*.py"))
STUDIES = [name.removesuffix(".py") for name in SCRIPTS if not name.endswith("common.py")]
RECORDED = ROOT / "docs" / "replication"
FURTHER_RUNS = {"hauzenberger_huber_onorante_simulation": [["--sparse-own-lags"]]}
PAGE = (ROOT / "docs" / "replication.md").read_text("utf-8")
# A quick run has fewer dates and models, and so another benchmark. It has every label of the other kind.
CHANGED_WHEN_QUICK = ["T", "benchmark"]
COMPLETE_WHEN_QUICK = ["measure", "method", "rule", "horizon", "period", "units", "regime", "design"]


@pytest.fixture
def common(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return importlib.import_module("common")


def columns_by_name(folder):
    return {path.name: list(pd.read_csv(path).columns) for path in folder.iterdir()}


def as_text(path):
    """A table with its labels as the index, and every entry as it is written."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.set_index(list(table.columns[: table.columns.get_loc("value")]))


def assert_has_the_recorded_labels(written, recorded):
    """A label that a script renames would lose the paper's figure, which is matched by label."""
    ours, theirs = (
        as_text(path).index.to_frame(index=False).drop(columns=CHANGED_WHEN_QUICK, errors="ignore")
        for path in (written, recorded)
    )
    assert len(ours.merge(theirs)), f"{written.name} shares no row with the recorded table"
    for column in theirs.columns.intersection(COMPLETE_WHEN_QUICK):
        assert set(theirs[column]) <= set(ours[column]), (written.name, column)


# The studies try penalties that are too strong, and a quick backtest has few origins.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:savs gave up much of the fit", "ignore:The p-values at the horizons")
@pytest.mark.parametrize("study", STUDIES)
@may_explode
def test_a_quick_run_writes_the_recorded_tables(study, common, tmp_path, monkeypatch, capsys):
    # In this process, so that imports and compiled kernels are shared.
    script = str(FOLDER / f"{study}.py")
    monkeypatch.chdir(tmp_path)
    for flags in [[], *FURTHER_RUNS.get(study, [])]:
        monkeypatch.setattr(sys, "argv", [script, "--quick", *flags])
        runpy.run_path(script, run_name="__main__")
        plt.close("all")
    assert capsys.readouterr().out.strip()
    written = tmp_path / "output" / "replication" / study / "quick" / "tables"
    assert columns_by_name(written) == columns_by_name(RECORDED / study)
    for path in written.iterdir():
        values = pd.read_csv(path)["value"]
        assert values.nunique() > 1 and np.isfinite(values).all(), path.name
        assert_has_the_recorded_labels(path, RECORDED / study / path.name)


@pytest.mark.slow
def test_a_design_at_full_size_gives_the_recorded_figures(common):
    """The cheapest one. Its data sets are those of the record, so only the draws differ."""
    name = "hauzenberger_huber_onorante_simulation"
    study, design = importlib.import_module(name), (3, 80, 90)
    sampling = {"tune": 200, "draws": 300, "thin": 2, "chains": 1, "cores": 1}
    args = Namespace(sampling=sampling, sparse_own_lags=False)
    runs = pd.DataFrame([row for number in range(20) for row in study.one_data_set(*design, number, args)])
    table = pd.read_csv(RECORDED / name / "table_1.csv", index_col=["measure", *study.DESIGN, "method"])
    for measure in ("coefficients", "covariances"):
        recorded = table.xs((measure, *design), level=["measure", *study.DESIGN])
        found = study.ratios(runs, measure).loc[design].loc[recorded.index, "value"]
        # The recorded value and its error are each rounded by up to 0.005.
        assert (abs(found - recorded["value"]) < recorded["standard_error"] + 0.01).all(), found


@pytest.mark.parametrize("study", STUDIES)
def test_a_recorded_row_has_labels_of_its_own_and_numbers(study, common):
    for path in (RECORDED / study).iterdir():
        table = pd.read_csv(path)
        assert not table.drop(columns=common.FIGURES).duplicated().any(), path.name
        assert np.isfinite(table["value"]).all(), path.name
        assert all(pd.api.types.is_numeric_dtype(table[name]) for name in common.FIGURES), path.name
        assert f"(replication/{study}/{path.name})" in PAGE


def table_on_the_page(first_heading):
    """Each cell that is not empty, by its row's first cell and its column's heading."""
    text = re.search(rf"^\| {first_heading} \|.*?\n(?!\|)", PAGE, re.MULTILINE | re.DOTALL).group()
    headings, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
    return {(row[0], key): cell for row in rows for key, cell in zip(headings, row, strict=True) if cell}


METHODS = {"λ = 0.01": "0.01", "λ = 1": "1", "SSVS": "SSVS"}
VARIANTS = {"Dense": "", "λ = 0.01": " + 0.01", "λ = 1": " + 1", "SSVS": " SSVS"}
PRIORS = {"Ridge": "ridge", "Laplace": "Lap", "t": "t", "Horseshoe": "HS", "Discrete mixture": "DM"}
DRIFTS = {"Loose": "loose", "Lag-wise NG": "NG", "Lag-wise DL": "DL", "Constant": "constant"}
# By a table's first heading: its file, its columns of figures, and the labels of a cell's row in that file.
QUOTED = {
    "Zeros": (
        "hauzenberger_huber_onorante_simulation/table_1.csv",
        METHODS,
        lambda zeros, method: ("coefficients", "10", "240", zeros.removesuffix("%"), method),
    ),
    "Model": (
        "hauzenberger_huber_onorante_forecasts/table_4.csv",
        VARIANTS,
        lambda size, variant: ("S", "1", "joint", size + variant),
    ),
    "Ridge": ("follett_yu/table_2.csv", PRIORS, lambda _, prior: ("average", prior)),
    "Size": (
        "feldkircher_huber_kastner/gains.csv",
        DRIFTS,
        lambda size, drifts: ("small loose", f"{size.lower()} {drifts}"),
    ),
}


@pytest.mark.parametrize("first_heading", QUOTED)
def test_a_table_on_the_page_quotes_the_recorded_figures(first_heading):
    file, columns, labels = QUOTED[first_heading]
    recorded = as_text(RECORDED / file).sort_index()
    cells = {key: cell for key, cell in table_on_the_page(first_heading).items() if key[1] in columns}
    assert {heading for _, heading in cells} == set(columns)
    for (row, heading), cell in cells.items():
        figures = recorded.loc[labels(row, columns[heading])]
        error = f" ± {figures['standard_error']}" if "±" in cell else ""
        paper = f" ({figures['paper']})" if "(" in cell else ""
        assert cell == figures["value"] + error + paper, (row, heading)


def test_the_papers_figures_are_matched_by_label(common, tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "table.csv").write_text(
        "m,method,value,paper\n3,0.1,9,0.5\n3,1,9,0.7\n10,1,9,0.2\n"
    )
    monkeypatch.setattr(common, "RECORDED", tmp_path)
    ours = pd.DataFrame({"m": [3, 30, 3], "method": ["1", "1", "0.1"], "value": [1.0, 2.0, 3.0]})
    common.report(Namespace(study="study", tables=tmp_path), "table", ours.set_index(["m", "method"]))
    written = pd.read_csv(tmp_path / "table.csv")
    np.testing.assert_array_equal(written["value"], [1.0, 2.0, 3.0])
    np.testing.assert_array_equal(written["paper"], [0.7, np.nan, 0.5])


def test_a_mean_and_its_error_leave_out_what_was_not_measured(common):
    rows = pd.DataFrame({"prior": ["a", "a", "b"], "error": [1.0, 3.0, 5.0], "hits": [2.0, 6.0, np.nan]})
    table = common.mean_and_error(rows, ["prior"], ["error", "hits"])
    assert list(table.index) == [("a", "error"), ("b", "error"), ("a", "hits")]
    np.testing.assert_allclose(table[["value", "standard_error"]], [[2, 1], [5, np.nan], [4, 2]])


def as_runs(observed, *forecasts):
    runs = [gaussian_backtest(observed, {"model": forecast}) for forecast in forecasts]
    return xr.concat(runs, "run", data_vars=[name for name in runs[0] if name != "observed"])


def test_pooled_runs_score_as_their_mixture(common):
    observed = np.array([-3.0, 0.5, 4.0])
    result = common.pooled(as_runs(observed, (0.0, 1.0), (1.0, 2.0)))
    mixture = np.log((stats.norm(0, 1).pdf(observed) + stats.norm(1, 2).pdf(observed)) / 2)
    np.testing.assert_allclose(result["log_score"].squeeze(), mixture)
    np.testing.assert_allclose(result["joint_log_score"].squeeze(), mixture)
    np.testing.assert_allclose(result["forecast_mean"], 0.5)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_failure_in_one_run_is_one_of_the_pool(common):
    result = common.pooled(as_runs(np.zeros(3), (np.array([0.0, np.nan, 0.0]), 1.0), (1.0, 2.0)))
    assert list(result["failure"].values[0]) == ["", "failed", ""]
    with pytest.warns(UserWarning, match="fail"):
        assert (models.scores(result)["origins"] == 2).all()


def test_the_monte_carlo_error_is_that_of_the_mean_of_the_runs(common):
    tables = [pd.DataFrame(values) for values in np.random.default_rng(1).normal(0, 3, (4, 100, 50))]
    assert (common.monte_carlo_error(tables) ** 2).mean(axis=None) == pytest.approx(9 / 4, rel=0.05)


@pytest.mark.slow
def test_a_study_resumes_without_fitting_again(common, tmp_path, monkeypatch, capsys):
    script = str(FOLDER / "hauzenberger_huber_onorante_simulation.py")
    monkeypatch.setattr(sys, "argv", [script, "--quick", "--output", str(tmp_path)])
    runpy.run_path(script, run_name="__main__")
    first = capsys.readouterr().out
    monkeypatch.setattr(models, "sample", None)
    runpy.run_path(script, run_name="__main__")
    assert capsys.readouterr().out == first


@pytest.mark.parametrize(
    "script", [name for name in SCRIPTS if ' data="' in (FOLDER / name).read_text("utf-8")]
)
def test_a_wrong_path_is_reported_before_any_fit(script, common, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "absent.csv"), "--output", str(tmp_path)])
    monkeypatch.setattr(models, "sample", None)
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        runpy.run_path(str(FOLDER / script), run_name="__main__")


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_study_uses_the_public_interface_alone(script):
    nodes = list(ast.walk(ast.parse((FOLDER / script).read_text("utf-8"))))
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert not [name for name in imported if name.startswith("shrinkzoo.")]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    assert not [node.attr for node in attributes if node.attr.startswith("_")]
    assert {node.attr for node in attributes if ast.unparse(node.value) == "models"} <= set(models.__all__)
