"""Find the *effects*: a user's own variables that enter predictors linearly, as an intercept does."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import pymc as pm

from ...kinds import Floats, Tensor
from .components import Component, graph_reads
from .likelihoods import Likelihood, likelihood_of, prior_of


class Scale(NamedTuple):
    """As this element of a value variable grows by s, an effect's deviations grow by exp(power * s)."""

    name: str
    element: int
    power: Floats


@dataclass(eq=False)
class Effect:
    variable: Tensor
    prior: Likelihood | None
    """None if it is flat."""
    likelihoods: list[Likelihood]
    """All densities that depend on it, its own prior included."""
    missing: list[Tensor]
    """Missing responses that depend on it."""
    size: int = 0
    width: int = 0
    """The most of its elements that one observation depends on."""
    scales: list[Scale] = field(default_factory=list)
    is_shared: bool = False
    """Whether NUTS moves it too, because one of the variables under NUTS would not mix without it."""
    is_volatility: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return self.variable.name


def find_effects(model: pm.Model, components: Sequence[Component]) -> list[Effect]:
    """The variables with a suitable prior, on which only densities of known families depend."""
    reads = graph_reads(model, components)
    owned = {variable for component in components for variable in (component.output, *component.variables)}
    missing = {member.variable for component in components for member in component.missing}
    known = {
        variable: (prior_of(variable) if variable in model.free_RVs else None)
        or likelihood_of(model, variable)
        for variable in model.basic_RVs
        if variable not in owned
    }
    known |= {member.variable: member for component in components for member in component.likelihoods}
    effects = []
    for variable in model.free_RVs:
        if variable in owned or variable in missing or model.rvs_to_transforms[variable] is not None:
            continue
        prior = prior_of(variable)
        if prior is None and type(variable.owner.op) is not pm.Flat.rv_type:
            continue
        children = [term for term, found in reads.items() if variable in found]
        members = [known.get(child) for child in children if child not in missing]
        if all(members):
            likelihoods = [member for member in (*members, prior) if member]
            effects.append(
                Effect(variable, prior, likelihoods, [child for child in children if child in missing])
            )
    return effects


def connected(effects: Sequence[Effect], components: Sequence[Component]) -> list[Effect]:
    """Those that share a density with a component, or with another such effect."""
    reached = {member.variable for component in components for member in component.likelihoods}
    found: list[Effect] = []
    while new := [
        effect
        for effect in effects
        if effect not in found and any(member.variable in reached for member in effect.likelihoods)
    ]:
        found += new
        reached |= {member.variable for effect in new for member in effect.likelihoods}
    return [effect for effect in effects if effect in found]
