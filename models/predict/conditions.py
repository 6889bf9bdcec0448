"""What a user says of the future, as linear restrictions on a forecast's path."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..checks import check_flag
from ..data.aggregates import moving_sums
from ..data.design import Design
from ..data.inputs import as_floats, as_frame, check_unique
from ..data.matching import check_frequency
from ..data.transformations import Transformation
from ..kinds import Floats, Integers, Label, Table
from ..periods import describe, extended, matches, side
from ..spacing import Dated, stamps
from .arguments import choose
from .draws import Draws

_AGREED = 1e-6  # Values this close, as a share of their size, say the same.
_NOWHERE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Condition:
    """A statement on one variable's future, for ``forecast(conditions=)``.

    Parameters
    ----------
    variable
        One of the model's. For a series in its ``aggregate=``, the values are the published figures.
    value
        One number, or one for each date. A Series brings its own dates, and NaN leaves a date free.
    time
        A date, a period such as ``"2027"``, a list or a slice. By default a number holds at every step, and
        several hold from the first step on.
    sd
        The forecast gives the value this standard deviation, independently at each date. 0 fixes it.
    aggregate
        ``"mean"`` or ``"sum"``: the value is that of all the dates together. Those in the sample count
        with their data.
    level
        The value is the untransformed series', which needs ``levels=`` in `forecast`.

    Examples
    --------
    >>> held = models.Condition("rate", 4.0, slice("2027Q1", "2027Q4"))
    >>> target = models.Condition("inflation", 2.0, "2028", aggregate="mean", sd=0.3)
    >>> models.forecast(idata, 12, conditions=[held, target])
    """

    variable: str
    value: Table
    time: Label = None
    _: KW_ONLY
    sd: Table = 0.0
    aggregate: str | None = None
    level: bool = False

    def __post_init__(self) -> None:
        check_flag(self.level, "level")
        if self.aggregate not in (None, "mean", "sum"):
            raise ValueError(f"aggregate must be 'mean', 'sum' or None, got {self.aggregate!r}.")
        values, sds = _numbers(self.value, "value"), _numbers(self.sd, "sd")
        if np.isinf(values).any():
            raise ValueError(f"A condition on {self.variable!r} is infinite. NaN leaves a date free.")
        if not ((sds >= 0) & (sds < np.inf)).all():
            raise ValueError(f"sd must be finite and not negative, got {self.sd!r}.")
        if self.aggregate and (values.ndim or sds.ndim):
            raise ValueError(f"A {self.aggregate} over dates takes one value and one sd.")
        if _has_dates(self.value) and self.time is not None:
            raise ValueError("value has dates of its own. Leave time out, or pass value.to_numpy().")
        if _has_dates(self.sd) and not (_has_dates(self.value) and self.sd.index.equals(self.value.index)):
            raise ValueError("sd has dates, which must be those of value.")


def _numbers(given: ArrayLike, argument: str) -> Floats:
    if np.ndim(given) > 1 or np.asarray(given).dtype.kind not in "iuf":
        raise TypeError(f"A condition's {argument} must be a number, or one for each date; got {given!r}.")
    return np.asarray(given, dtype=float)


def _has_dates(given: ArrayLike) -> bool:
    """Rows numbered from zero are steps, not dates."""
    return isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given)))


class Restriction(NamedTuple):
    """``weights @ y[:, variable] ~ N(mean, sd^2)``, over the steps of the forecast."""

    variable: int
    weights: Floats
    mean: Floats  # (S or 1,), since it may take in missing values.
    sd: float
    label: str
    stated: dict[str, object]
    """As the user gave it, for the result."""


def read_conditions(
    draws: Draws, conditions: Condition | Table, steps: int, undone: Mapping[int, Transformation]
) -> list[Restriction]:
    """One restriction for each value that the conditions give to the future."""
    design = draws.design
    reader, given = _Reader(draws, steps, undone), list(_each_condition(design, conditions))
    found = [restriction for condition in given for restriction in reader.restrictions(condition)]
    if not found and any(np.isfinite(condition.value).any() for condition in given):
        raise ValueError(
            f"conditions has no value after the sample, which ends at {describe(design.dates, -1)}."
        )
    return found


def _each_condition(design: Design, conditions: Condition | Table) -> Iterator[Condition]:
    if isinstance(conditions, Condition):
        yield conditions
    elif isinstance(conditions, list | tuple) and (
        not conditions
        or any(isinstance(one, Condition | pd.DataFrame | pd.Series | dict) for one in conditions)
    ):
        for one in conditions:
            yield from _each_condition(design, one)
    else:
        frame = as_frame(conditions, "conditions")[0]
        unnamed = list(frame.columns) == list(range(len(design.variables)))
        check_unique(names := design.variables if unnamed else tuple(map(str, frame.columns)), "conditions")
        for j, name in enumerate(names):
            values = as_floats(frame.iloc[:, j], f"Column {name!r} of conditions", frame.index)
            yield Condition(name, pd.Series(values, frame.index))


class _Reader:
    """Positions count the fitted dates and then the forecast's."""

    def __init__(self, draws: Draws, steps: int, undone: Mapping[int, Transformation]) -> None:
        design = draws.design
        self.draws, self.design, self.steps, self.undone = draws, design, steps, undone
        self.aggregates = {own.variable: own for own in design.aggregates}
        self.first, self.end = len(design.time), len(design.time) + steps
        # One date more shows a period that the forecast covers only in part.
        self.time = extended(design.dates, steps + 1)

    def restrictions(self, condition: Condition) -> Iterator[Restriction]:
        (i,) = choose(condition.variable, self.design.variables, "conditions")
        if condition.level and i not in self.undone:
            raise ValueError(
                f"A condition on the level of {condition.variable!r} needs that series in levels=."
            )
        # The series is `history` in the sample, and `offset + matrix @ y` after it.
        linear = self.undone[i].linear(self.steps) if condition.level else self._linear(i)
        for positions, value, sd in self._statements(condition, i):
            if positions[-1] >= self.end:
                raise ValueError(
                    f"A condition on {condition.variable!r} reaches beyond "
                    f"{describe(self.time, self.end - 1)}, where the forecast ends. Ask for more steps."
                )
            restriction = self._restriction(condition, i, linear, positions, value, sd)
            if restriction.weights.any():
                yield restriction
                continue
            tolerance = _AGREED * (abs(value) + np.nanstd(self.design.published[:, i]))
            if np.ptp(restriction.mean) > tolerance:
                raise ValueError(
                    f"The condition {restriction.label} lies in the sample, where a value is missing. Put "
                    "it in the data, and fit again."
                )
            if not np.abs(restriction.mean).max() <= tolerance:
                raise ValueError(
                    f"The condition {restriction.label} lies in the sample, which ends at "
                    f"{describe(self.design.dates, -1)}, and contradicts its data."
                )

    def _linear(self, i: int) -> tuple[Floats, Floats, Floats]:
        """As `Transformation.linear`, for a fitted series or its aggregate."""
        weights = self.aggregates[i].weights if i in self.aggregates else np.ones(1)
        series = self.draws.series(np.s_[:, i])
        known = moving_sums(np.pad(series, [(0, 0), (0, self.steps)]), weights)
        matrix = moving_sums(np.eye(self.steps, self.steps + len(weights), len(weights)), weights)
        return known[:, : -self.steps], matrix[:, len(weights) :].T, known[:, -self.steps :]

    def _statements(self, condition: Condition, i: int) -> Iterator[tuple[Integers, float, float]]:
        """The positions, the value and the sd of each."""
        values, sds = np.asarray(condition.value, float), np.asarray(condition.sd, float)
        dates: Integers | list[Integers]
        if _has_dates(condition.value):
            dates = self._rows(condition.value, i)
        elif condition.time is not None:
            dates = self._published(self._positions(condition.time), i)[:, None]
        elif values.ndim:
            steps = self.first + np.arange(len(values))[:, None]
            dates = [
                _NOWHERE if np.isnan(v) else self._published(at, i)
                for at, v in zip(steps, values, strict=True)
            ]
        else:
            dates = self._published(self.first + np.arange(self.steps), i)[:, None]
        if condition.aggregate:
            dates = [np.sort(np.concatenate(dates))]
        for argument, given in {"values": values, "sds": sds}.items():
            if given.ndim and len(given) != len(dates):
                raise ValueError(
                    f"The condition on {condition.variable!r} has {len(given)} {argument} for "
                    f"{len(dates)} dates."
                )
        values, sds = (np.broadcast_to(given, len(dates)) for given in (values, sds))
        for positions, value, sd in zip(dates, values, sds, strict=True):
            if len(positions) and not np.isnan(value):
                yield positions, float(value), float(sd)

    def _rows(self, column: pd.Series, i: int) -> list[Integers]:
        """The positions of a table's rows. It may leave dates out, but not have more than the data."""
        if isinstance(column.index, Dated):
            given = pd.Index(sorted(set(column.dropna().index)))
            check_frequency(given, self.time, "conditions", allow_lower=True)
        rows = [self._row(label, value, i) for label, value in column.items()]
        named = pd.Index([row[0] for row in rows if len(row)])
        if named.has_duplicates:
            raise ValueError(
                f"conditions has several rows for {describe(self.time, named[named.duplicated()][0])}. Give "
                "it the data's frequency, for example with resample."
            )
        return rows

    def _row(self, label: Label, value: float, i: int) -> Integers:
        """The position of a table's row. One that is free, or history from before the sample, has none."""
        if np.isnan(value) or side(self.time, label) < 0:
            return _NOWHERE
        if len(found := self._published(self._positions(label), i)) > 1:
            raise ValueError(
                f"The row {str(label)!r} of conditions holds several dates. For their mean or sum, use "
                "models.Condition with aggregate=."
            )
        return found

    def _published(self, positions: Integers, i: int) -> Integers:
        """Those at which a variable has a value: for an aggregate, the ends of its periods."""
        if i not in self.aggregates:
            return positions
        if not len(due := positions[self.aggregates[i].is_due(positions) | (positions >= self.end)]):
            raise ValueError(
                f"A condition on {self.design.variables[i]!r} is on its published figures, so its dates must "
                f"end a period, which {describe(self.time, positions[-1])} does not."
            )
        return due

    def _positions(self, time: Label) -> Integers:
        if isinstance(time, slice):
            start = self.first if time.start is None else self._positions(time.start)[0]
            stop = self.end - 1 if time.stop is None else self._positions(time.stop)[-1]
            found = np.arange(start, stop + 1, time.step)
        elif np.ndim(time):
            found = np.array([position for label in time for position in self._positions(label)])
        elif not len(found := matches(self.time, time)):
            raise ValueError(
                f"A condition's date {str(time)!r} is none of the forecast's, which run from "
                f"{describe(self.time, self.first)} to {describe(self.time, self.end - 1)}. Give one of "
                "those, or ask for more steps."
            )
        if not len(found) or len(set(found)) < len(found):
            raise ValueError(f"A condition's time={time!r} must hold at least one date, and none twice.")
        return found

    def _restriction(
        self,
        condition: Condition,
        i: int,
        linear: tuple[Floats, ...],
        positions: Integers,
        value: float,
        sd: float,
    ) -> Restriction:
        name, share = self.design.variables[i], 1 / len(positions) if condition.aggregate == "mean" else 1.0
        label = f"level of {name}" if condition.level else name
        dates = " to ".join(describe(self.time, end) for end in np.unique(positions[[0, -1]]))
        label = f"{condition.aggregate} of " * bool(condition.aggregate) + f"{label} = {value:g} ({dates})"
        first, last = stamps(self.time)[positions[[0, -1]]]
        stated = {"variable": name, "first": first, "last": last}
        stated |= {"terms": round(share * len(positions)), "level": condition.level, "value": value, "sd": sd}

        history, matrix, offset = np.atleast_2d(linear[0]), *linear[1:]
        if condition.level:
            value, sd = _in_base(self.undone[i].base, label, len(positions), value, sd)
        ahead, behind = (
            positions[own] - self.first for own in (positions >= self.first, positions < self.first)
        )
        known = offset[:, ahead].sum(axis=1)
        known = known + (
            history[:, behind].sum(axis=1) if -behind.min(initial=0) <= history.shape[1] else np.nan
        )
        if np.isnan(known).any():
            raise ValueError(f"The condition {label} covers a date of the sample whose value is missing.")
        return Restriction(i, share * matrix[ahead].sum(axis=0), value - share * known, sd, label, stated)


