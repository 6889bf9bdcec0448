"""What each setting of a sparsifier gains in zeros and loses in fit."""

import pandas as pd

from .canvas import GREY, Figure, figure, legend, line_styles

_WARNED = 0.5  # The loss above which the sparsifiers warn.
_LINEAR = 1e-3  # Below it the axis is linear, so that a loss of zero has a place.


def trade_off(table: pd.DataFrame) -> Figure:
    """The fit given up against the share of zeros. Lower and further right is better.

    Parameters
    ----------
    table : DataFrame
        From ``sparsify.trade_off``. Each point is marked with its cost or penalty.

    Examples
    --------
    >>> models.plots.trade_off(sparsify.trade_off(idata))
    """
    if not isinstance(table, pd.DataFrame) or list(table.index.names) != ["rule", "setting"]:
        raise TypeError("Pass the table that sparsify.trade_off(idata) returns.")
    result, ((ax,),) = figure(1, 1, (7, 4.2))
    entries = {}
    for rule, style in line_styles(list(table.index.unique("rule"))).items():
        rows = table.loc[rule].sort_index()
        entries[rule] = ax.plot(100 * rows["zeros"], rows["loss"], marker="o", markersize=4, **style)[0]
        for setting, row in rows.iterrows():
            place = {
                "xy": (100 * row["zeros"], row["loss"]),
                "xytext": (5, -9),
                "textcoords": "offset points",
            }
            ax.annotate(f"{setting:g}", fontsize=8, color=style["color"], **place)
    entries["level of the warning"] = ax.axhline(_WARNED, color=GREY, linestyle=":", linewidth=1)
    ax.set_yscale("symlog", linthresh=_LINEAR, linscale=0.3)
    ax.set(xlabel="Zeros, in percent of all terms", ylabel="Fit given up, in nats a date")
    ax.set_ylim(0, 2 * max(_WARNED, table["loss"].max()))
    legend(result, entries)
    return result
