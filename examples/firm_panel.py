"""A hierarchical panel: the investment of 11 US firms from 1935 to 1954 (Grunfeld 1958).

Each firm has an intercept from a common distribution, and a slope on its market value that is shrunk towards
the common slope. The data are in the public domain, and come from statsmodels, which must be installed.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from statsmodels.datasets import grunfeld

from shrinkzoo import models, sparsify


def build(data):
    firm, firms = pd.factorize(data["firm"])
    X = np.log(data[["value", "capital"]]).assign(year=data["year"] - 1945)
    value = X["value"] - X["value"].groupby(firm).transform("mean")
    with pm.Model(coords={"firm": firms, "feature": X.columns}) as model:
        intercept = pm.Normal("intercept", pm.Normal("mean", 0, 10), pm.HalfNormal("spread", 2), dims="firm")
        common = models.Horseshoe().create_variable("common", dims="feature", X=X)
        own = models.Horseshoe().create_variable("own_slope", dims="firm")
        mean = intercept[firm] + X.to_numpy() @ common + value.to_numpy() * own[firm]
        pm.Normal("log_investment", mean, pm.HalfNormal("sigma", 1), observed=np.log(data["invest"]))
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("output/firm_panel"))
    parser.add_argument("--quick", action="store_true", help="a tiny run that only checks the script")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    size = {"draws": 40, "tune": 50, "chains": 1, "progressbar": False} if args.quick else {}

    idata = sparsify.project(models.sample(build(grunfeld.load_pandas().data), random_seed=1, **size))
    table = models.summary(idata)
    table.to_csv(args.output / "coefficients.csv")
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
