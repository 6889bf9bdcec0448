"""The regressors of a user's own linear terms in each draw, for sparsifying."""

from contextlib import suppress

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from scipy.sparse import coo_array, vstack

from ...components.families import Normal
from ...graphs import random_point
from ...kinds import Floats, Integers, Point, Tensor
from .effects import Effect
from .likelihoods import Likelihood
from .linked import Linked
from .plan import Plan
from .probes import Unsuited, find_sparse_slopes


def computed_from(model: pm.Model, sources: set[Tensor]) -> list[Tensor]:
    """The Deterministics that read any of these random variables."""
    return [
        variable
        for variable in model.deterministics
        if not sources.isdisjoint(ancestors([variable], blockers=model.basic_RVs))
    ]


def linear_deterministics(plan: Plan) -> list[Likelihood]:
    """Those that follow the effects linearly, as ``mu + tau * z`` does, as observations without weight."""
    model, found = plan.model, []
    coefficients = {
        v for component in plan.components if not component.is_volatility for v in component.variables
    }
    stale = computed_from(model, coefficients.union(*(effect.missing for effect in plan.effects)))
    point = random_point(plan.start, np.random.default_rng(0))
    names = {effect.name for effect in plan.effects}
    for variable in computed_from(model, {effect.variable for effect in plan.effects}):
        if variable in stale:
            continue
        member = Likelihood(variable, Normal(), [variable, pt.as_tensor(np.inf)], None)
        system = Linked(model, [], also=[member], transformed=True)
        with suppress(Unsuited):
            for effect in (effect for effect in plan.effects if system.beside(effect)):
                system.check_role(effect)
                find_sparse_slopes(system.likelihoods, point, effect.name, single=True)
                if names & system.input_names(system.roots(effect)):
                    raise Unsuited("it multiplies two effects")
            found.append(member)
    return found


class EffectRegressors:
    """One effect's, probed again in each draw only if they depend on other variables."""

    def __init__(self, system: Linked, effect: Effect) -> None:
        self._likelihoods, self._name, self.size = system.likelihoods, effect.name, effect.size
        self._varies = bool(system.input_names(system.roots(effect)))
        self._draws: list[coo_array] = []
        self._single = True

    def add(self, inputs: Point) -> None:
        if self._varies or not self._draws:
            slopes = find_sparse_slopes(self._likelihoods, inputs, self._name, single=self._single)
            self._single = slopes.x.shape[1] == 1
            self._draws.append(slopes.matrix(self.size).reshape(1, -1))

    def entries(self) -> tuple[Integers, Integers, Floats]:
        """The rows and elements at which any draw's is not zero, and their values (draws or 1, entries)."""
        table = vstack(self._draws, format="coo")
        used, place = np.unique(table.col, return_inverse=True)
        values = np.zeros((len(self._draws), len(used)))
        values[table.row, place] = table.data
        row, element = np.divmod(used.astype(np.int64), self.size)
        return row, element, values
