"""Time and memory of a 165-variable conjugate VAR, with coefficients and precision matrices sparsified.

python benchmarks/large_conjugate.py ../shared/data/fred-qd.csv
"""

import argparse
import resource
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from machine import hardware, stack

SECONDS, GIGABYTES = 120, 6


@contextmanager
def timed(name: str):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{name:<16}{wall:8.1f}{cpu:8.1f}{peak / 1e9:10.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "data", type=Path, nargs="?", default=Path(__file__).parents[2] / "shared/data/fred-qd.csv"
    )
    parser.add_argument("--series", type=int, default=165)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--tightness", type=float, help="by default chosen by marginal likelihood")
    parser.add_argument(
        "--one-pass", action="store_true", help="do not run the graphical lasso to convergence"
    )
    parser.add_argument("--rule", choices=["savs", "project"], default="savs")
    args = parser.parse_args()
    if not args.data.exists():
        print(f"Skipped: there is no FRED-QD file at {args.data}.")
        return

    print(f"{hardware()}; {stack()}\n{'':<16}{'wall s':>8}{'CPU s':>8}{'peak GB':>10}")
    with timed("total"):
        with timed("import"):
            from shrinkzoo import models, sparsify
        with timed("read and build"):
            data = models.datasets.read_fred(args.data).loc["1959Q3":"2018Q4"].dropna(axis=1)
            prior = models.Minnesota(tightness=args.tightness)
            model = models.conjugate_var(data.iloc[:, : args.series], lags=5, prior=prior)
        with timed("sample"):
            idata = models.sample(model, draws=args.draws, chains=1, cores=args.cores, random_seed=1)
        with timed(args.rule):
            getattr(sparsify, args.rule)(idata, cores=args.cores)
        with timed("graphical lasso"):
            sparsify.graphical_lasso(idata, converge=not args.one_pass, cores=args.cores)

    sparse = idata["posterior_sparse"]
    precision = sparse["precision"].to_numpy()[0]
    for draw in precision:
        np.linalg.cholesky(draw)  # raises unless positive definite
    zeros = [1 - np.count_nonzero(values) / values.size for values in (sparse["beta0"].to_numpy(), precision)]
    print(
        f"{precision.shape[1]} series, tightness {float(idata['constant_data']['tightness']):.3f}. Zero: "
        f"{zeros[0]:.1%} of {sparse.sizes['coefficient']:,} coefficients, {zeros[1]:.1%} of the precision. "
        f"Loss: {sparse.attrs[f'{args.rule}_loss']:.2g}. "
        f"The target for 165 series and 1,000 draws on 2 cores is {SECONDS} s and {GIGABYTES} GB."
    )


if __name__ == "__main__":
    main()
