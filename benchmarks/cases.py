"""The data, models and chain lengths that peers.py compares."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from shrinkzoo import models

LAGS = 2
SMALL = ("GDPC1", "GDPCTPI", "FEDFUNDS")
MEDIUM = ("GDPC1", "PCECC96", "FPIx", "CE16OV", "CES0600000007", "GDPCTPI", "CES0600000008", "FEDFUNDS")
LARGE = (
    *("GDPC1", "PCECC96", "FPIx", "GCEC1", "INDPRO", "CE16OV", "UNRATE", "CES0600000007", "HOUST", "PERMIT"),
    *("PCECTPI", "GDPCTPI", "CPIAUCSL", "CES0600000008", "GS1", "GS10", "TOTRESNS", "NONBORRES", "M2REAL"),
    "FEDFUNDS",
)
HORSESHOE = 0.5
"""The triple gamma's a = c at which it is the horseshoe."""


@dataclass(frozen=True)
class Chain:
    """The length of one chain: `tune` sweeps, then `draws` kept draws of `thin` sweeps each."""

    tune: int
    draws: int
    thin: int

    @classmethod
    def of(cls, sweeps: int, thin: int) -> "Chain":
        """Every Gibbs sampler tunes for a fifth of its kept sweeps, so all pay the same share."""
        return cls(sweeps // 5, sweeps // thin, thin)

    @property
    def sweeps(self) -> int:
        return self.tune + self.draws * self.thin


@dataclass(frozen=True)
class Case:
    """One model on one data set. With a `response` it is that equation of the structural VAR in `series`."""

    name: str
    title: str
    series: tuple[str, ...] | int | None  # As in `standardised_panel`.
    response: str | None
    chain: Chain
    shape: float = HORSESHOE
    time_varying: bool = True
    lags: int = LAGS
    factors: int = 0
    covariance_sd: float = 0.0  # If not 0, the covariance terms have a normal prior.
    dynamic: bool = False  # A horseshoe on the increments.

    def data(self, fred_qd: Path | None) -> pd.DataFrame:
        panel = standardised_panel(fred_qd, self.series)
        return panel if self.response is None else equation(panel, self.response)

    def model(self, data: pd.DataFrame) -> Any:
        horseshoe = self.shape == HORSESHOE
        prior = models.Horseshoe() if horseshoe else models.TripleGamma(a=self.shape, c=self.shape)
        options = {"prior": prior, "standardize": False}
        if self.dynamic:
            options["increments"] = models.DynamicTripleGamma(persistence=0.0)
        if self.response is not None:
            return models.tvp_regression(data["y"], data.drop(columns="y"), initial_variance=1.0, **options)
        if self.factors:
            options |= {"form": "factor", "factors": self.factors}
        else:  # Both VAR peers give the covariance terms global scales of their own.
            own = models.Ridge(self.covariance_sd) if self.covariance_sd else prior
            options |= {"form": "reduced", "covariance_prior": own}
        if self.time_varying:
            return models.tvp_var(data, self.lags, initial_variance=1.0, **options)
        # bayesianVARs cannot put its horseshoe on an intercept, so neither side has one.
        return models.var(data, self.lags, intercept=False, **options)


@dataclass(frozen=True)
class Row:
    """One comparison: a case, a peer with its own chain length, and the ratio aimed at."""

    name: str
    case: Case
    peer: str
    chain: Chain
    target: int | None


def standardised_panel(fred_qd: Path | None, series: tuple[str, ...] | int | None) -> pd.DataFrame:
    """FRED-QD series from 1960Q2 to 2017Q4 under their own transformation codes, or the bundled data.

    A number takes so many of the complete series, evenly spaced in the file.
    """
    if series is None:
        panel = models.datasets.us_macro()
    elif isinstance(series, int):
        panel = models.datasets.read_fred(fred_qd).loc["1960Q2":"2017Q4"].dropna(axis=1)
        panel = panel.iloc[:, np.linspace(0, panel.shape[1] - 1, series).astype(int)]
    else:
        panel = models.datasets.read_fred(fred_qd, series=series).loc["1960Q2":"2017Q4"]
    # Rounded, so that R reads from text exactly what Python holds.
    return ((panel - panel.mean()) / panel.std()).round(6)


def equation(panel: pd.DataFrame, response: str) -> pd.DataFrame:
    """`y`, then the lags of every series, then the current values of the series before the response."""
    lagged = [panel.shift(lag).add_suffix(f"_L{lag}") for lag in range(1, LAGS + 1)]
    current = panel.iloc[:, : list(panel).index(response)].add_suffix("_L0")
    return pd.concat([panel[response].rename("y"), *lagged, current], axis=1).iloc[LAGS:]


def _rows() -> list[Row]:
    rows = []
    for prior, shape, target, lengths in [
        ("horseshoe", HORSESHOE, 100, (32_000, 16_000, 6_000)),
        ("triple gamma", 0.1, 50, (40_000, 24_000, 20_000)),
    ]:
        for size, series, sweeps in zip((9, 24, 60), (SMALL, MEDIUM, LARGE), lengths, strict=True):
            name, title = f"{prior.replace(' ', '-')}-{size}", f"K = {size}, {prior}"
            case = Case(name, title, series, "FEDFUNDS", Chain.of(40_000, 5), shape)
            rows.append(Row(name, case, "shrinkTVP", Chain.of(sweeps, 2), target))
    case = Case("tvp-var", "TVP-VAR, 8 variables", MEDIUM, None, Chain.of(10_000, 5))
    rows.append(Row(case.name, case, "shrinkTVPVAR", Chain.of(6_000, 2), 15))
    case = Case("var", "Constant VAR, 20 variables", LARGE, None, Chain.of(10_000, 2), time_varying=False)
    rows.append(Row(case.name, case, "bayesianVARs", Chain.of(3_000, 1), 3))
    case = replace(case, name="var-normal", title="The same, normal covariance terms", covariance_sd=0.5)
    rows.append(Row(case.name, case, "bayesianVARs", Chain.of(10_000, 2), None))
    for series, size, ours, theirs, lags, factors, target in [
        (MEDIUM, 8, Chain.of(40_000, 5), Chain.of(40_000, 5), 1, 1, None),
        (50, 50, Chain.of(4_000, 2), Chain.of(3_000, 1), 4, 2, 20),
        (100, 100, Chain.of(2_000, 2), Chain.of(2_000, 2), 4, 2, 20),
    ]:
        name, title = f"factor-{size}", f"Factor VAR, {size} variables"
        case = Case(name, title, series, None, ours, time_varying=False, lags=lags, factors=factors)
        rows.append(Row(name, case, "bayesianVARs", theirs, target))
    case = Case("inflation", "Change in inflation, K = 8", SMALL, "GDPCTPI", Chain.of(100_000, 5))
    rows.append(Row(case.name, case, "shrinkTVP", Chain.of(20_000, 2), None))
    case = Case("inflation-bundled", "Inflation, bundled data, K = 8", None, "inflation", case.chain)
    rows.append(Row(case.name, case, "shrinkTVP", Chain.of(20_000, 2), None))
    for name, title, series, response in [
        ("dynamic-9", "K = 9", SMALL, "FEDFUNDS"),
        ("dynamic-inflation", "Change in inflation", SMALL, "GDPCTPI"),
    ]:
        case = Case(name, f"{title}, dynamic horseshoe", series, response, Chain.of(40_000, 5), dynamic=True)
        rows.append(Row(name, case, "shrinkTVP", Chain.of(60_000, 10), 30))
    rows.append(Row("nutpie", rows[0].case, "nutpie", Chain(1_000, 1_000, 1), 100))
    return rows


ROWS = _rows()
