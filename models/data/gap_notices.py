"""The one warning with which a builder takes missing values."""

import numpy as np

from ..kinds import Floats
from ..notices import DataWarning, warn
from ..periods import describe
from .aggregates import Aggregate, spacing
from .gaps import latent, usable_rows
from .inputs import CheckedTable
from .transformations import Transformation

_LONG = 24  # Of the series' own periods.


def announce_gaps(
    table: CheckedTable, aggregates: tuple[Aggregate, ...], undone: dict[int, Transformation]
) -> None:
    """Their count, and whatever the data may know that the model will not use."""
    counts = np.isnan(latent(table, aggregates)).sum(axis=0)
    most = [f"{counts[i]} of {table.names[i]!r}" for i in np.argsort(-counts, kind="stable") if counts[i]]
    lines = [
        f"data has {counts.sum()} missing value{'s' * int(counts.sum() > 1)} ({_some(most)}). They are "
        "drawn with the parameters, and models.imputed returns them."
    ]
    others = [i for i in range(len(counts)) if i not in {own.variable for own in aggregates}]
    if sampled := [i for i in others if spacing(table.values[:, i]) > 1]:
        lines.append(
            f"The values of {_some([repr(table.names[i]) for i in sampled])} are taken as those of their "
            "own dates. If they are growth rates, means or sums over periods, say so in aggregate=."
        )
    unused = [i for i in others if i not in sampled and not (i in undone and undone[i].is_linear)]
    if holed := [repr(table.names[i]) for i in unused if _has_long_hole(table.values[:, i])]:
        lines.append(
            f"If the holes in {_some(holed)} come from differences of a missing level, the change across "
            "them is lost, unless levels= gives it for a series in differences or log differences."
        )
    if absent := [
        repr(name) for name, own in zip(table.names, table.values.T, strict=True) if _is_long_absent(own)
    ]:
        lines.append(
            f"Long stretches of {_some(absent)} rest wholly on relations seen at other dates, so their "
            "intervals may be far too narrow, above all in levels."
        )
    for own in aggregates:
        if (first := int(np.isnan(own.figures).argmin())) < usable_rows(own)[0]:
            lines.append(
                f"The figure of {table.names[own.variable]!r} at {describe(table.dates, first)} is not used, "
                "as it covers dates before the data."
            )
    warn(DataWarning, " ".join(lines))


def _is_long_absent(values: Floats) -> bool:
    rows = np.r_[-1, np.flatnonzero(~np.isnan(values)), len(values)]
    return bool(np.diff(rows).max() > _LONG * spacing(values))


def _has_long_hole(values: Floats) -> bool:
    """One missing level takes at least two differences."""
    return bool((np.diff(np.flatnonzero(~np.isnan(values))) > 2).any())


def _some(items: list[str]) -> str:
    return ", ".join(items[:3]) + f" and {len(items) - 3} more series" * (len(items) > 3)
