"""The Gibbs sampler as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator

from ..builders.recipe import Recipe, recipe_of
from ..checks import check_count
from ..gibbs.jit import announce_compilation
from .agreement import check_no_children, check_priors
from .chain import Chain
from .layout import Layout
from .points import dump_point, load_point
from .store import scratch_draws


@dataclass_state
class GibbsState(StepMethodState):
    """With the point, this decides all later draws. The moves take turns by the sweep's number."""

    _sweep: int


class Gibbs(BlockedStep):
    """A step method for the models that the builders return. `sample` runs the same kernels, faster.

    It refuses a model with anything that it would ignore: an added potential or likelihood, or an added
    variable that depends on the builder's.

    Parameters
    ----------
    thin
        Sweeps for each draw.
    model
        By default the model in context.
    rng
        A seed or generator, for calls of `step`. ``pm.sample`` replaces it with one for each chain.

    Examples
    --------
    >>> with models.tvp_var(data, lags=2) as model:
    ...     trace = pm.sample(step=models.Gibbs(thin=10))
    >>> idata = models.as_result(trace, model)
    """

    name = "shrinkzoo_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}
    _state_class = GibbsState

    def __new__(cls, *args: Any, **kwargs: Any) -> "Gibbs":
        return object.__new__(cls)  # The base class would keep the model, to pickle it for other processes.

    def __init__(self, *, thin: int = 1, model: pm.Model | None = None, rng: Any = None) -> None:
        check_count(thin, "thin", 1)
        model = pm.modelcontext(model)
        self._recipe = recipe_of(model)
        if not isinstance(self._recipe, Recipe):
            raise ValueError("This model is drawn exactly and needs no Gibbs sampler: use models.sample.")
        check_no_children(model)
        with announce_compilation():
            check_priors(model, Layout(self._recipe), gibbs=True)
        self.vars = [
            model.rvs_to_values[rv] for rv in model.free_RVs if rv.name in model._shrinkzoo_variables
        ]
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self._thin, self._model = int(thin), model
        self._chain: Chain | None = None
        self._sweep, self.rng = 0, get_random_generator(rng)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __getstate__(self) -> dict[str, Any]:
        self._check_model()
        return {**self.__dict__, "_chain": None, "_model": None}

    def _check_model(self) -> None:
        if self._model is not None:  # Something may have been added since the step was made.
            recipe_of(self._model)
            check_no_children(self._model)

    def set_rng(self, rng: Any) -> None:
        """PyMC calls this, or `setup_chain`, before each chain."""
        self._check_model()
        self._sweep, self.rng = 0, get_random_generator(rng, copy=False)

    def setup_chain(self, rng: Any, *_: Any, **__: Any) -> None:
        self.set_rng(rng)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        # The chain keeps no random state between steps, so `rng` is all that there is to save.
        seed = np.random.SeedSequence(self.rng.integers(2**63, size=2))
        with announce_compilation():
            if self._chain is None:
                self._check_model()
                self._chain = Chain(Layout(self._recipe), np.random.SeedSequence(0))
                self._out = scratch_draws(self._chain.layout)
            self._chain.reseed(seed)
            load_point(self._chain, point)
            self._chain.advance_all(self._out, self._sweep, self._thin)
        self._chain.check_finite()
        self._sweep += self._thin
        new = {name: value.astype(point[name].dtype) for name, value in dump_point(self._chain).items()}
        return point | new, [{}]
