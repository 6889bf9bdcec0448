"""Decide which components the compiled moves can take, and check that against the model's own density."""

from collections.abc import Collection, Sequence
from itertools import groupby

import numpy as np
import pymc as pm

from ...graphs import Function, log_densities, random_point
from ...kinds import Floats, Point, Rng, Tensor
from ...notices import DataWarning, warn
from .components import Component, Moves, find_components
from .dependence import Dependence
from .likelihoods import Likelihood, Likelihoods
from .probes import NOT_A_FACTOR, NOT_LINEAR, Unsuited
from .volatility_moves import VolatilityMoves

_POINTS = 3
_LONG_RUN = 5
_SATURATED = 15.0  # Log odds beyond which PyMC's density is inexact until its graph is rewritten.


def _distinct(groups: Sequence[Sequence[Likelihood]]) -> list[Likelihood]:
    return list({member.variable: member for group in groups for member in group}.values())


class Linked:
    """Some components with their likelihoods, and what else decides how each enters those."""

    def __init__(self, model: pm.Model, components: Sequence[Component], *, transformed: bool) -> None:
        self.cuts = {component.output: component.name for component in components}
        members = _distinct([component.likelihoods for component in components])
        self.likelihoods = Likelihoods(model, members, self.cuts, transformed=transformed)
        self._dependence = Dependence(self.likelihoods.function.outputs)
        self._inputs = {root.name: root for root in self.likelihoods.function.inputs}

    def _graphs(self, component: Component, role: str) -> list[Tensor]:
        root = self._inputs.get(component.name)
        return [graph for graph in self.likelihoods.graphs(role) if root in self._dependence.roots([graph])]

    def check_role(self, component: Component) -> None:
        """Coefficients may enter predictors only, and a log variance dispersions, both smoothly."""
        if component.is_volatility:
            role, reason, other, where = "dispersion", NOT_A_FACTOR, "predictor", "a predictor"
        else:
            role, reason, other, where = "predictor", NOT_LINEAR, "dispersion", "a scale"
        if self._graphs(component, other):
            raise Unsuited(f"it enters {where}")
        if self._graphs(component, "shape"):
            raise Unsuited("it enters the shape of a likelihood")
        root, signs = self._inputs.get(component.name), not component.is_volatility
        if self._dependence.has_kink(self._graphs(component, role), root, signs=signs):
            raise Unsuited(reason)

    def roots(self, component: Component) -> frozenset[Tensor]:
        """The inputs and data after whose change it must be probed again."""
        root = self._inputs.get(component.name)
        if component.is_volatility:
            return self._dependence.roots(self._graphs(component, "dispersion")) - {root}
        return self._dependence.slope_roots(self.likelihoods.graphs("predictor"), root)


