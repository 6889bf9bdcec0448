"""How near does the factor VAR in 100 series come to converging, in 10 minutes and 4 GB on 2 cores?

python benchmarks/large_factor.py current.csv
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
from cases import ROWS

from shrinkzoo import models
from shrinkzoo.models.sampling.convergence import assess, identified


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("fred_qd", type=Path)
    parser.add_argument("--thin", type=int, default=18)
    options = parser.parse_args()
    case = next(row.case for row in ROWS if row.name == "factor-100")
    model, began = case.model(case.data(options.fred_qd)), time.perf_counter()
    lean = {"keep_paths": False, "log_likelihood": False, "check_convergence": False, "progressbar": False}
    idata = models.sample(model, draws=300, tune=1000, thin=options.thin, cores=2, random_seed=1, **lean)
    found = assess(identified(idata["posterior"], model._shrinkzoo))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{time.perf_counter() - began:.0f} s and {peak / 1e9:.1f} GB, with the checks")
    is_coefficient = np.char.startswith(found.names, "beta0")
    for name, own in {"coefficients": is_coefficient, "covariances": ~is_coefficient}.items():
        r_hat, ess = found.r_hat[own], found.ess[own]
        print(
            f"Of {own.sum():,} {name}, R-hat exceeds 1.01 for {np.sum(r_hat > 1.01)} and 1.1 for "
            f"{np.sum(r_hat > 1.1)}; the ESS is below 400 for {np.sum(ess < 400)}, "
            f"with median {np.median(ess):.0f}"
        )
    found.warn("drop near duplicates")


if __name__ == "__main__":
    main()
