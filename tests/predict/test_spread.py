"""A band that dwarfs the sample is reported with its cause."""

import numpy as np
import pytest

from shrinkzoo import models
from support.fits import fit, small_data

pytestmark = pytest.mark.filterwarnings("error")
DATA = small_data(60)


def ratio(paths, series):
    low, high = np.quantile(paths, [0.05, 0.95])
    return (high - low) / series.diff(12).abs().max()


def test_wild_volatility_is_named_with_its_series_and_size():
    idata = fit(models.var(DATA, 1, form="correlation", volatility=models.RandomWalkVolatility()), draws=200)
    models.forecast(idata, 12, random_seed=1)
    idata["posterior"]["volatility_scale"].data[..., 2] = 4.0
    idata["posterior"]["beta"].data[:] = 0.0
    with pytest.warns(
        UserWarning, match=r"At step 12, the 90% band of 'c' is .* swings of its volat"
    ) as caught:
        paths = models.forecast(idata, 12, random_seed=1)["y"]
    assert f" is {ratio(paths[:, :, -1, 2], DATA['c']):.3g} times" in str(caught[0].message)


@pytest.mark.parametrize(("drift", "warned"), [(3.0, False), (5.0, True)])
def test_wild_drift_is_named_from_ten_times_the_widest_move(drift, warned):
    idata = fit(models.tvp_regression(DATA["b"], volatility=models.ConstantVariance()), draws=500)
    # The level's band after 12 steps is 11.4 drifts, so these give ratios near 7.5 and 12.5.
    idata["posterior"]["sqrt_theta"].data[:] = drift * DATA["b"].diff(12).abs().max() / DATA["b"].std() / 4.56
    if warned:
        with pytest.warns(UserWarning, match=r"band of 'b' is 1[1-3].* the drift of the coefficients"):
            models.forecast(idata, 12, random_seed=1)
    else:
        assert 6 < ratio(models.forecast(idata, 12, random_seed=1)["y"][:, :, -1], DATA["b"]) < 9


def test_a_dummy_that_the_sample_never_saw_is_named_where_it_is_set():
    with pytest.warns(UserWarning, match="zero at every date"):
        idata = fit(
            models.conjugate_var(DATA, 1, exog=DATA[["a"]].set_axis(["later"], axis=1) * 0), draws=200
        )
    models.forecast(idata, 2, exog=[0, 0], random_seed=1)
    with pytest.warns(UserWarning, match=r"\(and 2 more\) .* the sample says little about"):
        models.forecast(idata, 2, exog=[0, 1], random_seed=1)
