"""Time and memory of the largest job, growth with size, and start-up costs (see docs/speed.md).

    python benchmarks/scaling.py [NAME ...] --fred-qd current.csv

Run it on an idle machine: these are wall times.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cases import LAGS, LARGE, MEDIUM, SMALL, equation, standardised_panel
from machine import hardware, stack
from threadpoolctl import threadpool_limits

from shrinkzoo import models, sparsify
from shrinkzoo.models.gibbs.paths import draw_paths

Options = argparse.Namespace
QUIET = {"progressbar": False, "random_seed": 1}
SHORTEST = {"draws": 2, "tune": 2, "thin": 1, "chains": 1, "check_convergence": False}


def largest(options: Options) -> None:
    """Huber, Koop and Onorante's largest model: 30,000 sweeps on 2 cores, without the paths."""
    sweeps = 40 if options.quick else 30_000
    chain = {"tune": sweeps // 2, "draws": sweeps // 20, "thin": 10, "chains": 1, "cores": 2}
    job = {"data": panel(options, LARGE), "sample": chain | QUIET | {"keep_paths": False}}
    in_new_process(**job | {"sample": job["sample"] | SHORTEST})  # warms the compile caches
    result = in_new_process(**job)
    print(
        f"{result['coefficients']:,} drifting coefficients, {sweeps:,} sweeps: {result['seconds']:.0f} s "
        f"(target 300), peak memory of the whole process {result['peak_bytes'] / 1e9:.2f} GB (target 1.5)"
    )


def cores(options: Options) -> None:
    """One chain of the largest model on 2 cores against 1."""
    model = models.tvp_var(panel(options, LARGE), LAGS)
    chain = {"tune": 10, "draws": 2} if options.quick else {"tune": 500, "draws": 100}
    fit = partial(models.sample, model, chains=1, keep_paths=False, check_convergence=False, **QUIET)
    fit(**SHORTEST)
    one, two = best_times([partial(fit, cores=n, **chain) for n in (1, 2)], options)
    print(f"1 core {one:.1f} s, 2 cores {two:.1f} s: {one / two:.2f} times (target 1.7)")


def extras(options: Options) -> None:
    """What the LOO terms and SAVS add to a fit with every default."""
    data = equation(panel(options, MEDIUM), "FEDFUNDS")
    for name, model in {
        "Regression, K = 24": models.tvp_regression(data["y"], data.drop(columns="y")),
        "VAR, 3 variables": models.tvp_var(panel(options, SMALL), LAGS),
    }.items():
        fit = partial(models.sample, model, **QUIET, **(SHORTEST if options.quick else {}))
        sparsify.savs(fit(**SHORTEST))
        bare, full = best_times([partial(fit, log_likelihood=terms) for terms in (False, True)], options)
        savs = seconds(partial(sparsify.savs, fit(log_likelihood=False)))
        print(
            f"{name}: {bare:.1f} s; LOO terms {full / bare - 1:+.1%}, SAVS {savs / bare:+.1%}, "
            f"together {(full + savs) / bare - 1:+.1%} (target 15%)"
        )


def growth(options: Options) -> None:
    """Growth of the path draw in T and K, and of a fit in T, with log-log slopes."""
    lengths = (50, 100) if options.quick else (250, 500, 1_000, 2_500)
    widths = (4, 8) if options.quick else (30, 60, 120, 240)
    for title, prepare, sizes, axis in [
        ("Path draw in T (time and memory should have exponent 1)", path_draw, (lengths, widths[-1:]), 0),
        ("Path draw in K (time should have exponent 2)", path_draw, (lengths[-1:], widths), 1),
        ("500 sweeps of a fit in T (both should have exponent 1)", short_fit, (lengths, widths[:1]), 0),
    ]:
        grid = [(length, width) for length in sizes[0] for width in sizes[1]]
        print(f"\n{title}\n\n| T | K | ms | Peak MB |\n| --- | --- | --- | --- |")
        costs = []
        for length, width in grid:
            call = prepare(length, width)
            call()
            with threadpool_limits(1):
                costs.append((best_times([call], options, at_least=0.5)[0], peak_bytes(call)))
            print(f"| {length:,} | {width} | {1000 * costs[-1][0]:.4g} | {costs[-1][1] / 1e6:.3g} |")
        slopes = np.polyfit(np.log(sizes[axis]), np.log(costs), 1)[0]
        print(f"| Exponent | | {slopes[0]:.2f} | {slopes[1]:.2f} |")


def startup(options: Options) -> None:
    """Building and fitting for four sweeps after the imports, with empty caches and then full ones."""
    with tempfile.TemporaryDirectory() as folder:
        flags = f"{os.environ.get('PYTENSOR_FLAGS', '')},base_compiledir={folder}/pytensor"
        caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "PYTENSOR_FLAGS": flags.lstrip(",")}
        for name, target in [("First compile", 20), ("Second process", 5)]:
            result = in_new_process(panel(options, SMALL), SHORTEST, caches)
            print(f"{name}: {result['seconds']:.1f} s (target {target}); imports {result['imports']:.1f} s")
            print("".join(f"  > {line}\n" for line in result["said"].splitlines() if line.strip()), end="")


