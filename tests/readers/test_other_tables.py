"""polars and Arrow tables give the forecasts and scores that pandas gives."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from shrinkzoo import models

LEVELS = models.datasets.us_macro(transform=False).to_timestamp()[-60:]
DATA = models.datasets.transform(LEVELS, {"realgdp": 5, "cpi": 5, "tbilrate": 2})[1:]
SERIES, EXOG = DATA[["realgdp", "cpi"]], DATA[["tbilrate"]]


def results(convert):
    model = models.conjugate_var(convert(SERIES[:-4]), 1, exog=convert(EXOG[:-4]))
    idata = models.sample(model, draws=50, chains=1, cores=1, random_seed=0, progressbar=False)
    given = {"exog": convert(EXOG), "random_seed": 1}
    return [
        models.forecast(idata, 4, levels=convert(LEVELS), **given),
        models.log_predictive_density(idata, convert(SERIES[["cpi", "realgdp"]][-6:]), **given),
        models.backtest(
            convert(SERIES),
            {"var": lambda train: models.conjugate_var(train, 1)},
            first_origin="2009Q1",
            sample_kwargs={"draws": 50, "chains": 1},
            random_seed=2,
            workers=1,
            progressbar=False,
        ),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("library", [pl.from_pandas, pa.table])
def test_forecasts_densities_and_backtests(library):
    ours, expected = results(lambda frame: library(frame.reset_index())), results(pd.DataFrame.copy)
    for one, other in zip(ours, expected, strict=True):
        xr.testing.assert_equal(one, other)
    assert np.isfinite(ours[1]["joint"]).sum() == 4


@pytest.mark.parametrize("start", ["2021-03-26", "2021-10-29"])
def test_future_rows_line_up_across_a_change_of_clocks(start):
    time = pd.date_range(start, periods=58, freq="h", tz="Europe/Berlin")
    forecasts = []
    for index in (time, time.tz_convert("UTC")):
        series, exog = SERIES[1:].set_axis(index), EXOG[1:].set_axis(index)
        model = models.conjugate_var(series[:40], 1, exog=exog[:40])
        idata = models.sample(model, draws=50, chains=1, cores=1, random_seed=0, progressbar=False)
        density = models.log_predictive_density(idata, series, exog=exog, random_seed=1)
        forecasts.append(density["joint"].to_numpy())
    np.testing.assert_array_equal(*forecasts)