class Plan:
    def __init__(self, model: pm.Model, among: Collection[Tensor] | None = None) -> None:
        """With `among`, the compiled moves take only what consists of those random variables."""
        self.model, self.components = model, find_components(model)
        if not self.components:
            raise ValueError(
                "This model holds none of shrinkzoo's components, which come from a builder, from "
                "random_walk_coefficients or from create_variable. Sample it with pm.sample."
            )
        self.start = model.initial_point(0)
        self._outputs = Function(model, [component.output for component in self.components], transformed=True)
        self.shapes = {name: value.shape for name, value in self._values(self.start).items()}
        self._examine([component for component in self.components if not component.why_not_linear])
        for component in self.components if among is not None else ():
            if absent := [variable.name for variable in component.variables if variable not in among]:
                component.refuse(f"it moves as a whole, and vars lacks {absent}", linear=True)
        self.gibbs = [component for component in self.components if not component.why_not_gibbs]
        self.missing = _distinct([component.missing for component in self.gibbs])

    @property
    def variables(self) -> list[Tensor]:
        """The random variables that the Gibbs step updates."""
        own = [variable for component in self.gibbs for variable in component.variables]
        return [*own, *(member.variable for member in self.missing)]

    def check_start(self) -> None:
        """As ``pm.sample`` does."""
        for term, density in zip(self._terms, self._densities(self.start), strict=True):
            if not np.isfinite(density).all():
                raise ValueError(
                    f"The density of {term.name!r} is not finite at the model's initial point. Look for data "
                    "that are missing or that it cannot give, and for a parameter out of its range."
                )

    def _warn_of_ties(self, component: Component, moves: VolatilityMoves) -> None:
        """A path can fit a run of equal responses exactly, and the likelihood then has no bound."""
        likelihoods, scaling = self._system.likelihoods, moves.scaling
        y = likelihoods(self.start | self._values(self.start)).y
        for member, span in zip(likelihoods.members, likelihoods.spans, strict=True):
            if member.variable not in self.model.observed_RVs:
                y[span] = np.nan
        order = np.lexsort(np.divmod(scaling.element, moves.n_series))
        responses = y[scaling.row[order[scaling.known[order] == 0]]]
        run, value = max(((len(list(same)), value) for value, same in groupby(responses)), default=(0, 0))
        if run >= _LONG_RUN:
            warn(
                DataWarning,
                f"The response is {value:g} at {run} dates in a row, where the variance {component.name!r} "
                "can collapse and make the fit useless. Add a known variance to the scale, as in "
                f"sqrt(exp({component.name}) + step**2 / 12) for data that are rounded to a step.",
            )

    def _values(self, point: Point) -> dict[str, Floats]:
        return dict(zip((c.name for c in self.components), self._outputs(point), strict=True))

    def _examine(self, components: list[Component]) -> None:
        model, rng = self.model, np.random.default_rng(0)
        self._system = Linked(model, components, transformed=True)
        observed = [member.variable for member in self._system.likelihoods.members]
        left_out = {member.variable for component in self.components for member in component.missing}
        rest = [term for term in (*model.basic_RVs, *model.potentials) if term not in {*observed, *left_out}]
        self._terms = [*observed, *rest]
        self._densities = log_densities(model, self._terms)
        moves = {component: component.moves(self.shapes[component.name]) for component in components}
        for _ in range(_POINTS):
            point = random_point(self.start, rng)
            for check in (self._probe, self._compare):
                for component in components:
                    try:
                        point |= check(component, moves[component], point, rng)
                    except Unsuited as reason:
                        component.refuse(str(reason), linear=check == self._compare)
        for component, own in moves.items():
            if isinstance(own, VolatilityMoves) and not component.why_not_linear and own.note.innovations:
                self._warn_of_ties(component, own)

    def _probe(
        self, component: Component, moves: Moves, point: dict[str, Floats], rng: Rng
    ) -> dict[str, Floats]:
        """Returns a random state of the component, of moderate size."""
        if component.why_not_linear:
            return {}
        self._system.check_role(component)
        moves.probe(self._system.likelihoods, point | self._values(point))
        moves.randomise(rng)
        return moves.dump() if component.is_whole else {}

    def _compare(
        self, component: Component, moves: Moves, point: dict[str, Floats], rng: Rng
    ) -> dict[str, Floats]:
        """Between two states of the component, the kernels' log density must change as the model's does."""
        if component.why_not_gibbs:
            return {}
        likelihoods, inputs = self._system.likelihoods, point | self._values(point)
        moves.probe(likelihoods, inputs)
        seen, value, prior = likelihoods(inputs), moves.value(), moves.log_prior()
        if not np.allclose(value, inputs[component.name], rtol=1e-6, atol=1e-9 * np.abs(value).max()):
            raise Unsuited("the graph and its prior's kernel make different values of its variables")
        moves.randomise(rng)
        moved, count = moves.moved(seen, value), len(likelihoods.members)
        before, after = (self._densities(state) for state in (point, point | moves.dump()))
        with np.errstate(invalid="ignore"):
            changes = [np.where(a == b, 0.0, a - b).ravel() for a, b in zip(after, before, strict=True)]
            old, new = (likelihoods.each("log_density", state) for state in (seen, moved))
            gap = np.abs(np.concatenate([np.empty(0), *changes[:count]]) - (new - old))
        fair = np.isfinite(old)  # Another variable may be out of its range, at a random point.
        for family, span, part in likelihoods.split(seen):
            fair[span] &= (family.copies > 0) | (np.abs(part.predictor) < _SATURATED)
        if not (gap <= 1e-6 * (1 + np.abs(old) + np.abs(new)))[fair].all():
            raise Unsuited("the model's likelihood is not the one that the compiled moves would use")
        theirs = np.concatenate(changes[count:])
        if not abs(np.nansum(theirs) - (moves.log_prior() - prior)) <= 1e-6 * np.count_nonzero(theirs):
            raise Unsuited("the graph and its prior's kernel give different densities")
        return moves.dump()
