"""A user's prior runs the code and the constants that it has at the time of the fit."""

import pickle
import runpy
import sys
from types import ModuleType

import cloudpickle
import numpy as np
import pytest

from shrinkzoo import models
from shrinkzoo.models.gibbs.callbacks import LINK
from shrinkzoo.models.gibbs.jit import address_of
from support.fits import fit

IMPORTS = "import numba, numpy as np\nfrom shrinkzoo.models.priors import compiled\n"
LINK_TO = "@compiled\ndef link(constants, hyper, local, feature, out):\n    out[:] = {}\n"
PRIOR = """
from dataclasses import dataclass
import pymc as pm
from shrinkzoo.models.priors import Prior, PriorKernel

@compiled
def draw(rng, constants, hyper, local):
    pass

@compiled
def density(constants, hyper, local, out):
    out[:] = 0.0
    return 0.0

@dataclass(frozen=True)
class Own(Prior):
    def build(self, scope):
        return scope.normal(LOG_VARIANCE + np.zeros(scope.count))

    def kernel(self, count, n_hyper):
        return PriorKernel(draw, density, link)
"""


def linked(link):
    """What a fit would get from the function."""
    address_of(link, LINK)
    link(np.zeros(1), np.zeros(1), np.zeros((1, 1)), np.zeros(1), out := np.zeros(1))
    return out[0]


def notebook(*cells):
    names = {"__name__": "__main__", "settings": ModuleType("settings")}
    exec(IMPORTS + "\n".join(cells), names)
    return names


def test_the_sampler_follows_a_constant_that_was_changed_between_fits():
    names = notebook(LINK_TO.format("LOG_VARIANCE"), PRIOR)
    x, error = np.random.default_rng(0).normal(size=(2, 40))
    for names["LOG_VARIANCE"], slope in ((2.0, np.polyfit(x, 3 * x + 0.1 * error, 1)[0]), (-20.0, 0.0)):
        model = models.regression(3 * x + 0.1 * error, x, prior=names["Own"]())
        posterior = fit(model)["posterior"]
        assert (posterior["beta0_log_prior_variance"] == names["LOG_VARIANCE"]).all()
        assert posterior["beta"][..., 1].mean() == pytest.approx(slope, abs=0.05)


@pytest.mark.parametrize(
    ("setup", "expression", "edit"),
    [
        ("table = np.ones(3)", "table[1]", "table[1] = 2.0"),
        (
            "settings.inner = type(np)('inner'); settings.inner.a = 1",
            "settings.inner.a",
            "settings.inner.a = 2",
        ),
        ("f = compiled(lambda: 1.0)", "f()", "f = compiled(lambda: 2.0)"),
        ("a = 1.0; g = compiled(lambda: a); f = compiled(lambda: g())", "f()", "a = 2.0"),
        ("a = 0.0; f = numba.njit(lambda: a); f(); a = 1.0", "f()", "a = 2.0"),
    ],
    ids=["an array", "a module", "a helper", "a helper's helper", "a helper that Numba had compiled"],
)
def test_an_edit_in_a_later_cell_takes_effect(setup, expression, edit):
    names = notebook(setup, LINK_TO.format(expression))
    assert linked(names["link"]) == 1.0
    assert address_of(names["link"], LINK) == address_of(names["link"], LINK)  # Compiled only once.
    exec(edit, names)
    assert linked(names["link"]) == 2.0


def test_a_script_that_is_run_again_reads_its_settings_again(tmp_path, monkeypatch):
    (script := tmp_path / "script.py").write_text(IMPORTS + "from settings import A\n" + LINK_TO.format("A"))
    monkeypatch.setitem(sys.modules, "settings", settings := ModuleType("settings"))
    for settings.A in (1.0, 2.0):
        assert linked(runpy.run_path(str(script))["link"]) == settings.A


def test_a_worker_that_lives_on_gets_the_edit():
    names = notebook("a = 1.0", LINK_TO.format("a"))
    first, again = (pickle.loads(cloudpickle.dumps(names["link"])) for _ in range(2))
    assert first is again
    names["a"] = 2.0
    assert (linked(first), linked(pickle.loads(cloudpickle.dumps(names["link"])))) == (1.0, 2.0)
