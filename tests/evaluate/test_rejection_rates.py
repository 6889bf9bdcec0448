"""The quick form of benchmarks/rejection_rates.py."""

import os
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from support import ROOT

study = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "rejection_rates.py")))
LONG = "SHRINKZOO_LONG" in os.environ
EVERY = [case for horizon in (1, 4, 8) for case in study.nulls(horizon)]


@pytest.mark.slow
@pytest.mark.parametrize("case", EVERY if LONG else [study.Case(8, 1.0)], ids=str)
def test_every_test_holds_its_size(case):
    count = 2000 if LONG else 250
    # What a true size between 2% and 8% gives 99 times in 100.
    least, most = 100 * stats.binom.ppf([0.005, 0.995], count, [0.02, 0.08]) / count
    rates = study.size(case, np.random.default_rng(1), count)
    assert {name: rate for name, rate in rates.items() if not least <= rate <= most} == {}


def test_every_test_finds_its_fault_in_a_long_backtest():
    rates = study.power(study.Case(4, 0.9, origins=400), np.random.default_rng(1), 20)
    assert min(rates.values()) >= 90, rates


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [4, 8])
def test_a_very_skewed_difference_keeps_the_size(horizon):
    assert 2 < study.lopsided_size(study.Case(horizon, 0.9), np.random.default_rng(0), 1000) < 8
