"""A chain over the components of a user's model."""

from itertools import product

import numpy as np

from ...blocks import Window
from ...gibbs.jit import address_of
from ...gibbs.loop import Call, Located, Locator, run_sweeps
from ...gibbs.observations import FAMILY, LIKELIHOOD, Observations, call_families
from ...kinds import Floats, Point, Rng
from ..chain import Chain
from .coefficient_moves import CoefficientMoves
from .components import Moves
from .likelihoods import Likelihoods
from .plan import Linked, Plan
from .probes import Unsuited
from .volatility_moves import VolatilityMoves

_FRESH = 100  # Draws between evaluations of the graph, so that rounding errors do not pile up.


class ComponentChain(Chain):
    """The auxiliary variables are drawn afresh in each sweep, so other steps may integrate them out."""

    def __init__(self, plan: Plan, rng: Rng) -> None:
        system = Linked(plan.model, plan.gibbs, transformed=True)
        self._likelihoods = system.likelihoods
        self._missing = Likelihoods(plan.model, plan.missing, system.cuts, transformed=True)
        self._moves = [component.moves(plan.shapes[component.name]) for component in plan.gibbs]
        self.blocks, self.rng, self.sizes, self._kept = self._moves, rng, [1], 0
        self.spread = np.empty(0)  # A user's model does not say what its responses are.
        self._coefficients = [moves for moves in self._moves if isinstance(moves, CoefficientMoves)]
        self._volatilities = [moves for moves in self._moves if isinstance(moves, VolatilityMoves)]
        self._roots = {m: list(system.roots(c)) for m, c in zip(self._moves, plan.gibbs, strict=True)}
        names = set(system.cuts.values())
        # How these enter depends on other components, and so changes within a sweep.
        self._entangled = [m for m in self._moves if any(root.name in names for root in self._roots[m])]
        self._probed_at: dict[Moves, list[Floats]] = {}
        self._spans: list[slice] = []
        self._prepared: dict[tuple[Moves, ...], Located] = {}
        self._locate = Locator(Observations(*np.zeros((len(Observations._fields), 1))))
        families = (member.family for member in self._likelihoods.members)
        self._families = [(address_of(f.augment, FAMILY), address_of(f.errors, FAMILY)) for f in families]

    def _inputs(self, point: Point) -> dict[str, Floats]:
        return {**point, **{moves.note.name: moves.value() for moves in self._moves}}

    def _refresh(self, some: list[Moves], inputs: Point) -> None:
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
                    f"The Gibbs sampler cannot go on with {moves.note.name!r}, because at the other "
                    f"variables' current values {reason}. Use method='nuts', or pm.sample with no step."
                ) from None
            self._probed_at[moves], changed = [np.copy(value) for value in now], True
        if changed:
            self._prepared.clear()
            for coefficients in self._coefficients:
                coefficients.pair(self._volatilities)

    def take_randomness(self, rng: Rng) -> None:
        self.rng = rng

    def load(self, point: Point) -> None:
        self._point = point
        super().load(point)
        self._evaluate()

    def scatter(self) -> None:
        super().scatter()
        self._evaluate()

    def _evaluate(self) -> None:
        """Take the predictors and dispersions from the graph. The moves only add their changes to them."""
        inputs = self._inputs(self._point)
        self._seen = self._likelihoods(inputs)
        if self._spans != self._likelihoods.spans:  # pm.set_data has resized them.
            self._spans, self._probed_at = self._likelihoods.spans, {}
        self._refresh(self._moves, inputs)

    def scratch(self) -> Window:
        return {}

    def advance(self, unit: int, window: Window, sweep: int, thin: int) -> None:
        """The window has the names of `draw`, or none."""
        if not window:
            self._sweep(sweep, thin)
        for k in range(len(next(iter(window.values()), ()))):
            if self._kept % _FRESH == 0:
                self._evaluate()
            self._sweep(sweep + k * thin, thin)
            self._kept += 1
            for name, value in self.draw().items():
                window[name][k] = value

    def _sweep(self, sweep: int, count: int) -> None:
        if not (self._entangled and count):
            self._move(self._moves, sweep, count)
            return
        for number, moves in product(range(sweep, sweep + count), self._moves):
            # Paths take a log variance along, which must be current too.
            due = [one for one in self._entangled if one is moves or one in self._volatilities]
            self._refresh(due, self._inputs(self._point))
            self._move([moves], number, 1)

    def _move(self, some: list[Moves], sweep: int, count: int) -> None:
        if (key := tuple(some)) not in self._prepared:
            calls = [
                self._families_call(0),
                *(call for own in self._coefficients if own in some for call in own.calls),
            ]
            if series := [call for own in self._volatilities if own in some for call in own.calls]:
                calls += [self._families_call(1), *series]
            self._prepared[key] = self._locate(calls)
        run_sweeps(self.rng, self._seen, self._prepared[key], (), sweep, count, 1)
        for coefficients in self._coefficients:
            coefficients.take_back()

    def _families_call(self, which: int) -> Call:
        """Of each likelihood's function that augments it, or of the one that writes its errors."""
        pairs = zip(self._spans, self._families, strict=True)
        return Call(
            call_families, np.array([(span.start, span.stop, own[which]) for span, own in pairs], LIKELIHOOD)
        )

    def draw(self) -> dict[str, Floats]:
        """The value variables, the components themselves, and their parts."""
        parts = {name: value for moves in self._coefficients for name, value in moves.parts().items()}
        return self.dump() | self._inputs(parts)

    def check_finite(self) -> None:
        """`dump` does."""

    def dump(self) -> dict[str, Floats]:
        """The value variables of the components, and new draws of the missing responses."""
        with np.errstate(all="ignore"):
            new = super().dump()
        for name, value in new.items():
            if not np.isfinite(value).all():
                raise FloatingPointError(
                    f"The sampler overflowed in {name!r}. The usual causes are a response that is fitted "
                    "exactly, repeated values under a changing variance, and data of extreme scale."
                )
        return new | self._draw_missing({**self._point, **new}, self.rng)

    def _draw_missing(self, point: Point, rng: Rng) -> dict[str, Floats]:
        if not (missing := self._missing).members:
            return {}
        parts = missing.split(missing(self._inputs(point)))
        return {
            member.variable.name: np.reshape(family.draw(rng, part), shape)
            for (family, _, part), member, shape in zip(parts, missing.members, missing.shapes, strict=True)
        }
