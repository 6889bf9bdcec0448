"""Plant random bugs outside the kernels, one at a time, and see whether the tests notice.

python -m pytest -n 2 --cov=models --cov=sparsify --cov-context=test    # with pytest-cov installed
python benchmarks/mutations.py --count 30 --seed 1

Each bug meets the tests that run its line, those of its own folder first. It is written into the source and
taken out again, so use a clone in which nothing else runs.
"""

import argparse
import ast
import copy
import random
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
COMPILED = ("entry", "kernel", "step", "njit", "compiled")
MOST_SECONDS = 600


def mutated(node: ast.AST) -> ast.AST | None:
    """The node with another operator, or with a number that is one larger."""
    new: Any = copy.copy(node)
    if isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in SWAPS:
        new.op = SWAPS[type(node.op)]()
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        new.ops = [SWAPS[type(node.ops[0])](), *node.ops[1:]]
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        new.value = node.value + 1
    else:
        return None
    return new


def sites(node: ast.AST) -> Iterator[ast.AST]:
    if any(word in ast.unparse(mark) for mark in getattr(node, "decorator_list", []) for word in COMPILED):
        return
    if mutated(node):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from sites(child)


def planted(source: bytes, node: Any) -> bytes:
    lines = source.splitlines(keepends=True)
    start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
    stop = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
    return source[:start] + f"({ast.unparse(mutated(node))})".encode() + source[stop:]


def tests_of(path: Path, line: int, coverage: Any) -> list[str]:
    """The test files that run the line. One that runs on import, or never, gets those that use its file."""
    contexts = coverage.contexts_by_lineno(str(path))
    named = [name for name in contexts.get(line, []) if name] or [
        n for c in contexts.values() for n in c if n
    ]
    files = {name.partition("::")[0] for name in named}
    return sorted(
        files, key=lambda file: (path.parent.name not in file, path.stem.strip("_") not in file, file)
    )


def verdict(files: list[str]) -> str:
    command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", "-p", "no:cacheprovider", *files]
    try:
        run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        return "UNDECIDED in time"
    failed = [line.split()[1] for line in run.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    return f"caught by {failed[0] if failed else 'a crash'}" if run.returncode else "SURVIVED"


def main() -> None:
    from coverage import CoverageData

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some of the mutations")
    args = parser.parse_args()
    coverage = CoverageData(str(ROOT / ".coverage"))
    coverage.read()
    paths = sorted(path for top in ("models", "sparsify") for path in (ROOT / top).rglob("*.py"))
    found = [
        (p, node) for p in paths if p.parent.name != "gibbs" for node in sites(ast.parse(p.read_bytes()))
    ]
    for number, (path, node) in enumerate(random.Random(args.seed).sample(found, args.count), start=1):
        if args.only and number not in args.only:
            continue
        source = path.read_bytes()
        try:
            path.write_bytes(planted(source, node))
            outcome = verdict(tests_of(path, node.lineno, coverage))
        finally:
            path.write_bytes(source)
        change = f"{ast.unparse(node)[:50]} -> {ast.unparse(mutated(node))[:50]}"
        print(f"{number:3} {path.relative_to(ROOT)}:{node.lineno}  {change}\n    {outcome}", flush=True)


if __name__ == "__main__":
    main()
