"""A builder's model comes back from its result, or the result says why it does not."""

import inspect
import json
import re
from contextlib import nullcontext
from dataclasses import dataclass, fields, is_dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.builders import encoding
from shrinkzoo.models.builders.digest import BLUEPRINT
from shrinkzoo.models.builders.encoding import RebuildError, decode, encode
from shrinkzoo.models.builders.rebuild import rebuild
from shrinkzoo.models.compat import get_group, groups_of, make_result
from shrinkzoo.models.components.volatility import VOLATILITIES
from shrinkzoo.models.forms import FORMS, GibbsForm
from shrinkzoo.models.results.description import DESCRIPTION
from shrinkzoo.models.results.fit import Fit
from support import ROOT
from support.fits import fit, small_data
from support.gaps import gappy, takes_gaps
from support.zoo import ERROR_MODELS, FAMILIES

DATA = small_data(24)
EXOG = pd.DataFrame({"x": np.cos(np.arange(24.0))}, DATA.index)
TIED = DATA.assign(a=DATA["a"].mask((np.arange(24) // 6) == 1, 5.0))
GAPPY, KNOWN = gappy(small_data(36).to_numpy(), "growth")
HOLED = DATA["a"].mask(np.arange(24) == 4)

CHOICES = {
    **{name: {"prior": family()} for name, family in FAMILIES.items()},
    **{kind.__name__: {"volatility": kind()} for kind in VOLATILITIES},
    **{name: {"errors": kind()} for name, kind in ERROR_MODELS.items()},
    **{name: {"form": name} for name, form in FORMS.items() if isinstance(form, GibbsForm)},
}
CASES = {name: (models.var, {"data": DATA, "lags": 1, **options}) for name, options in CHOICES.items()}
OPTIONS = {
    "priors": {
        "prior": models.Minnesota(tightness=0.3, own_lag_mean={"b": 1}),
        "drift_prior": models.TripleGamma(np.float64(0.2), c_prior=[2, 3]),
        "covariance_prior": models.SSVS(),
        "covariance_drift_prior": models.Ridge(np.int64(2)),
        "exog": EXOG,
        "standardize": "residuals",
    },
    "drifts": {
        "increments": models.DynamicTripleGamma(0.3, persistence=0.5),
        "initial_variance": 2,
        "zeros": ["a ~ c", "b ~ a (drift)"],
        "unshrunk": "c ~ c.L1",
        "errors": models.HeavyTails(5),
    },
    "shared": {"shared_scale": True, "own_lag_mean": 0.5, "intercept": False, "form": "reduced"},
    "lkj": {"form": "correlation", "lkj_concentration": 3.0, "standardize": np.False_},
    "factors": {"form": "factor", "factors": 2, "errors": models.Outliers(rate_prior=(1, 30))},
    "jumps": {"volatility": models.CommonVolatility(jump_size=3.0, mean_prior=(1.0, 2.0))},
    "stated rounding": {"data": TIED, "rounding": 0.2},
    "found rounding": {"data": TIED},
    "gaps": {"data": GAPPY, "lags": 2, "transformations": {"y2": (5, 100)}, **KNOWN},
}
CASES |= {name: (models.tvp_var, {"data": DATA, "lags": 1, **options}) for name, options in OPTIONS.items()}
CONJUGATE = {"data": DATA, "lags": 2, "exog": EXOG}
LEVELS = models.Minnesota(own_lag_mean=1, sum_of_coefficients=True, residual_scales={"a": 2.0})
CASES |= {
    "regression": (models.regression, {"y": HOLED, "X": EXOG, "prior": models.SSVS(variances=[0.1, 0.2])}),
    "local level": (models.tvp_regression, {"y": DATA["b"].to_numpy(), "standardize": "residuals"}),
    "conjugate": (models.conjugate_var, {**CONJUGATE, "prior": models.Minnesota(tightness=[0.1, 0.4])}),
    "extremes": (models.conjugate_var, {**CONJUGATE, "prior": LEVELS, "extreme_dates": ["1994Q1"]}),
}


def test_the_cases_use_every_argument_of_every_builder():
    builders = (models.regression, models.tvp_regression, models.var, models.tvp_var, models.conjugate_var)
    arguments = {name for builder in builders for name in inspect.signature(builder).parameters}
    assert arguments == {name for _, options in CASES.values() for name in options}


def test_every_exported_choice_is_stored_with_all_its_fields():
    identification = re.compile(r"\.(identify|predict)\.")
    exports = [getattr(models, name) for name in models.__all__]
    kinds = [kind for kind in exports if is_dataclass(kind) and not identification.search(kind.__module__)]
    assert {*FAMILIES.values(), *VOLATILITIES, *ERROR_MODELS.values()} < set(kinds)
    for choice in [*(kind() for kind in kinds), *FORMS.values()]:
        stored = json.loads(json.dumps(encode(choice), allow_nan=False))
        assert stored["fields"].keys() == {field.name for field in fields(choice)}
        assert decode(stored) == choice


def draws_of(model):
    return fit(model, draws=3, tune=2, chains=1, log_likelihood=False)


@pytest.mark.slow
@takes_gaps
@pytest.mark.parametrize("name", CASES)
def test_the_rebuilt_model_gives_the_same_draws_and_warns_of_nothing(name, tmp_path):
    builder, options = CASES[name]
    with pytest.warns(models.DataWarning) if options.get("data") is TIED else nullcontext():
        idata = draws_of(builder(**options))
    if name not in CHOICES:
        models.save(idata, tmp_path / "fit.nc")
    stored = idata if name in CHOICES else models.load(tmp_path / "fit.nc")
    again = draws_of(rebuild(Fit(stored)))
    for variable in ("beta", "log_variance", "precision", "missing"):
        if variable in (posterior := get_group(idata, "posterior")):
            xr.testing.assert_allclose(
                get_group(again, "posterior")[variable], posterior[variable], rtol=1e-6
            )


@pytest.fixture(scope="module")
def idata():
    return draws_of(models.tvp_var(DATA, 1, prior=models.Ridge(0.25), zeros="a ~ b (drift)"))


def edited(idata, change):
    groups = groups_of(idata)
    return Fit(make_result(groups | {DESCRIPTION: change(groups[DESCRIPTION].copy(deep=True))}))


def with_text(old, new):
    return lambda group: group.assign_attrs({BLUEPRINT: group.attrs[BLUEPRINT].replace(old, new)})


def test_the_order_of_labels_does_not_matter(idata):
    reverse = dict.fromkeys(["time", "coefficient", "column"], slice(None, None, -1))
    assert rebuild(edited(idata, lambda group: group.isel(reverse)))._shrinkzoo.drifting


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_text("0.25", "0.26"), "not the one that was sampled"),
        (lambda group: group.assign(X=group["X"] * (1 + 1e-12)), "not the one that was sampled"),
        (lambda group: group.assign(y_scale=2 * group["y_scale"]), "not the one that was sampled"),
        (lambda group: group.drop_vars("without_drift"), "not the one that was sampled"),
        (with_text('"Ridge"', '"os.system"'), "os.system, which is not defined or imported here"),
        (with_text('"scale"', '"width"'), "Ridge does not accept the stored settings"),
        (with_text("}", ""), "do not give a model"),
    ],
)
def test_an_edited_description_is_refused(idata, change, message):
    with pytest.raises(RebuildError, match=message):
        rebuild(edited(idata, change))


