"""Each equation also holds the earlier variables of its date, which makes the equations independent.

A regression is the case of one equation.
"""

from dataclasses import dataclass

from ..blocks import Block, Window
from ..components.coefficients import NORM
from ..gibbs import structural
from ..gibbs.loop import Call
from ..kinds import Floats
from .base import Integration
from .coupling import Coupling
from .gibbs_form import GibbsForm, Graph, observe_independent
from .system import Root, invert_unit_triangle


class Independent(Coupling):
    joins_equations = False

    def moves(self, equations: range) -> list[Call]:
        return [Call(structural.update_equations, (equations.start, equations.stop))]

    def measure_errors(self, equations: range) -> Call:
        return Call(structural.measure_errors, (equations.start, equations.stop))

    def records(self, window: Window, equations: range) -> list[Call]:
        return [Call(structural.record, ((equations.start, equations.stop), window[NORM]))]


@dataclass(frozen=True)
class Structural(GibbsForm):
    name = "structural"
    same_date = "responses"
    independent = True

    def observe(self, graph: Graph) -> tuple[list[Block], Coupling]:
        observe_independent(graph, graph.fit)
        return [], Independent()

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.ALL_PATHS

    def errors(self, terms: Floats | None, sd: Floats, root: Root) -> tuple[Floats | None, Floats]:
        if terms is None:
            return None, sd[:, :, None]
        mixing = invert_unit_triangle(terms)
        return mixing, mixing * sd[:, None, :]
