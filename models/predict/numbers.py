"""Random numbers that can be given again, or moved a little, so that a simulation can take Metropolis steps.

Each move leaves the distribution of the numbers as it is. Normal numbers take the step of Cotter, Roberts,
Stuart and White (2013), which needs no shorter steps in more dimensions.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ..kinds import Floats, Integers, Rng


class Numbers:
    """Stands in for a generator. Each call gives numbers (S, .) one `step` from those it gave ``earlier``.

    A step, for all or for each of the S, repeats them at 0 or None and forgets them at 1. Calls beyond the
    earlier ones give new numbers. The distribution of the kept numbers must not depend on the posterior draw.
    """

    def __init__(
        self, rng: Rng, earlier: Sequence[np.ndarray] = (), step: Floats | float | None = None
    ) -> None:
        self.rng, self.earlier, self.step = rng, earlier, step
        self.given: list[np.ndarray] = []

    def standard_normal(self, size: tuple[int, ...]) -> Floats:
        def mix(old: Floats, new: Floats, step: Floats) -> Floats:
            return np.sqrt(1 - step**2) * old + step * new

        return self._next(lambda: self.rng.standard_normal(size), mix)

    def chisquare(self, degrees: Floats) -> Floats:
        """As quantiles, because the degrees of freedom differ between posterior draws."""
        return 2 * special.gammaincinv(degrees / 2, special.ndtr(self.standard_normal(degrees.shape)))

    def random(self, size: tuple[int, ...]) -> Floats:
        return self._next(lambda: self.rng.random(size), self._replace_some)

    def integers(self, low: int, high: int, size: tuple[int, ...]) -> Integers:
        return self._next(lambda: self.rng.integers(low, high, size), self._replace_some)

    def standard_exponential(self, size: tuple[int, ...]) -> Floats:
        return self._next(lambda: self.rng.standard_exponential(size), self._replace_some)

    def standard_gamma(self, shape: float, size: tuple[int, ...]) -> Floats:
        """A Gamma(shape + 1) variable times a uniform to the power 1 / shape.

        The uniform comes from a normal number, so that short steps can reach the tiny values behind a break.
        """
        larger = self._next(lambda: self.rng.standard_gamma(shape + 1, size), self._replace_some)
        return larger * special.ndtr(self.standard_normal(size)) ** (1 / shape)

    def _replace_some(self, old: np.ndarray, new: np.ndarray, step: Floats) -> np.ndarray:
        return np.where(self.rng.random(new.shape) < step**2, new, old)

    def _next(self, draw: Callable[[], np.ndarray], mix: Callable[..., np.ndarray]) -> np.ndarray:
        if len(self.given) >= len(self.earlier):
            numbers = draw()
        else:
            numbers = self.earlier[len(self.given)]
            if self.step is not None:
                numbers = mix(numbers, draw(), np.reshape(self.step, (-1, 1)))
        self.given.append(numbers)
        return numbers
