"""The moves on one regression, which all forms and users' models share. Each is compiled and cached apart."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .callbacks import MOVE
from .collapsed import update_each
from .increments import update_increments
from .integrated import update_paths
from .jit import address_of, awaits_caching
from .regression import update_jointly
from .scales import update_scales
from .state import Moves
from .volatility import update_volatility

FUNCTIONS = {
    "paths": update_paths,
    "each": update_each,
    "volatility": update_volatility,
    "increments": update_increments,
    "scales": update_scales,
    "jointly": update_jointly,
}
"""By their fields in `Moves`, with the slowest to compile first."""

# The package is entered below its __init__, which would import PyMC.
_HELPER = """
import importlib, sys, types
package, folder, *names = sys.argv[1:]
sys.modules[package] = module = types.ModuleType(package)
module.__path__ = [folder]
importlib.import_module(package + ".gibbs.moves").located_moves(names)
"""
_MOST_HELPERS = 3


def needed_moves(drifting: bool, volatility: bool, increments: bool) -> list[str]:
    optional = {"paths": drifting, "volatility": volatility, "increments": increments}
    return [name for name in FUNCTIONS if optional.get(name, True)]


def located_moves(names: list[str]) -> Moves:
    """Compile them, or read them from the cache."""
    return Moves(**{name: address_of(FUNCTIONS[name], MOVE) for name in names})


@contextmanager
def compiled_meanwhile(names: list[str], cores: int) -> Iterator[bool]:
    """Let other processes fill the cache while this one compiles something else. Yields whether any do.

    They only save time: whatever they leave undone, `located_moves` compiles.
    """
    missing = [name for name in names if awaits_caching(FUNCTIONS[name])]
    count = 0 if getattr(sys, "frozen", False) else min(cores - 1, _MOST_HELPERS, len(missing))
    command = [
        sys.executable,
        "-P",
        "-c",
        _HELPER,
        __name__.rsplit(".", 2)[0],
        str(Path(__file__).parents[1]),
    ]
    kept = missing[2:] if count == 1 else []  # A single helper would finish long after this process.
    silent = subprocess.DEVNULL
    with ExitStack() as stack:
        helpers = []
        for k in range(count):
            share = missing[k : len(missing) - len(kept) : count]
            with suppress(OSError):
                helper = subprocess.Popen([*command, *share], stdin=silent, stdout=silent, stderr=silent)
                helpers.append(stack.enter_context(helper))
                stack.callback(helper.kill)
        yield bool(helpers)
        located_moves(kept)
        for helper in helpers:
            helper.wait()
