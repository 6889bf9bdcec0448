"""Is the posterior that the kernels sample that of the graph? Users can change either."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from scipy.special import logsumexp

from ..builders.recipe import Block
from ..gibbs.state import State
from .chain import Chain
from .layout import Layout
from .points import dump_point

_PYTHON = Mode(linker="py", optimizer=None)  # For a few evaluations, compiling would not pay.
_POINTS = 3


def downstream_of(sources: list[Any], variables: list[Any]) -> list[str]:
    """The names of those `variables` that depend on any of the `sources`."""
    return [variable.name for variable in variables if not set(ancestors([variable])).isdisjoint(sources)]


def check_no_children(model: pm.Model) -> None:
    """Another step may take an added variable only if it tells nothing about the builder's."""
    own = [variable for variable in model.free_RVs if variable.name in model._shrinkzoo_variables]
    added = [variable for variable in model.free_RVs if variable.name not in model._shrinkzoo_variables]
    if children := downstream_of([*own, model["y"]], added):
        raise ValueError(
            f"{', '.join(map(repr, children))} was added to the model and depends on its variables, which "
            "Gibbs would ignore. Use pm.sample(), which runs NUTS; or add it after sampling, and draw it "
            "with pm.sample_posterior_predictive."
        )


def check_priors(model: pm.Model, layout: Layout, *, gibbs: bool) -> None:
    """Refuse a user's prior whose graph says something that its kernel does not.

    After NUTS the kernels only turn the variables into coefficients, so their density does not matter.
    """
    known = {"y", *(parameter.name for parameter in layout.parameters)}
    terms = [*model.free_RVs, *([*model.potentials, *model.observed_RVs] if gibbs else [])]
    if unknown := [term.name for term in terms if term.name in model._shrinkzoo_variables - known]:
        raise ValueError(
            f"A prior's build made {', '.join(map(repr, unknown))} without its scope, so the sampler would "
            "ignore it. Make variables with scope.local or scope.shared. A potential needs method='nuts'."
        )
    for block in layout.recipe.blocks:
        if not type(block.prior).__module__.startswith("shrinkzoo."):
            _compare(model, layout, block, gibbs)


def _compare(model: pm.Model, layout: Layout, block: Block, gibbs: bool) -> None:
    """At a few random points, the coefficients must be equal, and the log densities but for a constant."""
    variables = [model[parameter.name] for parameter in layout.parameters_of(block)]
    parts = [model[name] for name in ("beta0", "sqrt_theta") if name in model.named_vars]
    outputs = [model.logp(variables), *model.replace_rvs_by_values(parts)]
    inputs = [model.rvs_to_values[model[parameter.name]] for parameter in layout.parameters]
    graph = model.compile_fn(outputs, inputs=inputs, on_unused_input="ignore", mode=_PYTHON)
    chain, slots, gaps = Chain(layout, np.random.SeedSequence(0)), layout.slots_of(block), []
    for _ in range(_POINTS):
        state = _randomise(chain)
        point = dump_point(chain)
        density, *values = graph({value.name: point[value.name].astype(value.dtype) for value in inputs})
        ours = (state.z * np.exp(0.5 * state.log_prior_variance))[slots]
        if not np.allclose(np.concatenate(values)[block.members], ours, rtol=1e-6, atol=0):
            raise ValueError(
                f"The build and the kernel of {block.prior!r} give different coefficients. The kernel's link "
                "must be the log variance that build passes to its scope, and build must return the result."
            )
        gaps.append(float(density) - _log_density(layout, block, state))
    if gibbs and np.ptp(gaps) > 1e-6 * len(slots):
        raise ValueError(
            f"The build and the kernel of {block.prior!r} give different densities, so the Gibbs sampler "
            "would not draw from the model. The kernel's must be of the unconstrained variables, with the "
            "Jacobian. Correct it, or use method='nuts'."
        )


def _randomise(chain: Chain) -> State:
    layout, state = chain.layout, chain.state
    learned = ~np.isnan(layout.priors.powers)
    state.hyper[learned] = chain.rng.uniform(-1, 1, learned.sum())
    state.z[:] = chain.rng.standard_normal(len(state.z))
    state.local[:] = chain.rng.uniform(-1, 1, state.local.shape)
    for group, (block, _, slots) in zip(layout.priors.groups, layout.groups, strict=True):
        if block.scope._indicator:
            state.local[slots, group["continuous"]] = state.local[slots, group["continuous"]] > 0
    layout.link(state)
    return state


def _log_density(layout: Layout, block: Block, state: State) -> float:
    """The kernel's, of the block's variables as the graph has them."""
    total = 0.0
    for g, (owner, kernel, slots) in enumerate(layout.groups):
        if owner is not block:
            continue
        z, local = state.z[slots], state.local[slots].copy()
        arguments = (layout.priors.constants[g], state.hyper[g], local)
        density, log_variance = np.zeros((2, 2, len(z)))
        total += kernel.density(*arguments, density[0])
        if block.scope._indicator != "summed":
            total += np.sum(density[0] - 0.5 * z**2)
            continue
        for k in range(2):
            local[:, layout.priors.groups["continuous"][g]] = k
            kernel.density(*arguments, density[k])
            kernel.link(*arguments, layout.priors.feature[slots], log_variance[k])
        squares = z**2 * np.exp(state.log_prior_variance[slots] - log_variance)
        total += logsumexp(density - 0.5 * (log_variance + squares), axis=0).sum()
    return total
