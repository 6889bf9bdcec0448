"""The speed of sign restrictions: beside the peers on Uhlig's model, and at every date of a TVP-VAR.

python benchmarks/signs.py peers
python benchmarks/signs.py dates
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from machine import hardware, stack

from shrinkzoo import models

UHLIG = {"i": "+", "yd": "-", "p": "-", "rnb": "-"}
LAGS, STEPS, DRAWS = 12, 60, 4000


def ours(data: pd.DataFrame, last: int) -> tuple[float, float]:
    """The seconds of identified responses from a fit, and the effective draws among them."""
    model = models.conjugate_var(data, LAGS, prior=models.Minnesota(tightness=5.0, own_lag_mean=1))
    idata = models.sample(model, draws=DRAWS // 4, random_seed=1, progressbar=False)
    options = {"identification": models.Signs({"policy": UHLIG}, range(last + 1)), "progressbar": False}
    models.impulse_responses(idata.isel(draw=slice(100)), 0, **options)  # Compiles, once for all.
    began = time.perf_counter()
    found = models.impulse_responses(idata, STEPS, random_seed=1, **options)
    return time.perf_counter() - began, found.attrs["effective_draws"]


def impulso(data: pd.DataFrame, last: int) -> tuple[float, float] | None:
    if not find_spec("impulso"):
        return None
    import impulso as peer

    table = peer.VARData.from_df(data.to_timestamp(), endog=list(data.columns))
    fitted = peer.ConjugateVAR(lags=LAGS, prior=peer.NIWPrior(tightness=5.0), draws=DRAWS, seed=1).fit(table)
    signs = {name: {"policy": sign} for name, sign in UHLIG.items()}
    scheme = peer.SignRestriction(restrictions=signs, restriction_horizon=last, random_seed=1)
    began = time.perf_counter()
    fitted.set_identification_strategy(scheme).impulse_response(horizon=STEPS)
    return time.perf_counter() - began, DRAWS * scheme.last_diagnostics["sign_restriction_acceptance_rate"]


def bvar(data: pd.DataFrame, last: int) -> tuple[float, float] | None:
    """It restricts the impact alone."""
    if last or not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, str(DRAWS)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    done.check_returncode()
    release, seconds, count = done.stdout.split()[-3:]
    print(f"BVAR {release}")
    return float(seconds), float(count)


def peers(shared: Path) -> None:
    data = models.datasets.read_table(shared / "published/uhlig2005.csv")
    print(f"Impulso {version('impulso')}" if find_spec("impulso") else "Impulso is not installed.")
    for last in (5, 0):
        print(f"\nSigns up to horizon {last}: seconds, accepted draws, and those a second")
        for name, function in {"shrinkzoo": ours, "Impulso": impulso, "BVAR": bvar}.items():
            if (found := function(data, last)) is None:
                print(f"{name:<10} is not installed, or cannot do this")
            else:
                print(f"{name:<10} {found[0]:8.2f} {found[1]:8.0f} {found[1] / found[0]:8.0f}", flush=True)


def dates(shared: Path) -> None:
    data = models.datasets.read_fred(shared / "data/fred-qd.csv", series="medium")
    idata = models.sample(models.tvp_var(data, 2), thin=10, random_seed=1, log_likelihood=False)
    signs = {"policy": {"FEDFUNDS": "+", "GDPCTPI": "-", "GDPC1": "-"}}
    policy = models.Signs(signs, range(4), cumulative=list(signs["policy"]))
    began = time.perf_counter()
    found = models.impulse_responses(idata, 12, time="all", identification=policy, random_seed=1)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{dict(found.sizes)}\n{found.attrs}\n{seconds:.0f} s; the peak, with the fit, is {peak / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["peers", "dates"])
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    args = parser.parse_args()
    if not args.shared.exists():
        print(f"Skipped: there are no data at {args.shared}.")
        return
    warnings.simplefilter("ignore", UserWarning)
    print(f"{hardware()}; {stack()}")
    {"peers": peers, "dates": dates}[args.study](args.shared)


if __name__ == "__main__":
    main()
