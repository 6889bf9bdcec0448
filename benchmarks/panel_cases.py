"""The real equations and small VARs that panel.py fits, each with the builders' defaults unless stated."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

from shrinkzoo import models


def _equation(data: pd.DataFrame, lags: int, builder: Callable[..., pm.Model]) -> pm.Model:
    """The first series on the lags of all."""
    lagged = pd.concat([data.shift(lag).add_suffix(f".L{lag}") for lag in range(1, lags + 1)], axis=1)
    return builder(data.iloc[lags:, 0], lagged.iloc[lags:])


def _quarterly(file: Path) -> pd.DataFrame:
    raw = models.datasets.read_fred(file, transform=False)
    logs = 100 * np.log(raw[["GDPC1", "GDPCTPI", "CPIAUCSL", "PCECC96", "HOUST", "PAYEMS", "OILPRICEx"]])
    growth = 4 * logs.diff().add_prefix("d_")
    return pd.concat([logs, growth, raw[["UNRATE", "FEDFUNDS", "GS10", "BAA10YM", "CUMFNS"]]], axis=1)[1:]


def _monthly(file: Path) -> pd.DataFrame:
    raw = models.datasets.read_fred(file, transform=False)
    growth = 1200 * np.log(raw[["INDPRO", "CPIAUCSL"]]).diff().add_prefix("d_")
    return pd.concat([growth, raw[["UNRATE", "FEDFUNDS", "GS10"]]], axis=1).loc["1985":]


def _euro_area(file: Path) -> pd.DataFrame:
    raw = models.datasets.read_table(file)
    logs = 100 * np.log(raw[["YER", "YED"]])
    return pd.concat([logs, 4 * logs.diff().add_prefix("d_"), 100 * raw.URX, raw.STN, raw.LTN], axis=1)[1:]


def cases(folder: Path) -> dict[str, Callable[[], pm.Model]]:
    """`folder` has FRED-QD, FRED-MD and the Area-Wide Model under data/, and studies under published/."""
    whole, md = _quarterly(folder / "data/fred-qd.csv"), _monthly(folder / "data/fred-md.csv")
    qd, euro = whole.loc[:"2019Q4"], _euro_area(folder / "data/euro-area-awm.csv")
    studies = ("primiceri2005_usmacro", "bq1989", "gk2015", "arw2018_optimism", "glp2015_medium", "uhlig2005")
    primiceri, bq, gk, arw, glp, uhlig = (
        models.datasets.read_table(folder / f"published/{name}.csv") for name in studies
    )
    equations = {
        "US inflation": (qd[["d_GDPCTPI"]], 4),
        "US inflation, Phillips curve": (qd[["d_CPIAUCSL", "UNRATE"]], 2),
        "US inflation through 2020": (whole[["d_GDPCTPI", "UNRATE"]], 2),
        "US unemployment": (qd[["UNRATE", "d_GDPC1"]], 2),
        "US unemployment through 2020": (whole[["UNRATE", "d_GDPC1"]], 2),
        "US funds rate, Taylor rule": (qd[["FEDFUNDS", "d_GDPCTPI", "UNRATE"]], 2),
        "US long rate": (qd[["GS10", "FEDFUNDS"]], 2),
        "US credit spread": (qd[["BAA10YM", "d_GDPC1"]], 2),
        "US capacity use": (qd[["CUMFNS"]], 4),
        "US housing starts in logs": (qd[["HOUST", "GS10"]], 2),
        "US GDP in logs": (qd[["GDPC1", "PCECC96"]], 2),
        "US GDP growth": (qd[["d_GDPC1", "d_PCECC96", "BAA10YM"]], 2),
        "US GDP growth through 2020": (whole[["d_GDPC1", "d_PAYEMS"]], 2),
        "US payroll growth": (qd[["d_PAYEMS", "d_GDPC1"]], 2),
        "Oil price growth": (qd[["d_OILPRICEx", "d_GDPC1"]], 2),
        "US monthly inflation": (md[["d_CPIAUCSL", "UNRATE"]], 3),
        "US monthly production": (md[["d_INDPRO"]], 6),
        "US monthly long rate": (md[["GS10", "FEDFUNDS"]], 2),
        "Euro inflation": (euro[["d_YED", "URX"]], 2),
        "Euro unemployment": (euro[["URX", "d_YER"]], 2),
        "Euro short rate": (euro[["STN", "d_YED", "d_YER"]], 2),
        "Euro GDP in logs": (euro[["YER"]], 4),
        "Excess bond premium": (gk[["ebp", "gs1"]], 2),
    }
    found: dict[str, Callable[[], pm.Model]] = {
        name: partial(_equation, *arguments, models.tvp_regression) for name, arguments in equations.items()
    }
    levels, rates = ["GDPC1", "GDPCTPI", "FEDFUNDS"], ["d_GDPC1", "d_GDPCTPI", "FEDFUNDS"]
    tvp, constant = partial(partial, models.tvp_var), partial(partial, models.var)
    return found | {
        "Primiceri, structural": tvp(primiceri, 2),
        "Primiceri, reduced": tvp(primiceri, 2, form="reduced"),
        "Primiceri, correlation": tvp(primiceri, 2, form="correlation"),
        "Primiceri in differences": tvp(primiceri.diff()[1:], 2),
        "Primiceri, constant": constant(primiceri, 4, form="reduced"),
        "Bundled data": tvp(models.datasets.us_macro(), 2),
        "Bundled data, reduced": tvp(models.datasets.us_macro(), 2, form="reduced"),
        "US rates": tvp(qd[rates], 2),
        "US rates through 2020": tvp(whole[rates], 2, errors=models.Outliers()),
        "US levels": tvp(qd[levels], 2, own_lag_mean=1.0),
        "US levels, constant": constant(qd[levels], 4),
        "US levels through 2020, constant": constant(whole[levels], 4, own_lag_mean=1.0, form="reduced"),
        "Euro rates": tvp(euro[["d_YER", "d_YED", "STN"]], 2),
        "Euro levels, constant": constant(euro[["YER", "YED", "STN", "LTN"]], 4, form="reduced"),
        "Blanchard and Quah": tvp(bq, 2),
        "Gertler and Karadi, constant": constant(gk.drop(columns="ff4_tc"), 6),
        "Optimism, constant": constant(arw, 4),
        "Giannone, Lenza and Primiceri, constant": constant(glp, 2, own_lag_mean=1.0),
        "Uhlig, constant": constant(uhlig, 3),
    }
