"""Decide which components the compiled moves can take, and check that against the model's own density."""

from collections.abc import Collection
from itertools import groupby

import numpy as np
import pymc as pm

from ...gibbs.observations import Observations
from ...graphs import Function, log_densities, random_point
from ...kinds import Floats, Point, Rng, Tensor
from ...notices import DataWarning, warn
from .components import Component, Moves, find_components
from .effects import Effect, connected, find_effects
from .likelihoods import Likelihoods
from .linked import Linked, distinct
from .probes import Unsuited, find_sparse_slopes
from .rescaling import find_scales
from .volatility_moves import VolatilityMoves

_POINTS = 3
_LONG_RUN = 5
_SLACK = 100  # Densities may differ by this multiple of the probes' tolerance.
# Beyond these the draw of the effects would cost more than NUTS does: the number of their elements in one
# observation, and the number of all elements beside those of the largest effect that has one in each.
_WIDEST, _MOST_ELEMENTS = 64, 512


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
        self._outputs = Function(model, [component.cut for component in self.components], transformed=True)
        self.shapes = {name: value.shape for name, value in self._values(self.start).items()}
        self._examine([component for component in self.components if not component.why_not_linear])
        among = model.free_RVs if among is None else among
        for component in self.components:
            if absent := [variable.name for variable in component.variables if variable not in among]:
                component.refuse(f"it moves as a whole, and vars lacks {absent}", linear=True)
        self.gibbs = [component for component in self.components if not component.why_not_gibbs]
        self.missing = distinct([component.missing for component in self.gibbs])
        self.effects = self._linear_effects()
        """They absorb what sparsifying takes from the components."""
        self.gibbs_effects = self._drawn_effects(among)
        if self.gibbs_effects and among is model.free_RVs:
            self._relate_to_nuts()

    @property
    def variables(self) -> list[Tensor]:
        """The random variables that the Gibbs step updates, and no other step need."""
        own = [variable for component in self.gibbs for variable in component.variables]
        effects = [effect.variable for effect in self.gibbs_effects if not effect.is_shared]
        return [*own, *effects, *(member.variable for member in self.missing)]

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
        slack = _SLACK * likelihoods.tolerance
        seen, value, prior = likelihoods(inputs), moves.value(), moves.log_prior()
        if not np.allclose(
            value, inputs[component.name], rtol=slack, atol=1e-3 * slack * np.abs(value).max()
        ):
            raise Unsuited("the graph and its prior's kernel make different values of its variables")
        moves.randomise(rng)
        count = len(likelihoods.members)
        changes = self._changes(point, point | moves.dump())
        _check_likelihoods(likelihoods, seen, moves.moved(seen, value), changes[:count])
        theirs = np.concatenate(changes[count:])
        if not abs(np.nansum(theirs) - (moves.log_prior() - prior)) <= slack * np.count_nonzero(theirs):
            raise Unsuited("the graph and its prior's kernel give different densities")
        return moves.dump()

    def _changes(self, old: Point, new: Point) -> list[Floats]:
        """Of the model's log density, for each of `_terms`."""
        pairs = zip(self._densities(new), self._densities(old), strict=True)
        with np.errstate(invalid="ignore"):
            return [np.where(a == b, 0.0, a - b).ravel() for a, b in pairs]

    def _linear_effects(self) -> list[Effect]:
        """Those in which the predictors are linear along with the components, in the kernels' order."""
        components = [component for component in self.components if not component.why_not_linear]
        effects = connected(find_effects(self.model, self.components), components)
        if not effects:
            return []
        system, rng = Linked(self.model, components, effects, transformed=True), np.random.default_rng(0)
        for point in (random_point(self.start, rng) for _ in range(_POINTS)):
            effects = [effect for effect in effects if self._is_linear(effect, system, point, rng)]
        moving = {term.name for term in components} | {term.name for term in effects}
        effects = [
            effect for effect in effects if moving.isdisjoint(system.input_names(system.roots(effect)))
        ]
        effects.sort(key=lambda effect: effect.size)
        first = [effect for effect in effects if effect.width == 1][-1:]
        rest: list[Effect] = []
        for effect in effects:
            sizes, widths = np.sum([(one.size, one.width) for one in (*rest, effect)], axis=0)
            if effect not in first and sizes <= _MOST_ELEMENTS and widths <= _WIDEST:
                rest.append(effect)
        return connected([*first, *rest[::-1]], components)

    def _is_linear(self, effect: Effect, system: Linked, point: Point, rng: Rng) -> bool:
        """Also, between two of its values the kernels' log density must change as the model's does."""
        likelihoods, inputs, value = system.likelihoods, {**point, **self._values(point)}, point[effect.name]
        try:
            system.check_role(effect)
            slopes = find_sparse_slopes(likelihoods, inputs, effect.name, single=effect.width <= 1)
            effect.size, effect.width = value.size, max(effect.width, slopes.x.shape[1])
            step = rng.uniform(-1, 1, value.shape) / max(1.0, np.abs(slopes.x).max())
            seen = likelihoods(inputs)
            moved = seen._replace(predictor=seen.predictor + slopes.matrix(value.size) @ np.ravel(step))
            changes = dict(
                zip(self._terms, self._changes(point, {**point, effect.name: value + step}), strict=True)
            )
            _check_likelihoods(
                likelihoods, seen, moved, [changes[one.variable] for one in likelihoods.members]
            )
        except Unsuited:
            return False
        return True

    def _drawn_effects(self, among: Collection[Tensor]) -> list[Effect]:
        """Those that the compiled moves take."""
        drawn = {member.variable for member in self.missing}
        taken = [e for e in self.effects if e.variable in among and drawn.issuperset(e.missing)]
        return connected(taken, self.gibbs)

    def _relate_to_nuts(self) -> None:
        """Find the effects' scales. Any other variable in an effect's predictors needs to move with it."""
        system = Linked(self.model, self.gibbs, self.gibbs_effects, transformed=True)
        point = random_point(self.start, np.random.default_rng(0))
        taken = {term.name for term in self.gibbs} | {term.name for term in self.gibbs_effects}
        factors = {effect: system.input_names(system.roots(effect)) for effect in self.gibbs_effects}
        for effect, own in factors.items():
            effect.scales = find_scales(system, effect, point | self._values(point), taken)
            others = system.beside(effect).difference(taken, *factors.values())
            effect.is_shared = bool(others or own - {scale.name for scale in effect.scales})


