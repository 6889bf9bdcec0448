"""Does the default fit converge on real data? (See docs/speed.md.)

    python benchmarks/panel.py FOLDER

Each finished case is kept under --output, so the command can be stopped and started again.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from panel_cases import cases

from shrinkzoo import models


def judged(idata: Any) -> dict[str, Any]:
    """By ArviZ, over the quantities that `sample` checks."""
    last = xr.Dataset(dict(idata["posterior"].data_vars)).isel(time=-1)
    checked = last[[name for name in ("beta0", "beta", "log_variance", "sqrt_theta") if name in last]]
    if "sqrt_theta" in checked:
        checked["sqrt_theta"] = abs(checked["sqrt_theta"])
    r_hat, ess = (np.hstack([a.data.ravel() for a in f(checked).values()]) for f in (az.rhat, az.ess))
    return {"R-hat": r_hat.max(), "least ESS": ess.min(), "median ESS": np.median(ess)}


def fit(model: Any, **options: Any) -> dict[str, Any]:
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        idata = models.sample(model, keep_paths=False, progressbar=False, **options)
    row = {"seconds": time.perf_counter() - began, "thin": int(idata["posterior"].attrs["thin"])}
    return row | judged(idata) | {"said": " ".join(str(warning.message) for warning in said)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help=cases.__doc__)
    parser.add_argument("--output", type=Path, default=Path("output/panel.json"))
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose names hold one of these words")
    parser.add_argument("--thin", type=int, help="fix the length")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    options.output.parent.mkdir(parents=True, exist_ok=True)
    rows = json.loads(options.output.read_text()) if options.output.exists() else {}
    for name, build in cases(options.folder).items():
        if name not in rows and any(word in name for word in options.only):
            rows[name] = fit(build(), thin=options.thin, random_seed=options.seed)
            options.output.write_text(json.dumps(rows))
    table = pd.DataFrame(rows).T.infer_objects()
    passed = (table["R-hat"] <= 1.01) & (table["least ESS"] >= 400)
    print(
        table.drop(columns="said").round({"R-hat": 3, "seconds": 1}).to_string(float_format="{:.4g}".format)
    )
    print(f"{passed.sum()} of {len(table)} reach R-hat 1.01 and ESS 400, in {table.seconds.sum():.0f} s.")
    for name, said in table.said[table.said != ""].items():
        print(f"{name}: {said}")


if __name__ == "__main__":
    main()
