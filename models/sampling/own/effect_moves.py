"""A user's own linear terms, in the kernels' arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...blocks import Block
from ...gibbs.lanes import WIDTH
from ...gibbs.loop import Call
from ...gibbs.state import aligned
from ...kinds import Floats, Point, Rng
from .bends import Bend
from .coefficient_moves import CoefficientMoves
from .corrected import CorrectedEffects, corrected, move_centred_corrected, move_effects_corrected
from .effects import Effect
from .kernels import Centred, EffectArrays, move_centred, move_effects
from .likelihoods import Likelihoods
from .probes import find_sparse_slopes
from .surrogate import Surrogate

_PATHS_PERIOD = 4  # The paths' own moves draw their constant parts too.


class EffectMoves(Block):
    """One effect. Its value is a view into that of all effects."""

    def __init__(self, effect: Effect, value: Floats) -> None:
        self.name, self._value, self._single = effect.name, value, effect.width <= 1

    def load(self, point: Point, rng: Rng) -> None:
        self._value[...] = point[self.name]

    def dump(self) -> dict[str, Floats]:
        return {self.name: self.value()}

    def value(self) -> Floats:
        return self._value.copy()

    def randomise(self, rng: Rng) -> None:
        self._value += rng.uniform(-1, 1, self._value.shape) / max(1.0, np.abs(self.slopes.x).max())

    def probe(self, likelihoods: Likelihoods, inputs: Point) -> None:
        self.slopes = find_sparse_slopes(likelihoods, inputs, self.name, single=self._single)


class AllEffects:
    """They are drawn at once, and integrated out of the moves on the components' constant parts."""

    def __init__(self, effects: Sequence[Effect], start: Point) -> None:
        bounds = np.cumsum([0, *(effect.size for effect in effects)])
        self.value, self.starts = np.zeros(bounds[-1]), bounds[:-1]
        self.blocks = [
            EffectMoves(effect, self.value[low:high].reshape(start[effect.name].shape))
            for effect, low, high in zip(effects, bounds, bounds[1:], strict=False)
        ]

    def reach(self, component: CoefficientMoves) -> bool:
        """Whether any effect shares an observation with the component."""
        used = component.slopes.x.any(axis=1)
        return any(block.slopes.x[used].any() for block in self.blocks)

    def calls(
        self,
        components: Sequence[CoefficientMoves],
        surrogate: Surrogate | None,
        bends: Mapping[CoefficientMoves, Bend],
    ) -> list[Call]:
        """The draw of the effects, and then the moves on the constant parts of these components."""
        if not self.blocks:
            return []
        first, size = self.blocks[0], len(self.value)
        border = size - first.value().size * (first.slopes.x.shape[1] == 1)
        pairs = zip(self.blocks, self.starts, strict=True)
        element = np.ascontiguousarray(np.hstack([block.slopes.element + start for block, start in pairs]))
        x = np.ascontiguousarray(np.hstack([block.slopes.x for block in self.blocks]))
        effects = EffectArrays(
            self.value, x, element, np.zeros(size), np.zeros((size, border)), aligned(size, WIDTH)
        )
        calls = [Call(move_effects, effects)]
        if surrogate:
            widths = np.array([block.slopes.x.shape[1] for block in self.blocks])
            own = CorrectedEffects(
                effects, surrogate, (widths.cumsum() - 1)[widths == 1], np.zeros((4, size))
            )
            calls = [Call(move_effects_corrected, own)]
        for moves in components:
            shift, row = aligned(size, moves.linear.shape[1]), aligned(moves.linear.shape[1])
            period = _PATHS_PERIOD if moves.drifting else 1
            centred = Centred(effects, moves.linear, shift, row, moves.constant_parts(), period)
            if surrogate:
                both = centred, corrected(centred.equation, surrogate, bends[moves])
                calls.append(Call(move_centred_corrected, both))
            else:
                calls.append(Call(move_centred, centred))
        return calls
