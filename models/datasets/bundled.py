"""The bundled US quarterly data.

``us_macro.csv`` holds nine series of statsmodels' ``macrodata``, which is in the public domain. Skipper
Seabold compiled it in December 2009 from FRED (Federal Reserve Bank of St. Louis) and, for unemployment,
the US Bureau of Labor Statistics.
"""

from collections.abc import Sequence
from importlib.resources import files

import pandas as pd

from ..readers.columns import choose
from .fred import transform as apply_codes

# Name: source column and transformation code.
_SERIES = {
    "gdp_growth": ("realgdp", 5),
    "inflation": ("cpi", 5),
    "rate_change": ("tbilrate", 2),
    "consumption_growth": ("realcons", 5),
    "investment_growth": ("realinv", 5),
    "government_growth": ("realgovt", 5),
    "income_growth": ("realdpi", 5),
    "money_growth": ("m1", 5),
    "unemployment_change": ("unemp", 2),
}


def us_macro(*, series: str | Sequence[str] | None = None, transform: bool = True) -> pd.DataFrame:
    """US quarterly series, 1959Q2 to 2009Q3, made stationary.

    The data are statsmodels' ``macrodata`` (public domain), compiled by Skipper Seabold from FRED (Federal
    Reserve Bank of St. Louis) and the US Bureau of Labor Statistics.

    Parameters
    ----------
    series
        Default: ``gdp_growth`` (real), ``inflation`` (consumer prices) and ``rate_change`` (three-month
        Treasury bill). The others are ``consumption_growth``, ``investment_growth``, ``government_growth``,
        ``income_growth``, ``money_growth`` and ``unemployment_change``; ``"all"`` gives the nine. Growth and
        inflation are 400 times the change in the log, and changes are in percentage points.
    transform
        If False, the levels behind those series from 1959Q1, under statsmodels' names.

    Examples
    --------
    >>> models.datasets.us_macro().columns.tolist()
    ['gdp_growth', 'inflation', 'rate_change']
    """
    names = list(_SERIES)
    if not (isinstance(series, str) and series == "all"):
        names = names[:3] if series is None else choose(names, series)
    codes = dict(_SERIES[name] for name in names)
    with files(__package__).joinpath("us_macro.csv").open() as file:
        levels = pd.read_csv(file, index_col=0)[list(codes)]
    levels.index = pd.PeriodIndex(levels.index, freq="Q", name="time")
    if not transform:
        return levels
    annualised = [400 if code == 5 else 1 for code in codes.values()]
    return (apply_codes(levels, codes) * annualised).iloc[1:].set_axis(names, axis=1)
