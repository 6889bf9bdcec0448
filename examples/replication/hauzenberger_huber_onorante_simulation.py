"""Hauzenberger, Huber and Onorante (2021), Table 1: sparsified conjugate VARs on artificial data.

The data have m variables and T dates, and are not standardised. A value is the posterior median's mean
absolute error over the dense VAR's. A method that is a number sparsifies each draw at that penalty. At
penalty 1, "median" sparsifies the posterior median alone, and "CDA" runs coordinate descent to convergence.
The conjugate VAR's draws are exact, so only SSVS is tuned and thinned.

The paper leaves two things open. The covariance's factor cannot both have the stated elements and give
variances of 0.25: `simulate.sparse_var` keeps the variances. And the text spares all own lags from being
zero, while the note to the table counts zeros among all coefficients: we follow the text, and
--sparse-own-lags lets own lags after the first be zero too.
"""

from itertools import product

import numpy as np
import pandas as pd
from common import arguments, fit, parse, report, report_detail, stored
from hauzenberger_huber_onorante_common import LAGS, PENALTIES, minnesota, sparsified, ssvs

from shrinkzoo import models

RULES = {str(penalty): {"penalty": penalty} for penalty in PENALTIES}
RULES |= {"median": {"penalty": 1, "median": True}, "CDA": {"penalty": 1, "converge": True}}
SIZES = [3, 10, 30]
DESIGN = ["m", "T", "zeros"]


def absolute_errors(idata, truth, group="posterior"):
    """Mean absolute errors of the posterior median."""
    error = abs(models.reduced_form(idata, group=group).median(["chain", "draw"]) - truth)
    return {
        "coefficients": np.r_[error["lag_matrices"].to_numpy().ravel(), error["intercept"]].mean(),
        "covariances": error["covariance"].to_numpy()[np.tril_indices(truth.sizes["variable"])].mean(),
    }


def one_data_set(m, T, zeros, number, args):
    rng = np.random.default_rng([m, T, zeros, number])
    design = {"sparsity": zeros / 100, "sparse_own_lags": args.sparse_own_lags}
    truth = models.simulate.sparse_var(m, T + LAGS, **design, random_seed=rng)
    idata = fit(minnesota(truth["y"], standardize=False), args, rng)
    errors = {"dense": absolute_errors(idata, truth)}
    for name, rule in RULES.items():
        errors[name] = absolute_errors(sparsified(idata, **rule), truth, "posterior_sparse")
    errors["SSVS"] = absolute_errors(fit(ssvs(truth["y"], standardize=False), args, rng), truth)
    row = {"m": m, "T": T, "zeros": zeros, "data_set": number}
    row["tightness"] = float(idata["constant_data"]["tightness"])
    return [row | {"method": name} | values for name, values in errors.items()]


def ratios(runs, measure):
    """Each method's mean error over the dense VAR's, with the delta method's standard error."""
    errors = runs.pivot(index=[*DESIGN, "data_set"], columns="method", values=measure)
    relative = errors.div(errors["dense"].groupby(DESIGN).transform("mean"), axis=0)
    residual = relative - relative.groupby(DESIGN).transform("mean").mul(relative["dense"], axis=0)
    ratio, error = relative.groupby(DESIGN).mean(), residual.groupby(DESIGN).sem()
    table = pd.DataFrame({"value": ratio.stack(), "standard_error": error.stack()})
    return table.drop("dense", level="method")


def main():
    parser = arguments(__doc__, "hauzenberger_huber_onorante_simulation", tune=200, draws=300, thin=2)
    parser.add_argument("--data-sets", type=int, default=20, help="for each design")
    parser.add_argument("--variables", type=int, nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--sparse-own-lags", action="store_true", help="the other reading of the design")
    args = parse(parser)
    if args.sparse_own_lags:
        args.folder /= "sparse_own_lags"
        args.folder.mkdir(exist_ok=True)
    designs = [(3, 80, 90)] if args.quick else list(product(args.variables, (80, 240), (90, 60, 10)))
    cases = [(*design, n) for n, design in product(range(2 if args.quick else args.data_sets), designs)]
    runs = pd.concat(
        stored(args.folder / "fits" / "{}-{}-{}-{}.csv".format(*case), one_data_set, *case, args)
        for case in cases
    )
    panels = {measure: ratios(runs, measure) for measure in ("coefficients", "covariances")}
    name = "table_1_sparse_own_lags" if args.sparse_own_lags else "table_1"
    report(args, name, pd.concat(panels, names=["measure"]))
    report_detail(args, "tightness", runs.groupby(DESIGN)["tightness"].agg(["min", "median", "max"]))


if __name__ == "__main__":
    main()
