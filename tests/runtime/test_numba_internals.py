"""Numba's private API is still what gibbs/numba_internals.py takes it for.

The package is imported inside the tests, because a change in that API can break its import.
"""

import inspect
import pkgutil
import re
import tomllib

import numba
import pytest
from packaging.requirements import Requirement

from support import ROOT

CHANGED = (
    f"Numba {numba.__version__} has changed its private API. Adapt models/gibbs/numba_internals.py before "
    "raising the bound on numba in pyproject.toml."
)
# With the arguments that we pass or override. An override of a method that is gone would do nothing.
USED = {
    "caching:FunctionCache.__init__": "self py_func",
    "caching:FunctionCache.save_overload": "self sig data",
    "caching:IndexDataCacheFile.__init__": "self cache_path filename_base source_stamp",
    "caching:IndexDataCacheFile._load_index": "self",
    "caching:IndexDataCacheFile.load": "self key",
    "caching:IndexDataCacheFile.save": "self key data",
    "callconv:CPUCallConv.call_function": "self builder callee resty argtys args",
    "callconv:CPUCallConv.get_function_type": "self restype argtypes",
    "callconv:CPUCallConv.return_status_propagate": "self builder status",
    "cgutils:get_or_insert_function": "module fnty name",
    "cgutils:if_unlikely": "builder pred",
    "cgutils:raw_memmove": "builder dst src count itemsize",
    "cgutils:unpack_tuple": "builder tup count",
    "codegen:JITCodeLibrary._optimize_functions": "self ll_module",
    "codegen:JITCodeLibrary.enable_object_caching": "self",
    "codegen:JITCodeLibrary.get_pointer_to_function": "self name",
    "compiler:Compiler.compile_extra": "self func",
    "compiler_lock:global_compiler_lock.__enter__": "",
    "event:install_listener": "kind listener",
    "registry:CPUDispatcher._reduce_states": "self",
    "registry:CPUDispatcher.compile": "self sig",
    "serialize:dumps": "obj",
}


@pytest.mark.parametrize("name", USED)
def test_a_private_function_still_takes_its_arguments(name):
    try:
        function = pkgutil.resolve_name(f"numba.core.{name}")
    except (ImportError, AttributeError):
        pytest.fail(f"numba.core.{name} is gone. {CHANGED}")
    parameters, passed = list(inspect.signature(function).parameters.values()), USED[name].split()
    message = f"numba.core.{name} takes {inspect.signature(function)}. {CHANGED}"
    assert [parameter.name for parameter in parameters[: len(passed)]] == passed, message
    assert all(parameter.default is not parameter.empty for parameter in parameters[len(passed) :]), message


def halved(x):
    if x < 0:
        raise ValueError("negative")
    return x / 2


def test_a_kernel_is_called_by_address_and_its_exception_arrives():
    from shrinkzoo.models.gibbs import jit

    signature = numba.float64(numba.float64)
    call, function = jit.caller(signature), jit.kernel(halved)
    outer, address = numba.njit(lambda address, x: call(address, (x,))), jit.address_of(function, signature)
    assert outer(address, 3.0) == 1.5, CHANGED
    with pytest.raises(ValueError, match="negative"):
        outer(address, -1.0)


def test_the_checked_cache_is_the_one_that_numba_fills_and_reads(tmp_path, monkeypatch):
    from shrinkzoo.models.gibbs import cache

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first, second = (cache.cached(numba.njit(halved)) for _ in range(2))
    assert cache.awaits_caching(first), CHANGED
    assert first(3.0) == 1.5 and not cache.awaits_caching(second), CHANGED
    assert second(3.0) == 1.5 and second.stats.cache_hits, CHANGED


def test_no_other_file_imports_the_private_api():
    sources = [path for top in ("models", "sparsify") for path in (ROOT / top).rglob("*.py")]
    private = re.compile(r"numba\.(?!extending\b|config\b|njit\b|none\b|types\b|typeof\b)\w")
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == [
        "numba_internals.py"
    ]


def test_the_installed_numba_is_within_an_upper_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (bounds,) = [own.specifier for own in map(Requirement, project["dependencies"]) if own.name == "numba"]
    assert numba.__version__ in bounds and "1000" not in bounds
