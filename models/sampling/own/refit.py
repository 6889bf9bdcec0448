"""One leave-one-out term of a user's model, from new chains in which that response is missing.

The chains draw the response anew after every few sweeps. Bridge sampling (Meng and Wong 1996) between their
draws and those of the fit then gives the ratio of the two normalising constants, which is the term.
"""

import numpy as np
import pymc as pm
import pytensor
from scipy.optimize import brentq
from scipy.special import expit

from ...compat import Result, get_group
from ...graphs import Function, changed_copy
from ...kinds import Floats, Tensor
from ..diagnostics import diagnostics
from ..settings import Settings
from ..store import some_draws
from .measures import Measures
from .plan import Plan
from .remaining import remaining_density
from .trace import ComponentStore, started_chains

_CHAINS, _BURN, _DRAWS, _THIN = 2, 50, 400, 4


class Refitter:
    """For the observed variables whose responses can be drawn one by one. It is not made for threads."""

    def __init__(self, plan: Plan, idata: Result) -> None:
        self._original, self._idata, model = plan, idata, plan.model
        members = {own.variable: own for component in plan.gibbs for own in component.likelihoods}
        single = [
            variable
            for variable, own in members.items()
            if variable in model.observed_RVs and own.chosen is None and not own.family.joins_elements
        ]
        self._observed = dict(zip((v.name for v in single), Function(model, single)({}), strict=True))
        self._data = {name: pytensor.shared(values) for name, values in self._observed.items()}
        self._plan = Plan(changed_copy(model, lambda own: pm.observe(own, self._data)))
        self._density = remaining_density(self._plan)
        is_whole = self._density or len(plan.variables) == len(model.free_RVs)
        self.names = list(self._observed) if is_whole else []
        """Of those variables. There are none if PyMC's steps would have to take part."""

    def __call__(self, name: str, position: int, terms: Floats, seed: int) -> tuple[float, float]:
        """The term at a variable's flat position, and its variance. `terms` (chain, draw) are the fit's."""
        settings = Settings("gibbs", seed, False, True, False, False, _DRAWS, _CHAINS, 1, thin=_THIN)
        chains = started_chains(self._plan, self._density, settings, self._idata)
        store = ComponentStore(self._plan, chains[0].draw(), settings, keep_paths=True)
        store.allocate()
        variable: Tensor = self._plan.model[name]
        values = self._observed[name].copy()
        for c, chain in enumerate(chains):
            for draw in range(-_BURN, _DRAWS):
                values.flat[position] = chain.replicate(variable).flat[position]
                self._data[name].set_value(values)
                chain.evaluate()
                window = some_draws(store.draws, (c, slice(draw, draw + 1))) if draw >= 0 else {}
                chain.advance(0, window, (_BURN + draw) * _THIN, _THIN)
            chain.check_finite()
            self._data[name].set_value(self._observed[name])
        measures = Measures(self._original, get_group(store.result(_DRAWS), "posterior"), True)
        without = measures.by_variable(measures.terms)[name].reshape(_CHAINS, _DRAWS, -1)[:, :, position]
        return _bridge(without, terms)


def _bridge(without: Floats, within: Floats) -> tuple[float, float]:
    """From the term's values (chain, draw) under the posteriors without the response and with it."""
    both = np.concatenate([without.ravel(), within.ravel()])
    ends = both[np.isfinite(both)].min() - 1, both.max() + 1
    term = brentq(lambda c: expit(without - c).mean() - expit(c - within).mean(), *ends)
    shares = (expit(without - term), expit(term - within))
    return term, sum(own.var() / own.mean() ** 2 / diagnostics(own[None])[1][0] for own in shares)
