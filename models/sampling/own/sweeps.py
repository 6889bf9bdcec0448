"""Sweeps over the components of a user's model, from one point of its graph to the next."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from ...gibbs.jit import address_of
from ...gibbs.observations import (
    FAMILY,
    LIKELIHOOD,
    address_for,
    move_coefficients,
    move_volatility,
    run_components,
)
from ...kinds import Rng
from .coefficient_moves import CoefficientMoves
from .components import Moves
from .likelihoods import Likelihoods
from .plan import Plan, System
from .probes import Unsuited
from .volatility_moves import VolatilityMoves


class ComponentSweeps:
    """It holds addresses of compiled code, so each process makes its own."""

    def __init__(self, plan: Plan) -> None:
        system = System(plan.model, plan.gibbs, transformed=True)
        self._likelihoods = system.likelihoods
        self._missing = Likelihoods(plan.model, plan.missing, system.cuts, transformed=True)
        self._moves = [component.moves(plan.shapes[component.name]) for component in plan.gibbs]
        self._coefficients = [moves for moves in self._moves if isinstance(moves, CoefficientMoves)]
        self._volatilities = [moves for moves in self._moves if isinstance(moves, VolatilityMoves)]
        self._roots = {m: list(system.roots(c)) for m, c in zip(self._moves, plan.gibbs, strict=True)}
        names = set(system.cuts.values())
        # How these enter depends on other components, and so changes within a sweep.
        self._entangled = [m for m in self._moves if any(root.name in names for root in self._roots[m])]
        self._probed_at: dict[Moves, list[Any]] = {}
        self._spans: list[slice] = []
        self._prepared: dict[tuple[Moves, ...], tuple[Any, ...]] = {}
        families = (member.family for member in self._likelihoods.members)
        self._families = [(address_of(f.augment, FAMILY), address_of(f.errors, FAMILY)) for f in families]

    def _inputs(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {**point, **{moves.note.name: moves.value() for moves in self._moves}}

    def _refresh(self, some: list[Moves], inputs: Mapping[str, Any]) -> None:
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

    def advance(self, point: Mapping[str, Any], rng: Rng, sweep: int, count: int) -> dict[str, Any]:
        """The auxiliary variables are drawn afresh in each sweep, so other steps may integrate them out."""
        self.load(point, rng)
        self.run(rng, sweep, count)
        return self.dump(rng)

    def load(self, point: Mapping[str, Any], rng: Rng) -> None:
        self._point = point
        for moves in self._moves:
            moves.load(point, rng)
        self.evaluate()

    def scatter(self, rng: Rng) -> None:
        """Go to a random state of moderate size, so that chains start apart."""
        for moves in self._moves:
            moves.randomise(rng)
        self.evaluate()

    def evaluate(self) -> None:
        """Take the predictors and dispersions from the graph. The moves only add their changes to them."""
        inputs = self._inputs(self._point)
        self._seen = self._likelihoods(inputs)
        rows = zip(self._likelihoods.spans, self._families, strict=True)
        self._table = np.array([(span.start, span.stop, *addresses) for span, addresses in rows], LIKELIHOOD)
        if self._spans != self._likelihoods.spans:  # pm.set_data has resized them.
            self._spans, self._probed_at = self._likelihoods.spans, {}
        self._refresh(self._moves, inputs)

    def run(self, rng: Rng, sweep: int, count: int) -> None:
        def move(some: list[Moves], first: int, sweeps: int) -> None:
            equations, series, addresses = self._arguments(some)
            run_components(rng, self._seen, self._table, equations, series, addresses, first, sweeps)

        if not (self._entangled and count):
            move(self._moves, sweep, count)
        for number, moves in product(range(sweep, sweep + count), self._moves) if self._entangled else ():
            # Paths take a log variance along, which must be current too.
            due = [one for one in self._entangled if one is moves or one in self._volatilities]
            self._refresh(due, self._inputs(self._point))
            move([moves], number, 1)

    def values(self) -> dict[str, Any]:
        """Of the components themselves, and of their parts."""
        parts = {name: value for moves in self._coefficients for name, value in moves.parts().items()}
        return self._inputs(parts)

    def dump(self, rng: Rng) -> dict[str, Any]:
        """The value variables of the components, and new draws of the missing responses."""
        with np.errstate(all="ignore"):
            new = {name: value for moves in self._moves for name, value in moves.dump().items()}
        for name, value in new.items():
            if not np.isfinite(value).all():
                raise FloatingPointError(
                    f"The sampler overflowed in {name!r}. The usual causes are a response that is fitted "
                    "exactly, repeated values under a changing variance, and data of extreme scale."
                )
        return new | self._draw_missing({**self._point, **new}, rng)

    def _arguments(self, some: list[Moves]) -> tuple[Any, ...]:
        """The equations and series of these components, and the addresses of their moves."""
        if (key := tuple(some)) not in self._prepared:
            equations = tuple(e for moves in self._coefficients if moves in some for e in moves.equations)
            series = tuple(s for moves in self._volatilities if moves in some for s in moves.series)
            addresses = (address_for(move_coefficients, equations), address_for(move_volatility, series))
            self._prepared[key] = (equations, series, addresses)
        return self._prepared[key]

    def _draw_missing(self, point: Mapping[str, Any], rng: Rng) -> dict[str, Any]:
        if not (missing := self._missing).members:
            return {}
        parts = missing.split(missing(self._inputs(point)))
        return {
            member.variable.name: np.reshape(family.draw(rng, part), shape)
            for (family, _, part), member, shape in zip(parts, missing.members, missing.shapes, strict=True)
        }
