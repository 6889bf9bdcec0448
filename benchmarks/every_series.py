"""Fit every series of FRED-MD and FRED-QD by itself, and list the absurd forecasts and the stuck chains.

python benchmarks/every_series.py ../shared/data/fred-md-2026.csv ../shared/data/fred-qd-2026.csv

A run that is stopped resumes from its output file. It fails if a listed fit gave no warning of its cause.
"""

import argparse
import json
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from shrinkzoo import models

STEPS, LAGS, WIDEST = 12, 2, 10
RUN = {"chains": 2, "tune": 1000, "draws": 500, "thin": 2, "cores": 1, "random_seed": 1, "progressbar": False}
CAUSES = {
    "stuck": "is stuck",
    "explosive": "explosive",
    "volatility": "swings of its volatility",
    "drift": "drift of the coefficients",
}


def longest_stretch(series: pd.Series) -> pd.Series:
    """The builders take no gaps in a VAR."""
    stretch = series.isna().cumsum()[series.notna()]
    return series[stretch.index[stretch == stretch.mode().iloc[-1]]]


def trial(series: pd.Series, builder: str) -> dict[str, object]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = getattr(models, builder)(series.to_frame(), LAGS)
        except ValueError as error:
            return {"refused": str(error)}
        idata = models.sample(model, keep_paths=False, log_likelihood=False, **RUN)
        last = models.forecast(idata, STEPS, random_seed=1)["y"].isel(time=-1)
    low, high = np.quantile(last, [0.05, 0.95])
    scales = idata["posterior"]["volatility_persistence"].to_numpy()
    said = " ".join(str(warning.message) for warning in caught)
    return {
        "ratio": float((high - low) / series.diff(STEPS).abs().max()),
        "stuck": min(len(np.unique(chain)) for chain in scales) < RUN["draws"] / 20,
        "rounded": "treated as rounded" in said,
        "causes": ", ".join(cause for cause, words in CAUSES.items() if words in said),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--output", type=Path, default=Path("output/every-series.jsonl"))
    args = parser.parse_args()
    if absent := [str(path) for path in args.files if not path.exists()]:
        print(f"Skipped: there is no file at {', '.join(absent)}.")
        return
    args.output.parent.mkdir(parents=True, exist_ok=True)
    args.output.touch()
    rows = [json.loads(line) for line in args.output.read_text().splitlines()]
    keys = ["file", "data", "series", "builder"]
    done = {tuple(row[key] for key in keys) for row in rows}
    for path, kind in product(args.files, ["levels", "transformed"]):
        data = models.datasets.read_fred(path, transform=kind == "transformed")
        for name, builder in product(data, ["var", "tvp_var"]):
            if (case := (path.name, kind, name, builder)) not in done:
                rows.append(dict(zip(keys, case, strict=True)) | trial(longest_stretch(data[name]), builder))
                with args.output.open("a") as file:
                    print(json.dumps(rows[-1]), file=file)

    table = pd.DataFrame(rows).reindex(columns=[*keys, "ratio", "stuck", "rounded", "causes", "refused"])
    table["wide"], table["warned"] = (
        ~(table["ratio"] <= WIDEST) & table["refused"].isna(),
        table["causes"] > "",
    )
    listed = table[table["wide"] | table["stuck"].eq(True)]
    counts = table.assign(fits=1, refused=table["refused"].notna()).groupby(["file", "data", "builder"])
    print(counts[["fits", "refused", "rounded", "wide", "stuck", "warned"]].sum().to_string(), end="\n\n")
    print(listed[[*keys, "ratio", "stuck", "causes"]].to_string(index=False, float_format="{:.3g}".format))
    sys.exit(int(not listed["warned"].all()))


if __name__ == "__main__":
    main()
