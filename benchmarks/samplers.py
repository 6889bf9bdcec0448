"""One timed chain on one core, from shrinkzoo, nutpie or an R package."""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from cases import Case, Chain, Row
from machine import stack
from threadpoolctl import threadpool_limits

from shrinkzoo import models

QUANTITIES = ("beta", "sqrt_theta", "log_variance", "volatility_scale", "common_covariance")


class Run(NamedTuple):
    """`draws` maps each measured quantity to an array of draws by elements; times are in seconds."""

    draws: dict[str, np.ndarray]
    wall: float
    cpu: float
    software: str


@cache
def installed(peer: str) -> bool:
    if peer == "nutpie":
        return find_spec("nutpie") is not None
    command = ["Rscript", "-e", f"library({peer})"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def run_shrinkzoo(case: Case, data: pd.DataFrame, chain: Chain, seed: int) -> Run:
    """Time `models.sample`. It returns what the peer returns: the paths of a TVP model, and no LOO terms."""
    model = case.model(data)
    options = {"chains": 1, "cores": 1, "progressbar": False, "keep_paths": case.time_varying}
    options |= {"log_likelihood": False, "check_convergence": False, "random_seed": seed}
    models.sample(model, draws=2, tune=2, thin=1, **options)  # warms the compile caches
    result, wall, cpu = timed(
        lambda: models.sample(model, draws=chain.draws, tune=chain.tune, thin=chain.thin, **options)
    )
    return Run(_quantities(result), wall, cpu, f"shrinkzoo ({stack()})")


def run_nutpie(row: Row, data: pd.DataFrame, chain: Chain, seed: int) -> Run:
    """Time nutpie's defaults on the graph that the builder returns, without its compilation."""
    import nutpie

    model = row.case.model(data)
    compiled = nutpie.compile_pymc_model(model)
    options = {"chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False, "seed": seed}
    result, wall, cpu = timed(lambda: nutpie.sample(compiled, draws=chain.draws, tune=chain.tune, **options))
    divergent = int(result["sample_stats"]["diverging"].sum())
    print(f"  nutpie: {divergent} of {chain.draws} draws diverged", flush=True)
    return Run(_quantities(models.as_result(result, model)), wall, cpu, f"nutpie {version('nutpie')}")


def run_r(row: Row, data: pd.DataFrame, chain: Chain, seed: int, blas: str | None) -> Run:
    """Time an R package. `blas` lists folders with a BLAS and a LAPACK to load in place of R's default."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    if blas is not None:
        home = subprocess.check_output(["Rscript", "-e", "cat(R.home('lib'))"], text=True)
        environment["R_LD_LIBRARY_PATH"] = f"{blas}:{home}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data.to_csv(folder / "data.csv", index=False)
        arguments = [Path(__file__).with_name("peers.R"), row.peer, folder / "data.csv", folder / "run"]
        arguments += [seed, chain.tune, chain.draws, chain.thin, row.case.shape]
        arguments += [row.case.lags, row.case.factors, row.case.covariance_sd, row.case.dynamic]
        subprocess.run(["Rscript", *map(str, arguments)], env=environment, check=True)
        wall, cpu, software, library = (folder / "run.info").read_text().splitlines()
        files = {quantity: folder / f"run.{quantity}" for quantity in QUANTITIES}
        draws = {
            q: np.fromfile(file).reshape(-1, chain.draws).T for q, file in files.items() if file.exists()
        }
    return Run(draws, float(wall), float(cpu), f"{software}, {'/'.join(Path(library).parts[-2:])}")


def debian_blas() -> list[str]:
    """The reference BLAS and each OpenBLAS, where Debian and Ubuntu install them side by side."""
    reference = [f"{d}:{d.with_name('lapack')}" for d in Path("/usr/lib").glob("*-linux-gnu/blas")]
    return reference + [str(d) for d in sorted(Path("/usr/lib").glob("*-linux-gnu/openblas-*"))]


def timed(call: Callable[[], Any]) -> tuple[Any, float, float]:
    with threadpool_limits(1):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call()
        return result, time.perf_counter() - wall, time.process_time() - cpu


def _quantities(result: Any) -> dict[str, np.ndarray]:
    draws = {}
    for name in QUANTITIES:
        if name in result["posterior"]:
            values = result["posterior"][name].isel(chain=0).isel(time=-1, missing_dims="ignore")
            values = values.to_numpy().reshape(values.sizes["draw"], -1)
            draws[name] = np.abs(values) if name == "sqrt_theta" else values.copy()
    if "loading" in result["posterior"]:  # Neither their signs nor their order is identified.
        last = result["posterior"][["loading", "factor_log_variance"]].isel(chain=0, time=-1)
        root = (last["loading"] * np.exp(last["factor_log_variance"] / 2)).to_numpy()
        draws["common_covariance"] = (root @ root.mT)[:, *np.triu_indices(root.shape[1])]
    return draws
