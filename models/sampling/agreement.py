"""Is the posterior that the kernels sample that of the graph? Users can change either."""

import numpy as np
import pymc as pm

from ..builders.origin import Origin
from ..components.gaps.labels import OBSERVED
from ..gibbs.loop import blank_arrays
from ..graphs import Function
from ..priors.base import Coefficients, Shrinkage
from ..priors.slots import Slots, values_of

_POINTS = 3


def check_priors(origin: Origin, *, gibbs: bool) -> None:
    """Refuse a user's prior whose graph says something that its kernel does not.

    After NUTS the kernels only turn the variables into coefficients, so their density does not matter.
    """
    model = origin.model
    known = {"y", OBSERVED, *(parameter.name for parameter in origin.recipe.parameters)}
    terms = [*model.free_RVs, *([*model.potentials, *model.observed_RVs] if gibbs else [])]
    if unknown := [term.name for term in origin.own(terms) if term.name not in known]:
        raise ValueError(
            f"A prior's build made {', '.join(map(repr, unknown))} without its scope, so the sampler would "
            "ignore it. Make variables with scope.local or scope.shared. A potential needs method='nuts'."
        )
    for shrinkage in origin.recipe.coefficients.shrinkages:
        if not type(shrinkage.prior).__module__.startswith("shrinkzoo.") and not origin.fixed:
            _compare(model, origin.recipe.coefficients, shrinkage, gibbs)


def _compare(model: pm.Model, note: Coefficients, shrinkage: Shrinkage, gibbs: bool) -> None:
    """At a few random points, the coefficients must be equal, and the log densities but for a constant."""
    variables = [model[parameter.name] for parameter in shrinkage.parameters]
    parts = [model[name] for name in ("beta0", "sqrt_theta") if name in model.named_vars]
    graph = Function(model, [model.logp(variables), *parts], transformed=True)
    layout, rng, gaps = (
        Slots(note.shrinkages, note.equation_index, note.drift is not None),
        np.random.default_rng(0),
        [],
    )
    state, slots = layout.added_to(blank_arrays(1)).state, layout.slots_of(shrinkage)
    for _ in range(_POINTS):
        layout.randomise(state, rng)
        density, *values = graph(layout.dump(state))
        if not np.allclose(
            np.concatenate(values)[shrinkage.members], values_of(state)[slots], rtol=1e-6, atol=0
        ):
            raise ValueError(
                f"The build and the kernel of {shrinkage.prior!r} give different coefficients. The "
                "kernel's link must be the log variance that build passes to its scope, and build must "
                "return the result."
            )
        gaps.append(float(density) - layout.log_density(state, shrinkage))
    if gibbs and np.ptp(gaps) > 1e-6 * len(slots):
        raise ValueError(
            f"The build and the kernel of {shrinkage.prior!r} give different densities, so the Gibbs sampler "
            "would not draw from the model. The kernel's must be of the unconstrained variables, with the "
            "Jacobian. Correct it, or use method='nuts'."
        )
