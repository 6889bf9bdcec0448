"""Sizes beyond memory or reason are refused before any long work."""

import pytest

from shrinkzoo import models
from shrinkzoo.models import MaxShare, Signs
from shrinkzoo.models.identify import history, request, search
from shrinkzoo.models.predict import arguments
from support.results import known_var
from support.schemes import POLICY, SCHEMES


@pytest.fixture(autouse=True)
def without_work(monkeypatch):
    monkeypatch.delattr(request.Request, "_selections")
    monkeypatch.delattr(history, "selected_last")
    monkeypatch.delattr(search, "which_pass")


@pytest.mark.parametrize("size", [10**5, 10**7, 10**30])
@pytest.mark.parametrize(
    "call",
    [
        models.impulse_responses,
        models.variance_decomposition,
        models.connectedness,
        lambda _, size: MaxShare("rate", size),
        lambda _, size: Signs(POLICY, size),
        lambda _, size: Signs(POLICY, range(size)),
        lambda _, size: Signs({"policy": {"rate": {"+": range(size)}}}),
    ],
)
def test_a_horizon_beyond_reason_is_refused(call, size):
    with pytest.raises(ValueError, match="must be at most 10,000"):
        call(known_var("reduced"), size)


def test_work_beyond_reason_is_refused():
    idata = known_var("conjugate", draws=2000)
    with pytest.raises(ValueError, match="10,000 for 4,000 draws at 58 dates would take too long"):
        models.connectedness(idata, 10_000, time="all")
    with pytest.raises(ValueError, match="would take too long"):
        models.impulse_responses(idata, 0, time="all", identification=MaxShare("rate", 10_000))
    with pytest.raises(ValueError, match="rotations must be at most"):
        Signs(POLICY, rotations=10**12)


@pytest.mark.parametrize("name", ["Recursive", "Signs", "Instrument"])
@pytest.mark.parametrize(
    "function",
    [
        models.impulse_responses,
        models.variance_decomposition,
        models.structural_shocks,
        models.historical_decomposition,
    ],
)
def test_what_does_not_fit_in_memory_is_refused(function, name, monkeypatch):
    monkeypatch.setattr(arguments, "available_bytes", lambda: 10**4)
    with pytest.raises(MemoryError, match="GB is free"):
        function(known_var("reduced", draws=50), identification=SCHEMES[name])
