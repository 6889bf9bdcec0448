"""Notes that ride on variables of a PyMC graph, and so outlive ``pm.do``, ``pm.observe`` and copying."""

from typing import Any

from .kinds import Tensor


def mark(variable: Tensor, note: object) -> Tensor:
    variable.tag.shrinkzoo = note
    return variable


def note_on(variable: Tensor) -> Any:
    return getattr(variable.tag, "shrinkzoo", None)


def take_mark(variable: Tensor) -> Any:
    note = note_on(variable)
    mark(variable, None)
    return note