def test_a_planted_loss_of_a_setting_is_caught(idata, monkeypatch):
    instance = encoding._instance
    monkeypatch.setattr(
        encoding, "_instance", lambda name, own: instance(name, own if name != "Ridge" else {})
    )
    with pytest.raises(RebuildError, match="not the one that was sampled"):
        rebuild(Fit(idata))


def test_a_field_that_a_later_release_adds_leaves_the_digest_as_it_is(idata):
    assert ', "scale_prior": 1.0' in Fit(idata).constant.attrs[BLUEPRINT]
    assert rebuild(edited(idata, with_text(', "scale_prior": 1.0', "")))


@pytest.mark.slow
def test_a_prior_that_depends_on_replaced_responses_is_refused():
    def observed_anew(prior):
        model = models.regression(DATA["a"], EXOG, prior=prior)
        return Fit(draws_of(pm.observe(model, {"y": DATA["b"].to_numpy()})))

    ridge = models.Ridge(np.float32(0.3))
    np.testing.assert_array_equal(rebuild(observed_anew(ridge))._shrinkzoo.design.y[:, 0], DATA["b"])
    with pytest.raises(RebuildError, match="not the one that was sampled"):
        rebuild(observed_anew(models.SSVS()))


@pytest.mark.slow
def test_a_users_prior_is_rebuilt_until_its_code_changes():
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/adding-a-prior.md").read_text("utf-8"), re.DOTALL
    )
    exec(code, names := {"__name__": "__main__"})
    idata = draws_of(models.regression(DATA["a"], EXOG, prior=(prior := names["LogNormalScales"](1.5))))
    assert rebuild(Fit(idata))._shrinkzoo.blueprint.priors["prior"] == prior
    exec(code[code.index("@dataclass") :].replace("(self.spread,)", "(2 * self.spread,)"), names)
    with pytest.raises(RebuildError, match="the code of a prior has changed"):
        rebuild(Fit(idata))


def test_a_setting_that_cannot_be_stored_costs_only_the_rebuild():
    @dataclass(frozen=True)
    class Noted(models.Ridge):
        note: object = len

    with pytest.raises(RebuildError, match="builtin_function_or_method, which a result cannot store"):
        rebuild(Fit(draws_of(models.regression(DATA["a"], EXOG, prior=Noted()))))
