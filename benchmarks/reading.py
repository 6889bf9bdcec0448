"""CPU time of read_table against pandas, and its refusals past the size limit under a cap on memory.

python benchmarks/reading.py
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from machine import hardware

from shrinkzoo.models.datasets import read_table

RATIO, GIGABYTES, SECONDS = 5, 3, 60

REFUSE = """
import sys, time
from shrinkzoo.models.datasets import read_table
start = time.process_time()
try:
    read_table(sys.argv[1])
except ValueError as error:
    print(f"{time.process_time() - start:5.2f} s  {str(error).split(': ', 1)[1].split('. ')[0]}")
else:
    sys.exit("not refused")
"""


def cases(path: Path, rows: int, columns: int):
    """Write each file in turn, and yield its name, what pandas needs to read it, and its values."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2000-01-01", periods=rows, name="date")
    exact = pd.DataFrame(rng.normal(size=(rows, columns)), days).add_prefix("x")
    short = exact.round(4)

    def by_date():
        return pd.read_csv(path, index_col=0, parse_dates=True)

    short.to_csv(path)
    yield "4 decimals", by_date, short
    exact.to_csv(path)
    yield "17 digits", by_date, exact
    gaps = short.mask(rng.random(short.shape) < 0.1)
    path.write_text(f"A title\n\n{gaps.to_csv(sep=';', decimal=',', na_rep='NA')}\nA note\n")
    yield "title, gaps, 1,5;2,5", partial(pd.read_csv, path, sep=";", decimal=",", skiprows=2), gaps
    short.T.rename_axis("series").to_csv(path)
    yield "dates across", partial(pd.read_csv, path, index_col=0), short
    panel = short.iloc[:, : columns // 10]
    panel.rename_axis(columns="key").stack().rename("value").to_csv(path)
    yield "long, a tenth as many", lambda: pd.read_csv(path).pivot(index="date", columns="key"), panel
    hours = pd.date_range("1990-01-01", periods=50 * rows, freq="h", name="date")
    tall = pd.DataFrame(rng.normal(size=(len(hours), 5)).round(4), hours).add_prefix("x")
    tall.to_csv(path)
    yield f"{len(hours):,} hours by 5", by_date, tall


def cpu_seconds(read, repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        read()
        times.append(time.process_time() - start)
    return min(times)


def oversized(folder: Path):
    """Files past the limit, which take little room on disk."""
    with (path := folder / "4 GB of text.csv").open("wb") as file:
        file.truncate(4 * 10**9)
    yield path
    (path := folder / "one very long line.csv").write_text("date,x\n" + "1970,1\n" * 10**5 + "," * 10**5)
    yield path
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(path := folder / "a far cell.xlsx")
    yield path
    openpyxl.Workbook().save(path := folder / "1 GB unpacked.xlsx")
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet2.xml", "w") as sheet,
    ):
        for _ in range(1000):
            sheet.write(b"<row/>" * 166_667)
    yield path
    pd.DataFrame({"x": np.zeros(60_000_000, dtype=np.int8)}).to_parquet(path := folder / "60M rows.parquet")
    yield path


def cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS,) * 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--columns", type=int, default=2000)
    parser.add_argument("--only", choices=["speed", "limits"])
    args = parser.parse_args()
    print(f"{hardware()}; pandas {version('pandas')}, pyarrow {version('pyarrow')}")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        if args.only != "limits":
            print(f"{'CPU seconds, best of 3':<26}{'MB':>6}{'pandas':>8}{'ours':>8}{'ratio':>8}")
            for name, with_pandas, values in cases(path, args.rows, args.columns):
                np.testing.assert_array_equal(read_table(path), values)
                theirs, ours = cpu_seconds(with_pandas), cpu_seconds(partial(read_table, path))
                size, missed = path.stat().st_size / 1e6, missed or ours > RATIO * theirs
                print(f"{name:<26}{size:6.0f}{theirs:8.2f}{ours:8.2f}{ours / theirs:8.1f}", flush=True)
        if args.only != "speed":
            print(f"Refusals, under caps of {GIGABYTES} GB of address space and {SECONDS} s of CPU")
            for path in oversized(Path(folder)):
                print(f"{path.name:<26}", end="", flush=True)
                missed |= subprocess.run([sys.executable, "-c", REFUSE, path], preexec_fn=cap).returncode != 0
    sys.exit(f"A target was missed: {RATIO} times pandas, or a refusal within the caps." if missed else 0)


if __name__ == "__main__":
    main()
