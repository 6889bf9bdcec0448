"""A result is read by its labels."""

import numpy as np
import pytest
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.compat import groups_of, make_result
from support.fits import fit, small_data

pytestmark = pytest.mark.filterwarnings("ignore:.*(shape parameter|explosive)")

DATA = small_data(24, 4)
EXOG = np.array([[1.0], [-2.0]])
DIMS = ["time", "series", "series_2", "coefficient", "column"]


@pytest.fixture(scope="module", params=["structural", "reduced", "correlation", "conjugate"])
def idata(request):
    data, exog = DATA[["b", "c", "a"]], DATA[["d"]]
    if request.param == "conjugate":
        model = models.conjugate_var(data, 2, exog=exog, prior=models.Minnesota(own_lag_mean={"c": 1}))
    else:
        model = models.tvp_var(data, 2, exog=exog, form=request.param)
    return fit(model, draws=20)  # ArviZ 1 smooths no tail of under five draws.


def changed(idata, change, only=None):
    groups = groups_of(idata)
    return make_result({name: change(g) if only in (None, name) else g for name, g in groups.items()})


def answers(idata):
    yield models.forecast(idata, 2, exog=EXOG, random_seed=1)["y"]
    yield models.impulse_responses(idata, 2, time="1992Q2")
    yield from models.reduced_form(idata).values()
    yield models.posterior_predictive(idata, random_seed=1)["posterior_predictive"]["y"]
    yield models.summary(idata, probabilities=False).sort_index().to_xarray().to_dataarray()
    without_terms = make_result({k: v for k, v in groups_of(idata).items() if "log_likelihood" not in k})
    for result in (idata, without_terms):
        yield models.loo(result, refit=False).pareto_k
    if "precision" in idata["posterior"]:
        yield xr.DataArray(models.log_marginal_likelihood(idata))


@pytest.mark.slow
@pytest.mark.parametrize("only", [None, "posterior", "model_data", "log_likelihood_by_equation"])
def test_any_order_gives_the_same_answers(idata, only):
    rng = np.random.default_rng(0)

    def shuffle(group):
        group = group.isel({dim: rng.permutation(group.sizes[dim]) for dim in DIMS if dim in group.dims})
        return group.transpose(*reversed(list(group.dims)))

    for found, expected in zip(
        answers(changed(idata, shuffle, only)), answers(changed(idata, lambda g: g)), strict=True
    ):
        xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("only", [None, "posterior", "model_data"])
@pytest.mark.parametrize(
    "selection",
    [
        {"series": [0, 1]},
        {"series": 0},
        {"series": [0, 1, 1]},
        {"coefficient": slice(1, None)},
        {"coefficient": slice(16)},
        {"time": slice(-3)},
    ],
    ids=str,
)
def test_an_incomplete_result_is_refused(idata, selection, only):
    if "time" in selection and only == "posterior" and "precision" in idata["posterior"]:
        pytest.skip("The conjugate posterior has no dates.")
    part = changed(idata, lambda group: group.isel(selection, missing_dims="ignore"), only)
    with pytest.raises(ValueError, match="The result"):
        models.forecast(part, 2, exog=EXOG)
    with pytest.raises(ValueError, match=r"The result|every date"):
        models.loo(make_result({k: v for k, v in groups_of(part).items() if "log_likelihood" not in k}))


def test_a_date_can_still_be_read_from_a_selection_of_dates(idata):
    part = changed(idata, lambda group: group.isel(time=[9, 7], missing_dims="ignore"))
    xr.testing.assert_equal(
        models.reduced_form(part, time="1992Q2"), models.reduced_form(idata, time="1992Q2")
    )
