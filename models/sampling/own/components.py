"""Find the components in a graph, and all that depends on each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pymc as pm
from pytensor.graph.traversal import ancestors

from ...blocks import Parameter
from ...components.families import Inexact
from ...components.volatility.block import LogVariance
from ...kinds import Tensor
from ...marks import note_on
from ...priors.base import Coefficients
from .bends import BENDS, NONE
from .coefficient_moves import CoefficientMoves
from .dependence import only_reader
from .likelihoods import Likelihood, likelihood_of
from .recognition import recognise
from .volatility_moves import VolatilityMoves

Moves = CoefficientMoves | VolatilityMoves


@dataclass(eq=False)
class Component:
    output: Tensor
    note: Any  # Coefficients or LogVariance
    variables: list[Tensor]
    """Those of its random variables that are free."""
    likelihoods: list[Likelihood] = field(default_factory=list)
    missing: list[Likelihood] = field(default_factory=list)
    """Unobserved children on which nothing depends. They are integrated out, and drawn afterwards."""
    why_not_linear: str | None = None
    why_not_gibbs: str | None = None
    bend: int = NONE
    bent: Tensor | None = None
    """That function of the output, if nothing else reads the output."""

    @property
    def cut(self) -> Tensor:
        """What the likelihoods are probed in."""
        return self.output if self.bent is None else self.bent

    @property
    def name(self) -> str:
        return self.note.name

    @property
    def shown(self) -> str:
        """The name that the user gave it."""
        return self.name if self.is_volatility else self.note.positive or self.name

    @property
    def is_volatility(self) -> bool:
        return isinstance(self.note, LogVariance)

    @property
    def is_dated(self) -> bool:
        return self.is_volatility or self.note.drift is not None

    @property
    def is_whole(self) -> bool:
        return len(self.variables) == len(self.note.parameters)

    @property
    def path_parameters(self) -> list[Parameter]:
        """Those without whose draws its path cannot be taken apart."""
        return [self.note.innovations] if self.is_volatility else self.note.motion.walk_parameters

    def refuse(self, reason: str, *, linear: bool = False) -> None:
        """Leave it to PyMC. If it is still `linear`, it can be sparsified. The first reason stands."""
        self.why_not_gibbs = self.why_not_gibbs or reason
        self.why_not_linear = self.why_not_linear or (None if linear else reason)

    def moves(self, shape: tuple[int, ...]) -> Moves:
        return (
            VolatilityMoves(self.note, shape)
            if self.is_volatility
            else CoefficientMoves(self.note, shape, self.bend)
        )


def find_components(model: pm.Model) -> list[Component]:
    """In the order in which they were made."""
    roots = [*model.deterministics, *model.basic_RVs, *model.potentials]
    free = {model.rvs_to_values[variable].name: variable for variable in model.free_RVs}
    components = [
        Component(variable, note, [free[p.value_name] for p in note.parameters if p.value_name in free])
        for variable in ancestors(roots)
        if isinstance(note := note_on(variable), Coefficients | LogVariance)
    ]
    components = [component for component in components if component.variables]
    components.sort(key=lambda component: min(map(model.free_RVs.index, component.variables)))
    reads = graph_reads(model, components)
    read = set().union(*reads.values())
    for component in components:
        _find_bend(model, component)
    cuts = {component.cut: component.name for component in components}
    coefficients = [component.cut for component in components if not component.is_volatility]
    known = {
        term: recognise(model, term, coefficients, cuts)
        for term in model.basic_RVs
        if not reads[term].isdisjoint(component.output for component in components)
    }
    for component in components:
        for parameter in component.note.parameters:
            if parameter.value_name not in free:
                reason = f"its {parameter.name!r} has been fixed or transformed"
                component.refuse(reason, linear=parameter not in component.path_parameters)
        for term, found in reads.items():
            if term is not component.output and term not in component.variables:
                _add_dependent(model, component, term, known.get(term), found, term in read)
    inexact = any(own and isinstance(own.family, Inexact) for own in known.values())
    if inexact or any(component.bend for component in components):
        for component in components:
            if not component.is_volatility and "increments" in component.note.motion.equation_moves:
                component.refuse("its increments need a linear and conditionally Gaussian model", linear=True)
    return components


def _find_bend(model: pm.Model, component: Component) -> None:
    if component.is_volatility or component.note.equation_index.any():
        return
    node = only_reader([*model.basic_RVs, *model.potentials], component.output)
    if node and (name := type(getattr(node.op, "scalar_op", None)).__name__) in BENDS:
        component.bend, component.bent = BENDS[name], node.outputs[0]


def graph_reads(model: pm.Model, components: Sequence[Component]) -> dict[Tensor, set[Tensor]]:
    """Which components and random variables each potential, random variable and component reads."""
    outputs = [component.output for component in components]
    stops = {*model.basic_RVs, *outputs}
    reads = {term: set(ancestors([term], blockers=stops)) for term in model.potentials}
    for term in [*model.basic_RVs, *outputs]:
        known = likelihood_of(model, term)
        reads[term] = set(ancestors(known.parameters if known else term.owner.inputs, blockers=stops)) - {
            term
        }
    return reads


def _add_dependent(
    model: pm.Model,
    component: Component,
    term: Tensor,
    known: Likelihood | None,
    found: set[Tensor],
    is_read: bool,
) -> None:
    parts = [v.name for v in component.variables if v in found and v is not component.output]
    if not parts and component.output not in found:
        return
    observed = term in model.observed_RVs
    if known and not observed and model.rvs_to_transforms[term] is not None:
        known = None
    if known and not observed and not is_read:
        component.missing.append(known)
    elif term in model.potentials:
        component.refuse(f"the potential {term.name!r} depends on it", linear=True)
    elif parts:
        component.refuse(f"{term.name!r} depends on a part of it, through {parts[-1]!r}", linear=not observed)
    elif not known and not observed:
        component.refuse(f"{term.name or 'another component'!r} depends on it", linear=True)
    elif not known:
        component.refuse(
            f"the likelihood {term.name!r} does not read one linear predictor for each observation"
        )
    elif component.is_volatility and isinstance(known.family, Inexact):
        component.refuse(f"the likelihood {term.name!r} is not conditionally Gaussian")
    else:
        component.likelihoods.append(known)
