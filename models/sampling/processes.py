"""The processes in which ``pm.sample`` runs chains, where they cannot be forked: on macOS and Windows."""

import inspect
import multiprocessing
import pickle
import sys
from multiprocessing.context import BaseContext, SpawnContext, SpawnProcess
from types import ModuleType


class _Process(SpawnProcess):
    """It does not run the user's script again. PyMC sends it whatever the script defined, by value."""

    def start(self) -> None:
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = script


class _Context(SpawnContext):
    Process = _Process


def chain_context() -> BaseContext:
    """One that needs no ``if __name__ == "__main__"`` in the user's script."""
    default = multiprocessing.get_context()
    return default if default.get_start_method() == "fork" else _Context()


def refuse_unguarded_script() -> None:
    """Stop a spawned process that, while it imports the user's script, is about to spawn others.

    Python would refuse that too. But the parent is still writing the step method to this process's pipe,
    and if that is larger than the pipe's buffer it would wait for ever. So the pipe is first read to its end.
    """
    if not getattr(multiprocessing.current_process(), "_inheriting", False):
        return
    for caller in inspect.stack(context=0):
        if caller.frame.f_globals.get("__name__") == "multiprocessing.spawn" and caller.function == "_main":
            pickle.load(caller.frame.f_locals["from_parent"])
    raise RuntimeError(
        "pm.sample starts each chain in a new process, which runs your script again. Put the script's work "
        'under `if __name__ == "__main__":`, pass cores=1, or use models.sample, which needs neither.'
    )
