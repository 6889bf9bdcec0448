"""Each equation also holds the earlier residuals of its date, so priors shrink reduced-form coefficients."""

from dataclasses import dataclass

import numpy as np

from ..blocks import Block, Window
from ..components.coefficients import NORM
from ..data.design import Design
from ..gibbs import reduced
from ..gibbs.loop import Arrays, Call
from ..gibbs.shocks import Shocks
from ..gibbs.state import aligned
from ..kinds import Floats, Read
from .base import Integration
from .coupling import Coupling
from .gibbs_form import GibbsForm, Graph, observe_independent
from .system import Root, invert_unit_triangle


@dataclass(eq=False)
class ThroughResiduals(Coupling):
    drifting: bool

    @property
    def equation_moves(self) -> list[str]:
        return ["trade"] if self.drifting else []

    def extend(self, arrays: Arrays) -> Arrays:
        self.state = Shocks(*(aligned(*arrays.data.y.shape) for _ in Shocks._fields))
        return arrays

    def moves(self, equations: range) -> list[Call]:
        return [Call(reduced.update_equations, self.state)]

    def measure_errors(self, equations: range) -> Call:
        return Call(reduced.measure_errors, self.state)

    def records(self, window: Window, equations: range) -> list[Call]:
        return [Call(reduced.record, (self.state, window[NORM]))]


@dataclass(frozen=True)
class Reduced(GibbsForm):
    name = "reduced"
    same_date = "residuals"

    def observe(self, graph: Graph) -> tuple[list[Block], Coupling]:
        design, fit = graph.design, graph.fit
        if design.on_residual.any():
            residual = (design.y_std - fit)[:, np.maximum(design.column_index - design.n_common, 0)]
            fit = fit + (residual * design.on_residual * graph.beta) @ design.by_equation
        observe_independent(graph, fit)
        return [], ThroughResiduals(drifting=graph.drifting)

    def leave_one_out(self, drifting: bool) -> Integration:
        # An equation's paths reach the later equations through its residual.
        return Integration.OWN_DATE if drifting else Integration.ALL_PATHS

    def errors(self, terms: Floats | None, sd: Floats, root: Root) -> tuple[Floats | None, Floats]:
        return None, sd[:, :, None] if terms is None else invert_unit_triangle(terms) * sd[:, None, :]

    def precision_given_others(
        self, design: Design, read: Read, path: Floats, variance: Floats, own: Floats
    ) -> Floats:
        precision = own.copy()
        for i, span in enumerate(design.equation_spans):
            precision[:, :, :i] += path[:, :, span.stop - i : span.stop] ** 2 * own[:, :, [i]]
        return precision
