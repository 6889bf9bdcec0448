"""Effective samples a second of shrinkzoo and its peers, on the same models and data (see docs/speed.md).

    python benchmarks/peers.py --fred-qd current.csv

Every finished run is kept under --output and reused, so the command can be stopped and started again.
"""

import argparse
import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from cases import ROWS, Case, Chain, Row
from machine import hardware
from samplers import Run, debian_blas, installed, run_nutpie, run_r, run_shrinkzoo

Record = dict[str, Any]
BUSY = 1.05
"""A run whose wall time exceeds its CPU time by more than this factor had to wait for its core."""


def summarise(run: Run) -> Record:
    """Reduce a run to its times and each element's bulk ESS, mean and standard deviation."""
    draws = np.hstack(list(run.draws.values()))
    if not np.isfinite(draws).all():
        raise RuntimeError(f"{run.software} returned draws that are not finite.")
    ess = az.ess(xr.Dataset({"x": (("chain", "draw", "element"), draws[None])}), method="bulk")["x"]
    return {
        "wall": run.wall,
        "cpu": run.cpu,
        "software": run.software,
        "hardware": hardware(),
        "element": [f"{name}[{i}]" for name, values in run.draws.items() for i in range(values.shape[1])],
        "ess": ess.to_numpy().tolist(),
        "mean": draws.mean(axis=0).tolist(),
        "sd": draws.std(axis=0).tolist(),
    }


def stored(file: Path, settings: Record) -> Record | None:
    """The record in `file`, if it was made with these settings."""
    record = json.loads(file.read_text()) if file.exists() else None
    return record if record is not None and record["settings"] == settings else None


def store(file: Path, record: Record) -> None:
    # Renamed into place, so that an interrupted write is never mistaken for a result.
    file.with_suffix(".part").write_text(json.dumps(record))
    file.with_suffix(".part").replace(file)


def measure(
    stem: Path, data: pd.DataFrame, chain: Chain, seeds: list[int], run: Callable[..., Run] | None
) -> list[Record]:
    """One record for each seed: stored if possible, else measured, unless there is nothing to `run`."""
    settings = asdict(chain) | {"data": hashlib.sha256(data.to_numpy().tobytes()).hexdigest()}
    records = []
    for seed in seeds:
        file = stem.with_name(f"{stem.name}.{seed}.json")
        if (record := stored(file, settings)) is None and run is not None:
            record = summarise(run(data, chain, seed)) | {"settings": settings}
            store(file, record)
            print(f"  {file.stem}: {record['wall']:.1f} s wall, {record['cpu']:.1f} s CPU", flush=True)
        if record is not None:
            records.append(record)
    return records


