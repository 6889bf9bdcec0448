"""The Gibbs sampler as a PyMC step method."""

from collections.abc import Mapping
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
from ..kinds import Rng
from ..notices import say
from .agreement import check_priors
from .chain import Chain
from .layout import Layout
from .own.plan import Plan
from .own.sweeps import ComponentSweeps
from .points import dump_point, load_point
from .store import scratch_draws


class _BuilderSweeps:
    """The form's own kernel, for a builder's variables on which nothing else depends."""

    def __init__(self, recipe: Recipe) -> None:
        self._chain = Chain(Layout(recipe), np.random.SeedSequence(0))
        self._out = scratch_draws(self._chain.layout)

    def advance(self, point: Mapping[str, Any], rng: Rng, sweep: int, count: int) -> dict[str, Any]:
        # The chain keeps no random state between steps, so `rng` is all that there is to save.
        self._chain.reseed(np.random.SeedSequence(rng.integers(2**63, size=2)))
        load_point(self._chain, point)
        self._chain.advance_all(self._out, sweep, count)
        self._chain.check_finite()
        return dump_point(self._chain)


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

    def __init__(self, *, thin: int = 1, model: pm.Model | None = None, rng: Any = None) -> None:
        check_count(thin, "thin", 1)
        model = pm.modelcontext(model)
        origin = origin_of(model)
        if origin and not isinstance(origin.recipe, Recipe):
            raise ValueError("A conjugate VAR needs no Gibbs sampler: use models.sample.")
        self._source: Recipe | Plan
        self._left: dict[str, str] = {}
        with announce_compilation():
            if origin and origin.stands_alone:
                check_priors(origin, Layout(origin.recipe), gibbs=True)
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
        self._sweeps: _BuilderSweeps | ComponentSweeps | None = None
        self._sweep, self.rng = 0, get_random_generator(rng)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __getstate__(self) -> dict[str, Any]:
        self._check_model()
        return {**self.__dict__, "_sweeps": None, "_model": None, "_terms": None, "_variables": None}

    def _check_model(self) -> None:
        if self._model is None:
            return
        added = [t for t in (*self._model.basic_RVs, *self._model.potentials) if t not in self._terms]
        if children := downstream_of(self._variables, added):
            raise ValueError(
                f"{', '.join(map(repr, children))} was added to the model after this step was made, and "
                "depends on its variables. Make the step again."
            )

    def set_rng(self, rng: Any) -> None:
        """PyMC calls this, or `setup_chain`, before each chain."""
        self._check_model()
        self._sweep, self.rng = 0, get_random_generator(rng, copy=False)

    def setup_chain(self, rng: Any, *_: Any, **__: Any) -> None:
        self.set_rng(rng)

    def _advance(self, point: dict[str, Any], count: int) -> dict[str, Any]:
        with announce_compilation():
            if self._sweeps is None:
                self._check_model()
                source = self._source
                self._sweeps = ComponentSweeps(source) if isinstance(source, Plan) else _BuilderSweeps(source)
            return self._sweeps.advance(point, self.rng, self._sweep, count)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        new = self._advance(point, self._thin)
        self._sweep += self._thin
        return point | {name: np.asarray(value, point[name].dtype) for name, value in new.items()}, [{}]
