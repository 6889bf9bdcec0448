"""What the moves on a user's model learn during tuning."""

from collections.abc import Mapping

import numpy as np

from ...kinds import Floats


class Tuned:
    """Named views of one flat array, which a step method can keep."""

    def __init__(self, starts: Mapping[str, Floats], values: Floats) -> None:
        """The `values` are used if they fit, and then changed in place."""
        sizes = [start.size for start in starts.values()]
        fresh = np.concatenate([np.zeros(0), *(start.ravel() for start in starts.values())])
        self.values = values if len(values) == len(fresh) else fresh
        parts = np.split(self.values, np.cumsum(sizes))
        self.views = {
            name: part.reshape(starts[name].shape) for name, part in zip(starts, parts, strict=False)
        }
