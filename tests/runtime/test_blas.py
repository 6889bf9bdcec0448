"""Callers that limit BLAS at the same time do not undo each other's limits."""

from itertools import permutations

from threadpoolctl import threadpool_info, threadpool_limits

from shrinkzoo.models.blas import blas_limit
from support import ROOT


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_least_limit_holds_until_its_own_end_in_any_order():
    callers = (2, 1, 3)
    with threadpool_limits(4, "blas"):
        for order in permutations(callers):
            active = {count: blas_limit(count) for count in callers}
            for context in active.values():
                context.__enter__()
            for count in order:
                assert threads() == {min(active)}
                active.pop(count).__exit__(None, None, None)
            assert threads() == {4}


def test_no_other_code_sets_a_limit():
    sources = [path for top in ("models", "sparsify") for path in (ROOT / top).rglob("*.py")]
    assert [path for path in sources if "threadpool_limits" in path.read_text("utf-8")] == []
