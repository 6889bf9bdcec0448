"""The argument nuts= of sample, and the choice between nutpie and PyMC's NUTS."""

import numpy as np
import pymc as pm
import pytest

from shrinkzoo import models
from shrinkzoo.models.compat import ARVIZ_1
from support.fits import fit, small_data

DATA = small_data()
OPTIONS = {"target_accept": 0.97, "max_treedepth": 4}


class Reached(Exception):
    """A sampler has been called, with these options."""


def stop(*_, **options):
    raise Reached(options)


def own_model(*, learned=True):
    with pm.Model() as model:
        beta = models.Horseshoe().create_variable("beta", shape=2)
        nu = pm.Uniform("nu", 3, 30) if learned else 5.0
        pm.StudentT("y", nu=nu, mu=DATA[["a", "b"]].to_numpy() @ beta, observed=DATA["c"].to_numpy())
    return model


def options_of(model, **options):
    with pytest.raises(Reached) as reached:
        fit(model, **options)
    return reached.value.args[0]


@pytest.fixture
def nutpie(monkeypatch):
    nutpie = pytest.importorskip("nutpie")
    monkeypatch.setattr(nutpie, "compile_pymc_model", lambda *args, **options: None)
    monkeypatch.setattr(nutpie, "sample", stop)
    return nutpie


@pytest.mark.slow
def test_the_options_reach_nutpie(nutpie):
    found = options_of(own_model(), method="nuts", nuts=OPTIONS)
    assert (found["target_accept"], found["maxdepth"], found["cores"]) == (0.97, 4, 1)
    assert options_of(own_model(), method="nuts")["target_accept"] == 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:pymc requires nutpie")
def test_a_nutpie_that_is_too_old_gives_way_to_pymc(nutpie, monkeypatch, caplog):
    monkeypatch.setattr(nutpie, "__version__", "0.13.2")
    monkeypatch.setattr(pm.sampling.mcmc, "init_nuts", stop)
    assert options_of(own_model(), method="nuts", nuts=OPTIONS).items() >= OPTIONS.items()
    assert ARVIZ_1 or "nutpie 0.13.2 is too old" in caplog.text


@pytest.mark.slow
def test_the_options_reach_the_step_beside_gibbs(monkeypatch):
    monkeypatch.setattr(pm.NUTS, "__init__", stop)
    assert options_of(own_model(), nuts=OPTIONS).items() >= OPTIONS.items()


@pytest.mark.parametrize(
    ("nuts", "error", "message"),
    [
        (0.95, TypeError, "nuts must be a dict"),
        ({"target_acept": 0.9}, ValueError, r"cannot hold \['target_acept'\]; it takes \['target_accept'"),
        ({"target_accept": 95}, ValueError, "target_accept.*between 0 and 1"),
        ({"target_accept": np.nan}, ValueError, "target_accept.*between 0 and 1"),
        ({"max_treedepth": 2.5}, TypeError, "max_treedepth.*whole number"),
    ],
)
def test_bad_options_are_refused(nuts, error, message):
    with pytest.raises(error, match=message):
        fit(pm.Model(), method="nuts", nuts=nuts)


@pytest.mark.parametrize(
    "build",
    [lambda: models.var(DATA, 1), lambda: models.conjugate_var(DATA, 1), lambda: own_model(learned=False)],
)
def test_options_are_refused_where_nuts_does_not_run(build):
    with pytest.raises(ValueError, match="nuts= has no effect"):
        fit(build(), nuts=OPTIONS)