def _in_base(base: str, label: str, count: int, value: float, sd: float) -> tuple[float, float]:
    """The mean and sd of what was differenced, given those of the level."""
    if base == "level":
        return value, sd
    if base == "growth" or count > 1:
        raise ValueError(
            f"The condition {label} is not linear in the fitted series. State it for that series."
        )
    if value <= 0:
        raise ValueError(f"The condition {label} must be positive, as the series was fitted in logs.")
    variance = np.log1p((sd / value) ** 2)
    return np.log(value) - variance / 2, np.sqrt(variance)


def independent(restrictions: list[Restriction]) -> list[int]:
    """Positions of those that the others do not imply. Refuses those that contradict the others."""
    kept: list[int] = []
    for k in sorted(range(len(restrictions)), key=lambda k: restrictions[k].sd > 0):
        new = restrictions[k]
        others = [restrictions[j] for j in kept if restrictions[j].variable == new.variable]
        rows = np.reshape([other.weights for other in others], (-1, len(new.weights)))
        shares = np.linalg.lstsq(rows.T, new.weights)[0]
        if np.linalg.norm(new.weights - shares @ rows) > 1e-9 * np.linalg.norm(new.weights):
            kept.append(k)
            continue
        parts = [(share, other) for share, other in zip(shares, others, strict=True) if abs(share) > 1e-9]
        means, named = [share * other.mean for share, other in parts], "; ".join(p[1].label for p in parts)
        if new.sd or any(other.sd for _, other in parts):
            raise ValueError(
                f"The condition {new.label} cannot have an sd of its own, as these decide it: {named}. "
                "Drop one."
            )
        if (np.abs(new.mean - sum(means)) > _AGREED * sum(map(np.abs, means))).any():
            raise ValueError(f"The condition {new.label} contradicts these: {named}.")
    return kept


def stated_conditions(restrictions: list[Restriction]) -> xr.Dataset:
    """The conditions as a result records them."""
    table = pd.DataFrame([restriction.stated for restriction in restrictions]).add_prefix("condition_")
    columns = {name: ("condition", np.array(column.tolist())) for name, column in table.items()}
    columns |= {name: ("condition", table[name].to_numpy()) for name in ("condition_first", "condition_last")}
    stated = xr.Dataset(coords={"condition": [restriction.label for restriction in restrictions], **columns})
    return stated.reset_coords(["condition_value", "condition_sd"])