def _check_likelihoods(
    likelihoods: Likelihoods, seen: Observations, moved: Observations, changes: list[Floats]
) -> None:
    """The families' log densities must change as the model's did, observation by observation."""
    slack = _SLACK * likelihoods.tolerance
    digits = min(np.log(likelihoods.tolerance / likelihoods.rounding) / 15, 1.0)  # Fewer in single precision.
    for theirs, (family, _, before), (_, _, after) in zip(
        changes, *map(likelihoods.split, (seen, moved)), strict=True
    ):
        if not theirs.size:
            continue
        with np.errstate(all="ignore"):  # A multivariate likelihood has one density for each row.
            old, new = (
                family.log_density(own).reshape(theirs.size, -1).sum(axis=1) for own in (before, after)
            )
            agree = np.abs(theirs - (new - old)) <= slack * (1 + np.abs(old) + np.abs(new))
            agree |= np.isneginf(theirs) & np.isneginf(new)
        size = (
            np.maximum(np.abs(before.predictor), np.abs(after.predictor)).reshape(theirs.size, -1).max(axis=1)
        )
        # At a random point, another variable may be out of its range.
        fair = np.isfinite(old) & (size < family.saturation * digits)
        if not agree[fair].all():
            raise Unsuited("the model's likelihood is not the one that the compiled moves would use")
