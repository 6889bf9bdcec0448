"""The Gibbs sampler as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator

from ..builders.origin import origin_of
from ..builders.recipe import Recipe
from ..checks import check_count
from ..gibbs.jit import announce_compilation
from ..graphs import downstream_of
from ..kinds import Point, Seed
from ..notices import say
from .agreement import check_priors
from .builder_chain import BuilderChain
from .chain import Chain
from .own.chain import ComponentChain
from .own.plan import Plan


@dataclass_state
class GibbsState(StepMethodState):
    """With the point, this decides all later draws. The moves take turns by the sweep's number."""

    _sweep: int


class Gibbs(BlockedStep):
    """A step method for the components of a model: priors, paths and volatilities, or all of a builder's.

    It takes each component in which the likelihood is conditionally Gaussian, and says why it leaves any
    other. ``pm.sample`` gives the remaining variables to PyMC's own steps.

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

    def __init__(self, *, thin: int = 1, model: pm.Model | None = None, rng: Seed = None) -> None:
        check_count(thin, "thin", 1)
        model = pm.modelcontext(model)
        origin = origin_of(model)
        if origin and not isinstance(origin.recipe, Recipe):
            raise ValueError("A conjugate VAR needs no Gibbs sampler: use models.sample.")
        self._source: Recipe | Plan
        self._left: dict[str, str] = {}
        with announce_compilation():
            if origin and origin.stands_alone:
                check_priors(origin, gibbs=True)
                self._source, self._variables = origin.recipe, origin.own(model.free_RVs)
            else:
                self._source = plan = Plan(model)
                self._variables = plan.variables
                self._left = {c.name: c.why_not_gibbs for c in plan.components if c.why_not_gibbs}
        for name, reason in self._left.items():
            say(f"{name!r} is left to NUTS, because {reason}.")
        self.vars = [model.rvs_to_values[variable] for variable in self._variables]
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self._thin, self._model, self._terms = int(thin), model, {*model.basic_RVs, *model.potentials}
        self._chain: Chain | None = None
        self._sweep, self.rng = 0, get_random_generator(rng)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __getstate__(self) -> dict[str, Any]:
        self._check_model()
        return {**self.__dict__, "_chain": None, "_model": None, "_terms": None, "_variables": None}

    def _check_model(self) -> None:
        if self._model is None:
            return
        added = [t for t in (*self._model.basic_RVs, *self._model.potentials) if t not in self._terms]
        if children := downstream_of(self._variables, added):
            raise ValueError(
                f"{', '.join(map(repr, children))} was added to the model after this step was made, and "
                "depends on its variables. Make the step again."
            )

    def set_rng(self, rng: Seed) -> None:
        """PyMC calls this, or `setup_chain`, before each chain."""
        self._check_model()
        self._sweep, self.rng = 0, get_random_generator(rng, copy=False)

    def setup_chain(self, rng: Seed, *_: Any, **__: Any) -> None:
        self.set_rng(rng)

    def _advance(self, point: Point, count: int) -> Point:
        with announce_compilation():
            if self._chain is None:
                self._check_model()
                if isinstance(self._source, Plan):
                    self._chain = ComponentChain(self._source, self.rng)
                else:
                    self._chain = BuilderChain(self._source, np.random.SeedSequence(0))
            return self._chain.step(point, self.rng, self._sweep, count)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        new = self._advance(point, self._thin)
        self._sweep += self._thin
        return point | {name: np.asarray(value, point[name].dtype) for name, value in new.items()}, [{}]
