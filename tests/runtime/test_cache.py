"""Cached machine code is never stale, and a cache that is damaged or full costs only time."""

import ast
import errno
import importlib
import inspect
import os
import subprocess
import sys
import threading
from pathlib import Path

import numba
import pytest
from numba.core.dispatcher import Dispatcher

from shrinkzoo.models.gibbs import cache
from shrinkzoo.models.gibbs.numba_internals import CheckedCache
from shrinkzoo.models.priors.own_kernels import names_in
from support import ROOT


def package_modules():
    for top in ("models", "sparsify"):
        for path in sorted((ROOT / top).rglob("*.py")):
            parts = path.relative_to(ROOT).with_suffix("").parts
            yield importlib.import_module(".".join(["shrinkzoo", *parts]).removesuffix(".__init__"))


def cached_functions():
    found = {value for module in package_modules() for value in vars(module).values() if is_cached(value)}
    return sorted(found, key=lambda function: (function.__module__, function.__name__))


def is_cached(value):
    return isinstance(value, Dispatcher) and bool(value.stats.cache_path)


def imported_modules(module, found):
    """It and those of ours that it imports, directly or not, by Python's own parser and resolution."""
    found.add(module)
    for node in ast.walk(ast.parse(Path(module.__file__).read_text("utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            names = [base, *(f"{base}.{alias.name}" for alias in node.names)]
        for name in names:
            other = sys.modules.get(name) if name.startswith("shrinkzoo.") else None
            if other and other not in found:
                imported_modules(other, found)
    return found


def named_code(function, found):
    """The functions, classes and modules of ours that a function names, and those that they name."""
    function = getattr(function, "py_func", function)
    values = [function.__globals__.get(name) for name in names_in(function.__code__)]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in [*values, *function.__annotations__.values()]:
        value = getattr(value, "py_func", getattr(value, "_defn", value))
        module = inspect.getmodule(value)
        if module and module.__name__.startswith("shrinkzoo.") and (module, id(value)) not in found:
            found.add((module, id(value)))
            if inspect.isfunction(value):
                named_code(value, found)
    return found


@pytest.mark.slow
def test_every_cached_function_watches_all_files_that_can_reach_its_code():
    functions, imports = cached_functions(), {}
    assert {function.__module__.split(".")[1] for function in functions} == {"models", "sparsify"}
    for function in functions:
        assert isinstance(function._cache, CheckedCache), f"{function} has Numba's own cache"
        module = sys.modules[function.__module__]
        if module not in imports:
            imports[module] = imported_modules(module, set())
        used = imports[module] | {owner for owner, _ in named_code(function, set())}
        watched = set(cache.sources(Path(module.__file__)))
        assert not {Path(owner.__file__) for owner in used} - watched, function


# The copy is entered below its __init__ files, which would import PyMC.
AFTER_AN_UPGRADE = """
import sys, types
for package in ("shrinkzoo", "shrinkzoo.models", "shrinkzoo.sparsify"):
    sys.modules[package] = types.ModuleType(package)
    sys.modules[package].__path__ = ["/".join([sys.argv[1], *package.split(".")[1:]])]
from shrinkzoo.sparsify.outer import outer
print(outer(1.0), len(outer.stats.cache_hits))
"""
PACKAGE = {
    "sparsify/outer.py": (
        "from shrinkzoo.models.gibbs.jit import entry\nfrom . import (\n    middle,\n)\n"
        "@entry\ndef outer(x):\n    return middle.shifted(x)\n"
    ),
    "sparsify/middle.py": (
        "from ..models.gibbs.jit import kernel\nfrom ..models.numbers import SHIFT\n"
        "@kernel\ndef shifted(x):\n    return 1 * x + SHIFT\n"
    ),
    "models/numbers.py": "SHIFT = 10\n",
    "models/unrelated.py": "",
}


@pytest.mark.slow
def test_an_upgrade_of_a_callee_or_a_constant_takes_effect_and_no_other_recompiles(tmp_path):
    own = {
        f"models/gibbs/{name}": (ROOT / "models/gibbs" / name).read_text()
        for name in ("cache.py", "jit.py", "numba_internals.py")
    }
    for name, text in (PACKAGE | own).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def after(name, old, new):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        command = [sys.executable, "-B", "-c", AFTER_AN_UPGRADE, tmp_path]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(command, env=environment, check=True, capture_output=True).stdout.split()

    assert after("models/unrelated.py", "", "") == [b"11.0", b"0"]
    assert after("models/unrelated.py", "", "A = 1") == [b"11.0", b"1"]
    assert after("sparsify/middle.py", "1 * x", "2 * x") == [b"12.0", b"0"]
    assert after("models/numbers.py", "10", "20") == [b"22.0", b"0"]


def tripled(x):
    return 3 * x + 0x1234567


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_REPORTED", threading.Lock())
    return tmp_path


def is_read_from_the_cache(x=2):
    """By a new dispatcher, as in a new process. The answer must be right either way."""
    function = cache.cached(numba.njit(tripled))
    assert function(x) == tripled(x)
    return bool(function.stats.cache_hits)


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "garbage": lambda content: content[::-1],
    "another pickle": lambda content: b"\x80\x04K\x01.",
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(folder, suffix, damage):
    assert not is_read_from_the_cache()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert cache.awaits_caching(cache.cached(numba.njit(tripled))) == (suffix == "nbi")
    assert not is_read_from_the_cache()
    assert is_read_from_the_cache()


def test_damaged_machine_code_is_not_run(folder):
    is_read_from_the_cache()
    (file,), constant = folder.rglob("*.nbc"), (0x1234567).to_bytes(4, "little")
    file.write_bytes(file.read_bytes().replace(constant, bytes(4)).replace(b"\x7fELF", bytes(4)))
    assert not is_read_from_the_cache()
    assert is_read_from_the_cache()


def test_the_code_of_another_signature_is_not_run(folder):
    is_read_from_the_cache(2), is_read_from_the_cache(2.5)
    of_integers, of_floats = sorted(folder.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())
    assert is_read_from_the_cache(2) and not is_read_from_the_cache(2.5)
    assert is_read_from_the_cache(2.5)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES])
def test_a_cache_that_cannot_be_written_is_reported_once_and_filled_later(
    folder, monkeypatch, caplog, suffix, code
):
    def replace(source, target, replace=os.replace):
        if str(target).endswith(suffix):
            raise OSError(code, os.strerror(code))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        assert not is_read_from_the_cache() and not is_read_from_the_cache()
    (message,) = caplog.messages
    assert os.strerror(code) in message and str(folder) in message
    assert not list(folder.rglob("*.tmp.*"))
    assert not is_read_from_the_cache()
    assert is_read_from_the_cache()