def r_with_faster_blas(row: Row, options: argparse.Namespace) -> Callable[..., Run]:
    """Run the row's R package with whichever BLAS takes least CPU time in a short trial."""

    file = options.output / f"{row.name}.{row.peer}.blas.json"
    if options.retime:
        file.unlink(missing_ok=True)

    def run(data: pd.DataFrame, chain: Chain, seed: int) -> Run:
        candidates = options.blas or debian_blas()
        if len(candidates) < 2:
            return run_r(row, data, chain, seed, candidates[0] if candidates else None)
        if (trial := stored(file, {"blas": candidates})) is None:
            short = Chain(chain.sweeps // 40, 50, 1)
            seconds = {blas: run_r(row, data, short, seed, blas).cpu for blas in candidates}
            store(file, trial := {"settings": {"blas": candidates}, "seconds": seconds})
        return run_r(row, data, chain, seed, min(trial["seconds"], key=trial["seconds"].get))

    return run


def measure_peer(row: Row, data: pd.DataFrame, options: argparse.Namespace) -> list[Record]:
    """The peer's records, with `seconds` set to what it would take on an idle machine.

    Other work on the machine slows a run and so would flatter us. A peer is therefore charged CPU time, and
    an R package, whose sweeps all cost the same, the least that any seed or any --retime run needed.
    """
    run = None
    if "peers" in options.run and installed(row.peer):
        run = partial(run_nutpie, row) if row.peer == "nutpie" else r_with_faster_blas(row, options)
    elif "peers" in options.run:
        print(f"  {row.peer} is not installed, so it is not run.", flush=True)
    chain = shorten(row.chain, options)
    records = measure(options.output / f"{row.name}.{row.peer}", data, chain, options.seeds, run)
    if row.peer == "nutpie" or not records:
        return [record | {"seconds": record["cpu"]} for record in records]
    file, settings = options.output / f"{row.name}.{row.peer}.retime.json", records[0]["settings"]
    retimed = (stored(file, settings) or {"seconds": []})["seconds"]
    if options.retime and run is not None:
        short = Chain(chain.tune // 10, chain.draws // 10, chain.thin)
        retimed.append(run(data, short, options.seeds[0]).cpu * chain.sweeps / short.sweeps)
        store(file, {"settings": settings, "seconds": retimed})
        print(f"  {file.stem}: {retimed[-1]:.1f} s CPU at full length", flush=True)
    least = min(retimed + [record["cpu"] for record in records])
    return [record | {"seconds": least} for record in records]


def measure_ours(case: Case, data: pd.DataFrame, options: argparse.Namespace) -> list[Record]:
    """Our records. Each is charged its own wall time."""
    run = partial(run_shrinkzoo, case) if "ours" in options.run else None
    stem, chain = options.output / f"{case.name}.ours", shorten(case.chain, options)
    return [record | {"seconds": record["wall"]} for record in measure(stem, data, chain, options.seeds, run)]


def shorten(chain: Chain, options: argparse.Namespace) -> Chain:
    return Chain(20, 100, 1) if options.quick else chain


def rates(records: list[Record]) -> np.ndarray:
    """The median and the 10th percentile of ESS a second: one row for each seed."""
    return np.array([np.percentile(r["ess"], [50, 10]) / r["seconds"] for r in records])


def waiting(records: list[Record]) -> float:
    return max(r["wall"] / r["cpu"] for r in records)


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def pair(values: np.ndarray) -> str:
    return " / ".join(map(number, values))


def ratio_row(row: Row, ours: list[Record], theirs: list[Record]) -> list[str]:
    speeds = [np.median(rates(side), axis=0) if side else None for side in (ours, theirs)]
    cells = [row.case.title, row.peer, *("not measured" if s is None else pair(s) for s in speeds)]
    if not (ours and theirs):
        return [*cells, "", "", str(row.target or "")]
    ratio = speeds[0] / speeds[1]
    worst = rates(ours).min(axis=0) / rates(theirs).max(axis=0)
    target = "" if row.target is None else f"{row.target}, {'met' if ratio.min() >= row.target else 'missed'}"
    if waiting(ours) > BUSY:
        target = f"{row.target or ''} (our runs shared their core: use --redo ours)".strip()
    return [*cells, f"**{pair(ratio)}**", pair(worst), target]


def detail_row(row: Row, sampler: str, records: list[Record], other: list[Record]) -> list[str]:
    sweeps = Chain(*(records[0]["settings"][key] for key in ("tune", "draws", "thin"))).sweeps
    time = np.median([r["seconds"] for r in records])
    ess = np.median([np.percentile(r["ess"], [50, 10]) for r in records], axis=0)
    cells = [row.case.title, sampler, str(len(records)), f"{sweeps:,}", number(time)]
    cells += [f"{1000 * time / sweeps:.3g}", pair(ess)]
    return [*cells, f"{waiting(records):.2f}", gap(records, other) if other else ""]


def gap(first: list[Record], second: list[Record]) -> str:
    """Distance between the posterior means in standard deviations: a check that the models are the same."""
    if first[0]["element"] != second[0]["element"]:
        raise RuntimeError("The two samplers do not report the same quantities.")
    means = [np.mean([r["mean"] for r in side], axis=0) for side in (first, second)]
    distance = np.abs(means[0] - means[1]) / np.mean([r["sd"] for r in first + second], axis=0)
    return f"{np.median(distance):.2f} / {distance.max():.2f}"


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in [header, ["---"] * len(header), *rows])


def report(results: dict[Row, tuple[list[Record], list[Record]]]) -> str:
    ratios = [ratio_row(row, *sides) for row, sides in results.items()]
    details = []
    for row, (ours, theirs) in results.items():
        if ours and row.name == row.case.name:
            details.append(detail_row(row, "shrinkzoo", ours, []))
        if theirs:
            details.append(detail_row(row, row.peer, theirs, ours))
    records = [record for ours, theirs in results.values() for record in ours + theirs]
    parts = [
        "Bulk ESS a second: median / 10th percentile over the quantities, then the median over the seeds.",
        table(["Case", "Peer", "shrinkzoo", "Peer's", "Ratio", "Worst pair of seeds", "Target"], ratios),
        table(
            ["Case", "Sampler", "Seeds", "Sweeps", "Seconds", "ms a sweep", "ESS", "Wall / CPU", "Gap"],
            details,
        ),
        *(
            f"{key.title()}: {'; '.join(sorted({r[key] for r in records}))}."
            for key in ("hardware", "software")
        ),
    ]
    return "\n\n".join(parts)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add, sides = parser.add_argument, ["ours", "peers"]
    add(
        "--fred-qd",
        type=Path,
        metavar="CSV",
        help="FRED-QD as downloaded; cases that need it skip without it",
    )
    add("--output", type=Path, default=Path("output/peers"), help="folder of raw results")
    add("--only", nargs="+", choices=[row.name for row in ROWS], metavar="ROW", help="%(choices)s")
    add("--seeds", nargs="+", type=int, default=[1, 2, 3])
    add("--run", nargs="*", choices=sides, default=sides, help="sides to measure; none prints stored results")
    add("--redo", nargs="+", choices=sides, default=[], help="discard these sides' results for these rows")
    add("--retime", action="store_true", help="choose each R package's BLAS and time it again, briefly")
    add("--blas", nargs="+", metavar="DIRS", help="BLAS builds for R to try, each a search path")
    add("--quick", action="store_true", help="tiny chains, to see that everything runs")
    options = parser.parse_args()
    if options.fred_qd is not None and not options.fred_qd.is_file():
        parser.error(f"--fred-qd: there is no file {options.fred_qd}")
    if set(options.redo) - set(options.run):
        parser.error("--redo names a side that --run leaves out")
    if options.retime and "peers" not in options.run:
        parser.error("--retime needs the peers, which --run leaves out")
    if options.quick:
        options.output /= "quick"
    return options


def main() -> None:
    options = parse()
    options.output.mkdir(parents=True, exist_ok=True)
    rows = [row for row in ROWS if options.only is None or row.name in options.only]
    if options.fred_qd is None and (skipped := [row for row in rows if row.case.series is not None]):
        print(f"Skipped without --fred-qd: {', '.join(row.name for row in skipped)}.")
        rows = [row for row in rows if row not in skipped]
    for row in rows:
        stems = {"ours": f"{row.case.name}.ours", "peers": f"{row.name}.{row.peer}"}
        for side in options.redo:
            for seed in options.seeds:
                (options.output / f"{stems[side]}.{seed}.json").unlink(missing_ok=True)
    results = {}
    for row in rows:
        print(f"{row.name}: {row.case.title}, beside {row.peer}", flush=True)
        data = row.case.data(options.fred_qd)
        results[row] = measure_ours(row.case, data, options), measure_peer(row, data, options)
    if results:
        print(f"\n{report(results)}")


if __name__ == "__main__":
    main()
