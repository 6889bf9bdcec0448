import io
import itertools
import re
import sys
import threading

import pytest
import tqdm.std

from shrinkzoo.models.progress import progress_bar


def count_to(total, **options):
    with progress_bar("Counting", total, **{"show": True, **options}) as update:
        for done in range(options.get("done", 0), total):
            update(done + 1, "Counting on" if done == 500 else None)


def tick(monkeypatch, seconds):
    """Let so many seconds pass whenever the bar looks at the clock."""
    monkeypatch.setattr(tqdm.std, "time", itertools.count(0, seconds).__next__)


def counts(output):
    return [int(done) for done in re.findall(r"(\d+)/\d+ ", output)]


def test_a_hidden_bar_writes_nothing(capsys):
    count_to(1000, show=False)
    assert capsys.readouterr() == ("", "")


def test_a_short_run_leaves_one_plain_line_in_a_log_and_no_thread(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    tick(monkeypatch, 0.001)
    threads = set(threading.enumerate())
    count_to(1000, unit="sweeps")
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), counts(err)) == ("", 1, [0, 1000])
    assert re.search("Counting on: .* 1000/1000 sweeps", err) and "\x1b" not in err
    assert set(threading.enumerate()) <= threads


@pytest.mark.parametrize(("done", "drawn"), [(0, [*range(0, 1001, 125), 1000]), (650, [650, 775, 900, 1000])])
def test_a_long_run_logs_at_most_ten_bars_from_where_it_resumed(capsys, monkeypatch, done, drawn):
    tick(monkeypatch, 3600)
    count_to(1000, done=done)
    assert counts(capsys.readouterr().err) == drawn


def test_an_interrupted_run_says_how_far_it_came(capsys):
    with pytest.raises(KeyboardInterrupt), progress_bar("Counting", 9, show=True) as update:
        update(4)
        raise KeyboardInterrupt
    assert "4/9" in capsys.readouterr().err


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_watched_bar_moves_in_one_line_and_piped_output_stays_piped(capsys, monkeypatch, stream):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(sys, "stderr", shown := stream())
    tick(monkeypatch, 1)
    with progress_bar("Counting", 90, show=True) as update:
        print("a result")
        update(1)
        update(2)
    assert (counts(shown.getvalue()), shown.getvalue().count("\n")) == ([0, 1, 2, 2], 1)
    assert capsys.readouterr().out == "a result\n"
