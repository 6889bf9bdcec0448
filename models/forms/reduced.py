"""Each equation also holds the earlier residuals of its date, so priors shrink reduced-form coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.design import Design
from ..gibbs.reduced import run_reduced
from ..gibbs.shocks import Shocks
from ..gibbs.state import Data, aligned, aligned_copy
from ..kinds import Floats, Read
from ..priors.scope import Parameter
from .base import Integration
from .gibbs_form import GibbsForm, Noise, Sweeps, by_equation, fit_of, observe_independent
from .system import invert_unit_triangle


@dataclass(frozen=True)
class Reduced(GibbsForm):
    name = "reduced"
    same_date = "residuals"

    def likelihood(self, design: Design, beta: Any, noise: Noise) -> dict[Parameter, tuple[Any, ...]]:
        fit = fit_of(design, beta)
        if design.on_residual.any():
            residual = (design.y_std - fit)[:, np.maximum(design.column_index - design.n_common, 0)]
            fit = fit + (residual * design.on_residual * beta) @ by_equation(design)
        observe_independent(design, fit, noise)
        return {}

    def moves(self, drifting: bool) -> list[str]:
        return ["trade"] * drifting

    def sweeps(self, data: Data, joined: bool, threads: int) -> Sweeps:
        x = aligned_copy(data.x)  # The chain writes its residuals there.
        shocks = Shocks(*(aligned(*data.y.shape) for _ in Shocks._fields))
        return Sweeps(run_reduced, data._replace(x=x), [len(x)], [shocks])

    def leave_one_out(self, drifting: bool) -> Integration:
        # An equation's paths reach the later equations through its residual.
        return Integration.OWN_DATE if drifting else Integration.ALL_PATHS

    def errors(self, terms: Floats | None, sd: Floats, root: Any) -> tuple[Floats | None, Floats]:
        return None, sd[:, :, None] if terms is None else invert_unit_triangle(terms) * sd[:, None, :]

    def precision_given_others(
        self, design: Design, read: Read, path: Floats, variance: Floats, own: Floats
    ) -> Floats:
        precision = own.copy()
        for i, span in enumerate(design.equation_spans):
            precision[:, :, :i] += path[:, :, span.stop - i : span.stop] ** 2 * own[:, :, [i]]
        return precision
