"""The likelihoods of some components and effects, and what the graph says of how each enters them."""

from collections.abc import Sequence

import pymc as pm

from ...kinds import Tensor
from .components import Component
from .dependence import Dependence
from .effects import Effect
from .likelihoods import Likelihood, Likelihoods
from .probes import NOT_A_FACTOR, NOT_LINEAR, Unsuited


def distinct(groups: Sequence[Sequence[Likelihood]]) -> list[Likelihood]:
    return list({member.variable: member for group in groups for member in group}.values())


class Linked:
    def __init__(
        self,
        model: pm.Model,
        components: Sequence[Component],
        effects: Sequence[Effect] = (),
        *,
        also: Sequence[Likelihood] = (),
        transformed: bool,
    ) -> None:
        self.cuts = {component.cut: component.name for component in components}
        terms: list[Component | Effect] = [*components, *effects]
        members = distinct([*(term.likelihoods for term in terms), also])
        self.likelihoods = Likelihoods(model, members, self.cuts, transformed=transformed)
        self._dependence = Dependence(self.likelihoods.function.outputs)
        self._inputs = {root.name: root for root in self.likelihoods.function.inputs}

    def _graphs(self, term: Component | Effect, role: str) -> list[Tensor]:
        root = self._inputs.get(term.name)
        return [graph for graph in self.likelihoods.graphs(role) if root in self._dependence.roots([graph])]

    def check_role(self, term: Component | Effect) -> None:
        """A log variance may enter dispersions only, and any other term predictors only, both smoothly."""
        if term.is_volatility:
            role, reason, other, where = "dispersion", NOT_A_FACTOR, "predictor", "a predictor"
        else:
            role, reason, other, where = "predictor", NOT_LINEAR, "dispersion", "a scale"
        if self._graphs(term, other):
            raise Unsuited(f"it enters {where}")
        if self._graphs(term, "shape") or self._graphs(term, "given"):
            raise Unsuited("it enters the shape of a likelihood")
        root, signs = self._inputs.get(term.name), not term.is_volatility
        if self._dependence.has_kink(self._graphs(term, role), root, signs=signs):
            raise Unsuited(reason)

    def roots(self, term: Component | Effect) -> frozenset[Tensor]:
        """The inputs and data after whose change it must be probed again."""
        root = self._inputs.get(term.name)
        if term.is_volatility:
            return self._dependence.roots(self._graphs(term, "dispersion")) - {root}
        return self._dependence.slope_roots(self.likelihoods.graphs("predictor"), root)

    def beside(self, effect: Effect) -> set[str]:
        """The names of the inputs of the predictors that it enters."""
        return self.input_names(self._dependence.roots(self._graphs(effect, "predictor")))

    def predictor_roots(self) -> frozenset[Tensor]:
        """Those of the observed variables' predictors, unless only through the whitening of a row."""
        pairs = zip(self.likelihoods.members, self.likelihoods.graphs("predictor"), strict=True)
        return self._dependence.roots(
            [graph for own, graph in pairs if not (own.is_prior or own.family.joins_elements)]
        )

    def member_inputs(self, position: int, role: str) -> set[str]:
        """The names of the inputs of one part of one likelihood."""
        return self.input_names(self._dependence.roots([self.likelihoods.graphs(role)[position]]))

    def input_names(self, roots: frozenset[Tensor]) -> set[str]:
        """Without the data."""
        return {name for name, root in self._inputs.items() if root in roots}
