import io
import itertools
import sys
from types import SimpleNamespace

import pytest
import rich.console

from shrinkzoo.models import progress
from shrinkzoo.models.progress import progress_bar


def count_to(total, **options):
    with progress_bar("Counting", total, **{"show": True, **options}) as update:
        for done in range(options.get("done", 0), total):
            update(done + 1, "Counting on" if done == 500 else None)


def tick(monkeypatch, seconds):
    """Let so many seconds pass whenever the bar looks at the clock."""
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count(0, seconds).__next__))


def test_a_hidden_bar_writes_nothing(capsys):
    count_to(1000, show=False)
    assert capsys.readouterr() == ("", "")


def test_a_short_run_leaves_one_plain_line_in_a_log(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    tick(monkeypatch, 0.001)
    count_to(1000, unit="sweeps")
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("Counting on: 1000/1000 sweeps after 0:00:")


def test_a_long_run_logs_each_tenth_from_where_it_resumed(capsys, monkeypatch):
    tick(monkeypatch, 3600)
    count_to(1000, done=650)
    counts = [line.split()[1] for line in capsys.readouterr().err.splitlines()]
    assert counts == ["700/1000", "800/1000", "900/1000", "1000/1000"]


def test_an_interrupted_run_says_how_far_it_came(capsys):
    with pytest.raises(KeyboardInterrupt), progress_bar("Counting", 9, show=True) as update:
        update(4)
        raise KeyboardInterrupt
    assert "4/9" in capsys.readouterr().err


def test_a_terminal_gets_a_bar_and_piped_output_stays_piped(capsys, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress_bar("Counting", 9, show=True) as update:
        print("a result")
        update(9)
    assert "━" in terminal.getvalue()
    assert "9/9" in terminal.getvalue()
    assert capsys.readouterr().out == "a result\n"


@pytest.mark.filterwarnings("error")
def test_a_notebook_gets_one_output_without_widgets(capsys, monkeypatch):
    outputs = []

    def display(table, display_id):
        outputs.append(versions := [table])
        return SimpleNamespace(update=versions.append)

    monkeypatch.setattr(rich.console, "_is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    tick(monkeypatch, 0.001)
    count_to(1000)
    (versions,) = outputs
    assert 3 <= len(versions) <= 6
    assert capsys.readouterr() == ("", "")
    rich.console.Console(force_jupyter=False).print(versions[0], versions[-1])
    first, last = capsys.readouterr().out.splitlines()
    assert " 0/1000" in first
    assert "1000/1000" in last
