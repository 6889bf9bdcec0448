"""The large moves, which forms and users' models call by address. Each is compiled and cached apart."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .cache import awaits_caching
from .callbacks import MOVE
from .collapsed import update_each
from .constants import update_constants
from .increments import update_increments
from .integrated import update_paths
from .jit import known_address
from .regression import update_jointly
from .scales import update_scales
from .state import Moves
from .trades import TRADE, trade
from .volatility import update_volatility

FUNCTIONS = {
    "paths": update_paths,
    "trade": trade,
    "each": update_each,
    "increments": update_increments,
    "scales": update_scales,
    "volatility": update_volatility,
    "jointly": update_jointly,
    "constants": update_constants,
}
"""By their fields in `Moves`, with the slowest to compile first."""

# The package is entered below its __init__, which would import PyMC.
_HELPER = """
import importlib, sys, types
package, folder, claims, *names = sys.argv[1:]
sys.modules[package] = module = types.ModuleType(package)
module.__path__ = [folder]
importlib.import_module(package + ".gibbs.moves").compile_unclaimed(claims, names)
"""
_MOST_HELPERS = 3


def located_moves(names: list[str]) -> Moves:
    """Compile them, or read them from the cache."""
    return Moves(
        **{name: known_address(FUNCTIONS[name], TRADE if name == "trade" else MOVE) for name in names}
    )


def compile_unclaimed(claims: str, names: list[str]) -> None:
    """A process claims a move by making a folder of its name in `claims`."""
    for name in names:
        with suppress(FileExistsError):
            Path(claims, name).mkdir()
            located_moves([name])


@contextmanager
def compiled_meanwhile(names: list[str], cores: int) -> Iterator[bool]:
    """Let other processes fill the cache while this one compiles something else. Yields whether any do.

    They only save time: whatever they leave undone, `located_moves` compiles.
    """
    missing = [name for name, function in FUNCTIONS.items() if name in names and awaits_caching(function)]
    count = 0 if getattr(sys, "frozen", False) else min(cores - 1, _MOST_HELPERS, len(missing))
    package, folder, silent = __name__.rsplit(".", 2)[0], str(Path(__file__).parents[1]), subprocess.DEVNULL
    rest = missing[count:]
    with ExitStack() as stack:
        helpers = []
        with suppress(OSError):
            claims = stack.enter_context(tempfile.TemporaryDirectory()) if count else ""
            # Each begins with one of the slowest, so that none of those waits for this process.
            for name in missing[:count]:
                command = [sys.executable, "-P", "-c", _HELPER, package, folder, claims, name, *rest]
                helper = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
                helpers.append(stack.enter_context(helper))
                stack.callback(helper.kill)
        yield bool(helpers)
        if helpers:
            compile_unclaimed(claims, rest)
        for helper in helpers:
            helper.wait()
