"""Notes that ride on variables of a PyMC graph, and so outlive ``pm.do``, ``pm.observe`` and copying."""

from typing import Any


def mark(variable: Any, note: Any) -> Any:
    variable.tag.shrinkzoo = note
    return variable


def note_on(variable: Any) -> Any:
    return getattr(variable.tag, "shrinkzoo", None)


def take_mark(variable: Any) -> Any:
    note = note_on(variable)
    mark(variable, None)
    return note
