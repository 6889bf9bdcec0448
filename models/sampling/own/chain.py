"""A chain over the components of a user's model."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...blocks import Window
from ...components.families import Inexact
from ...gibbs.loop import Call, Located, Locator, run_sweeps
from ...gibbs.observations import blank_observations, call_families
from ...kinds import Floats, Point, Rng, Tensor
from ..chain import Chain, regression_work
from .bends import draw_signs, straighten
from .coefficient_moves import CoefficientMoves
from .components import Component, Moves
from .effect_moves import AllEffects, EffectMoves
from .effects import Effect
from .joint_moves import joint_calls
from .likelihoods import Likelihoods
from .linked import Linked
from .plan import Plan
from .probes import Unsuited
from .remaining import Density, Remaining
from .rescaling import Rescaling, density_for
from .surrogate import IS_TUNING, Surrogate, move_surrogate, new_surrogate, surrogate_starts
from .tuned import Tuned
from .volatility_moves import VolatilityMoves

_FRESH = 100  # Draws between evaluations of the graph, so that rounding errors do not pile up.
_CORRECTED_COST, _PYTHON_WORK = 4, 30_000  # Of a sweep: a factor, and a term in the units of `work`.
_UNIT = range(1)  # The likelihoods couple all blocks, so the chain is not split by equation.


class ComponentChain(Chain):
    """The auxiliary variables are drawn afresh in each sweep, so other steps may integrate them out."""

    def __init__(self, plan: Plan, rng: Rng, density: Density | None = None, period: int = 1) -> None:
        """With the `density` of the remaining variables, it draws those too, once in `period` sweeps."""
        system = Linked(plan.model, plan.gibbs, plan.gibbs_effects, transformed=True)
        self._likelihoods = system.likelihoods
        self._missing = Likelihoods(plan.model, plan.missing, system.cuts, transformed=True)
        components = [component.moves(plan.shapes[component.name]) for component in plan.gibbs]
        self._effects = AllEffects(plan.gibbs_effects, plan.start)
        left_out = {member.variable for member in plan.missing}
        self._rescalings = [
            Rescaling(plan.model, effect, density or density_for(plan.model, effect, left_out))
            for effect in plan.gibbs_effects
            if effect.scales
        ]
        self._period, self._remaining = period, None
        if density:
            entering = system.input_names(system.predictor_roots()).intersection(density.names)
            effects = [effect.name for effect in plan.gibbs_effects]
            self._remaining = Remaining(density, effects, follows=bool(entering))
        self._moves: list[Moves | EffectMoves] = [*components, *self._effects.blocks]
        self.blocks, self.rng, self.sizes, self._kept = self._moves, rng, [1], 0
        self._coefficients = [moves for moves in self._moves if isinstance(moves, CoefficientMoves)]
        self._volatilities = [moves for moves in self._moves if isinstance(moves, VolatilityMoves)]
        terms: list[Component | Effect] = [*plan.gibbs, *plan.gibbs_effects]
        pairs = zip(self._moves, terms, strict=True)
        self._roots = {moves: list(system.roots(term)) for moves, term in pairs}
        names = set(system.cuts.values())
        # How these enter depends on other components, and so changes within a sweep.
        self._entangled = [m for m in components if any(root.name in names for root in self._roots[m])]
        apart = [moves for moves in components if moves not in self._entangled]
        self._turns = [turn for turn in (apart, *([moves] for moves in self._entangled)) if turn]
        self._probed_at: dict[Moves | EffectMoves, list[Floats]] = {}
        self._views: dict[str, Floats] = {}  # Of `tuned`.
        self._spans: list[slice] = []
        self._prepared: dict[tuple[Moves, ...], Located] = {}
        self._locate = Locator(blank_observations(1))

    def _inputs(self, point: Point) -> dict[str, Floats]:
        return {**point, **{moves.name: moves.value() for moves in self._moves}}

    def _refresh(self, some: Sequence[Moves | EffectMoves], inputs: Point) -> None:
        """Probe again those for which something has changed."""
        changed = False
        for moves in some:
            roots = self._roots[moves]
            now = [root.get_value() if hasattr(root, "get_value") else inputs[root.name] for root in roots]
            if moves in self._probed_at and all(map(np.array_equal, now, self._probed_at[moves])):
                continue
            try:
                moves.probe(self._likelihoods, inputs)
            except Unsuited as reason:
                raise ValueError(
                    f"The Gibbs sampler cannot go on with {moves.name!r}, because at the other "
                    f"variables' current values {reason}. Use method='nuts', or pm.sample with no step."
                ) from None
            self._probed_at[moves], changed = [np.copy(value) for value in now], True
        if changed:
            self._prepared.clear()
            for coefficients in self._coefficients:
                coefficients.pair(self._volatilities)

    def work(self) -> Floats:
        rows = len(self._seen.y)
        sizes = np.array([moves.slots.n * moves.motion.cost for moves in self._coefficients])
        work = regression_work(rows, 1, sizes).sum() * (_CORRECTED_COST if self._views else 1)
        return np.array([work + rows + _PYTHON_WORK * bool(self._remaining or self._entangled)])

    def take_randomness(self, rng: Rng) -> None:
        self.rng = rng

    def load(self, point: Point) -> None:
        self._point = dict(point)
        super().load(point)
        self.evaluate()

    def scatter(self) -> None:
        for moves in self._moves:
            moves.randomise(self.rng)
        for name in self._remaining.density.names if self._remaining else ():
            self._point[name] = self._point[name] + self.rng.uniform(-0.5, 0.5, self._point[name].shape)
        self.evaluate()

    def evaluate(self) -> None:
        """Take the predictors and dispersions from the graph. The moves only add their changes to them."""
        inputs = self._inputs(self._point)
        self._seen = self._likelihoods(inputs)
        if self._spans != self._likelihoods.spans:  # pm.set_data has resized them.
            self._spans, self._probed_at = self._likelihoods.spans, {}
        self._refresh(self._moves, inputs)

    def step(self, point: Point, rng: Rng, sweep: int, count: int) -> dict[str, Floats]:
        new: dict[str, Floats] = {}
        for rescale in self._rescalings:
            new |= rescale({**point, **new}, rng)
        return new | super().step({**point, **new}, rng, sweep, count)

    def scratch(self) -> Window:
        return {}

    def advance(self, unit: int, window: Window, sweep: int, thin: int) -> None:
        """The window has the names of `draw`, or none."""
        if not window:
            self._sweep(sweep, thin)
        self.is_tuning &= not window
        for k in range(len(next(iter(window.values()), ()))):
            if self._kept % _FRESH == 0:
                self.evaluate()
            self._sweep(sweep + k * thin, thin)
            self._kept += 1
            for name, value in self.draw().items():
                window[name][k] = value

    def _sweep(self, sweep: int, count: int) -> None:
        stop = sweep + count
        while self._remaining and (due := (sweep // self._period + 1) * self._period) <= stop:
            self._sweep_components(sweep, due - sweep)
            self._draw_remaining(self._remaining)
            sweep = due
        if sweep < stop or not count:
            self._sweep_components(sweep, stop - sweep)

    def _draw_remaining(self, remaining: Remaining) -> None:
        values = self._inputs(self._point) | {moves.name: moves.unbent() for moves in self._coefficients}
        for rescale in self._rescalings:
            values |= rescale(values, self.rng)
        normals = {moves.name: moves.state.z[moves.normal_slots] for moves in self._coefficients}
        new, normals = remaining.update(self.rng, values, normals, self.is_tuning)
        self._point |= {name: new[name] for name in remaining.density.names}
        for effect in self._effects.blocks:
            effect.load(new, self.rng)
        for moves in self._coefficients:
            if moves.name in normals:
                moves.state.z[moves.normal_slots] = normals[moves.name]
        self.evaluate()

    def _sweep_components(self, sweep: int, count: int) -> None:
        if not (self._entangled and count):
            for turn in self._turns:
                self._move(turn, sweep, count)
            return
        for number, turn in product(range(sweep, sweep + count), self._turns):
            # Paths take a log variance along, which must be current too.
            due = [one for one in self._entangled if one in turn or one in self._volatilities]
            self._refresh(due, self._inputs(self._point))
            self._move(turn, number, 1)

    def _move(self, some: list[Moves], sweep: int, count: int) -> None:
        if (key := tuple(some)) not in self._prepared:
            self._prepared[key] = self._locate(self._calls(some))
        if self._views:
            self._views["progress"][IS_TUNING] = self.is_tuning
        run_sweeps(self.rng, self._seen, self._prepared[key], (), sweep, count, 1)
        for coefficients in self._coefficients:
            coefficients.take_back()

    def _calls(self, some: list[Moves]) -> list[Call]:
        """One sweep over these components, and over the effects."""
        coefficients = [moves for moves in self._coefficients if moves in some]
        # A builder's VAR has a regression for each equation, and keeps to those.
        whole = [moves for moves in coefficients if moves.slots.n_equations == 1]
        centred = [moves for moves in whole if self._effects.reach(moves)]
        calls = [Call(call_families, self._likelihoods.located(lambda family: family.augment))]
        surrogate, bends = self._surrogate(), {}
        if surrogate:
            bends = {moves: moves.bend(self._views) for moves in coefficients}
            calls += [Call(move_surrogate, surrogate)]
            calls += [Call(straighten, (bend, surrogate)) for bend in bends.values() if bend.kind]
        for moves in coefficients:
            if moves.drifting or moves not in centred:
                calls += moves.corrected_moves(surrogate, bends[moves]) if surrogate else moves.moves(_UNIT)
        calls += self._effects.calls(centred, surrogate, bends)
        calls += [] if surrogate else joint_calls(whole, self._effects)
        calls += [Call(draw_signs, bend) for bend in bends.values() if bend.kind]
        if series := [call for moves in self._volatilities if moves in some for call in moves.moves(_UNIT)]:
            calls += [Call(call_families, self._likelihoods.located(lambda family: family.errors)), *series]
        return calls

    def _surrogate(self) -> Surrogate | None:
        inexact = self._likelihoods.located(lambda own: own.densities if isinstance(own, Inexact) else None)
        if not (len(inexact) or any(moves.bend_kind for moves in self._coefficients)):
            return None
        starts = surrogate_starts(len(self._seen.y))
        for moves in self._coefficients:
            starts |= moves.tuning_starts()
        tuned = Tuned(starts, self.tuned)
        self.tuned, self._views = tuned.values, tuned.views
        return new_surrogate(self._views, inexact)

    def restore_tuning(self, tuned: Floats) -> None:
        if len(tuned) == len(self.tuned):
            self.tuned[:] = tuned  # The prepared calls hold views of it.
        else:
            self.tuned = tuned.copy()
            self._prepared.clear()

    def draw(self) -> dict[str, Floats]:
        """The value variables, the components themselves, and their parts."""
        parts = {name: value for moves in self._coefficients for name, value in moves.parts().items()}
        names = self._remaining.density.names if self._remaining else ()
        return self.dump() | self._inputs({name: self._point[name] for name in names}) | parts

    def _state(self) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return super().dump()

    def check_finite(self) -> None:
        for name, value in self._state().items():
            if not np.isfinite(value).all():
                raise FloatingPointError(
                    f"The sampler overflowed in {name!r}. The usual causes are a response that is fitted "
                    "exactly, repeated values under a changing variance, and data of extreme scale."
                )

    def dump(self) -> dict[str, Floats]:
        """The value variables of the components and effects, and new draws of the missing responses."""
        new = self._state()
        return new | self._draw_missing({**self._point, **new}, self.rng)

    def replicate(self, variable: Tensor) -> Floats:
        """A new draw of all of one likelihood's responses, given the current state."""
        members = [member.variable for member in self._likelihoods.members]
        family, _, part = list(self._likelihoods.split(self._seen))[members.index(variable)]
        return np.asarray(family.draw(self.rng, part))

    def _draw_missing(self, point: Point, rng: Rng) -> dict[str, Floats]:
        if not (missing := self._missing).members:
            return {}
        self.check_finite()  # Or NumPy would refuse the parameters, with an obscure message.
        parts = missing.split(missing(self._inputs(point)))
        return {
            member.variable.name: np.reshape(family.draw(rng, part), shape)
            for (family, _, part), member, shape in zip(parts, missing.members, missing.shapes, strict=True)
        }
