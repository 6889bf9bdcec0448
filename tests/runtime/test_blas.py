"""Callers that limit BLAS at the same time do not undo each other's limits."""

from itertools import permutations

from threadpoolctl import threadpool_info, threadpool_limits

from shrinkzoo.models import blas
from shrinkzoo.sparsify import blas as sparsify_blas
from support import ROOT


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_least_limit_holds_until_its_own_end_in_any_order():
    callers = {2: blas.blas_limit, 1: sparsify_blas.blas_limit, 3: blas.blas_limit}
    with threadpool_limits(4, "blas"):
        for order in permutations(callers):
            active = {count: limit(count) for count, limit in callers.items()}
            for context in active.values():
                context.__enter__()
            for count in order:
                assert threads() == {min(active)}
                active.pop(count).__exit__(None, None, None)
            assert threads() == {4}


def test_both_packages_hold_the_same_file_and_no_other_sets_a_limit():
    assert (ROOT / "models/blas.py").read_bytes() == (ROOT / "sparsify/blas.py").read_bytes()
    sources = [path for top in ("models", "sparsify") for path in (ROOT / top).rglob("*.py")]
    assert [path for path in sources if "threadpool_limits" in path.read_text("utf-8")] == []