def read_only(options: Options) -> None:
    """Fit twice from a copy of the packages that cannot be written to."""
    with tempfile.TemporaryDirectory() as name:
        site, home = Path(name, "site"), Path(name, "cache")
        for package in (models, sparsify):
            source = Path(package.__file__).parent
            shutil.copytree(
                source, site / "shrinkzoo" / source.name, ignore=shutil.ignore_patterns("__pycache__")
            )
        # A regular package, so that the copy hides the installed one.
        (site / "shrinkzoo" / "__init__.py").touch()
        for folder in [path for path in site.rglob("*") if path.is_dir()]:
            # Permissions do not stop root; a file in the cache folder's place does.
            (folder / "__pycache__").touch()
            folder.chmod(0o555)
        environment = {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
        environment["NUMBA_CACHE_LOCATOR_CLASSES"] = ""  # so that Numba looks where it does by default
        for attempt in ("first", "second"):
            result = in_new_process(panel(options, SMALL), SHORTEST, environment)
            if not Path(result["package"]).is_relative_to(site):
                raise RuntimeError(f"The fit used {result['package']}, not the read-only copy.")
            print(f"Read-only install, {attempt} process: works, {result['seconds']:.1f} s")


def panel(options: Options, series: tuple[str, ...]) -> pd.DataFrame:
    if options.fred_qd is not None:
        return standardised_panel(options.fred_qd, series)
    return pd.DataFrame(np.random.default_rng(1).normal(size=(231, len(series))), columns=list(series))


def path_draw(length: int, width: int) -> Callable[[], Any]:
    """One draw of all paths, with its filter and its work space."""
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(length, width)), rng.normal(size=length)
    return partial(draw_paths, rng, x, y, np.ones(length), np.ones(width), np.full(width, 0.05))


def short_fit(length: int, width: int) -> Callable[[], Any]:
    rng = np.random.default_rng(1)
    X = rng.normal(size=(length, width - 1))
    model = models.tvp_regression(X[:, 0] + rng.normal(size=length), X)
    return partial(
        models.sample, model, draws=40, tune=100, chains=1, cores=1, check_convergence=False, **QUIET
    )


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best_times(calls: list[Callable[[], Any]], options: Options, at_least: float = 0.0) -> np.ndarray:
    """Each call's least time. They take turns, so that a slow spell of the machine hits all alike."""
    times: list[list[float]] = []
    while len(times) < options.repeats or np.sum(times) < at_least:
        times.append([seconds(call) for call in calls])
    return np.min(times, axis=0)


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most memory held at once by what the call allocates, in NumPy or in Numba."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_new_process(
    data: pd.DataFrame, sample: dict[str, Any], environment: dict[str, str] | None = None
) -> dict[str, Any]:
    """Fit a TVP-VAR in a process of its own, and return its measurements and what it printed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data.to_csv(folder / "data.csv", index=False)
        command = [sys.executable, str(Path(__file__).with_name("one_fit.py")), name, json.dumps(sample)]
        child = subprocess.run(command, env=os.environ | (environment or {}), capture_output=True, text=True)
        if child.returncode:
            raise RuntimeError(f"The fit failed:\n{child.stderr}")
        return json.loads((folder / "result.json").read_text()) | {"said": child.stderr + child.stdout}


BENCHMARKS = {f.__name__.replace("_", "-"): f for f in (largest, cores, extras, growth, startup, read_only)}


def main() -> None:
    listing = "\n".join(f"  {name:10} {function.__doc__}" for name, function in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"names:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="what to measure; by default everything")
    parser.add_argument(
        "--fred-qd", type=Path, metavar="CSV", help="without it, noise of the same shape is used"
    )
    parser.add_argument("--repeats", type=int, default=3, help="timings of which the least counts")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that everything runs")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"unknown name {unknown[0]!r}; choose from {', '.join(BENCHMARKS)}")
    if options.fred_qd is not None and not options.fred_qd.is_file():
        parser.error(f"--fred-qd: there is no file {options.fred_qd}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    print(f"{hardware()}; {stack()}; data: {'FRED-QD' if options.fred_qd else 'white noise'}")
    for name in options.names or BENCHMARKS:
        print(f"\n## {name}: {BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name](options)


if __name__ == "__main__":
    main()
