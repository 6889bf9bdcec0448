"""Each equation also holds the earlier variables of its date, which makes the equations independent.

A regression is the case of one equation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.design import Design
from ..gibbs.state import Data
from ..gibbs.sweep import run_structural
from ..kinds import Floats
from ..priors.scope import Parameter
from .base import Integration
from .gibbs_form import GibbsForm, Noise, Sweeps, fit_of, observe_independent
from .system import invert_unit_triangle


@dataclass(frozen=True)
class Structural(GibbsForm):
    name = "structural"
    same_date = "responses"
    independent = True

    def likelihood(self, design: Design, beta: Any, noise: Noise) -> dict[Parameter, tuple[Any, ...]]:
        observe_independent(design, fit_of(design, beta), noise)
        return {}

    def sweeps(self, data: Data, joined: bool, threads: int) -> Sweeps:
        sizes, count = np.diff(data.first).tolist(), len(data.y)
        if joined:
            return Sweeps(run_structural, data, [max(sizes)], [(0, count)])
        return Sweeps(run_structural, data, sizes, [(i, i + 1) for i in range(count)])

    def leave_one_out(self, drifting: bool) -> Integration:
        return Integration.ALL_PATHS

    def errors(self, terms: Floats | None, sd: Floats, root: Any) -> tuple[Floats | None, Floats]:
        if terms is None:
            return None, sd[:, :, None]
        mixing = invert_unit_triangle(terms)
        return mixing, mixing * sd[:, None, :]
