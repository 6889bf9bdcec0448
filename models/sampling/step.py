"""The Gibbs sampler as a PyMC step method."""

from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from ..builders.origin import origin_of
from ..builders.recipe import Recipe
from ..checks import check_count
from ..gibbs.jit import announce_compilation
from ..graphs import downstream_of
from ..kinds import Floats, Point, Seed, Tensor
from ..notices import say
from .agreement import check_priors
from .builder_chain import BuilderChain
from .chain import Chain
from .own.chain import ComponentChain
from .own.components import Component
from .own.plan import Plan
from .processes import refuse_unguarded_script


@dataclass_state
class GibbsState(StepMethodState):
    """With the point, this decides all later draws. The moves take turns by the sweep's number."""

    _sweep: int
    tune: bool
    _tuned: Floats


class Gibbs(BlockedStep):
    """A step method for the components of a model: priors, paths and volatilities, or all of a builder's.

    It takes each component in which the likelihood is conditionally Gaussian, and says why it leaves any
    other. ``pm.sample`` gives the remaining variables to PyMC's own steps.

    Parameters
    ----------
    vars
        The variables to update; by default all that it can. A Deterministic, such as what
        ``create_variable`` returns, stands for the random variables behind it. They must make up whole
        components, and a variable that it cannot take is refused with the reason.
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

    def __init__(
        self,
        vars: Tensor | Sequence[Tensor] | None = None,
        *,
        thin: int = 1,
        model: pm.Model | None = None,
        rng: Seed = None,
    ) -> None:
        check_count(thin, "thin", 1)
        model = pm.modelcontext(model)
        origin = origin_of(model)
        if origin and not isinstance(origin.recipe, Recipe):
            raise ValueError("A conjugate VAR needs no Gibbs sampler: use models.sample.")
        if origin:
            origin.check_regressors()
        asked = None if vars is None else _free_variables(model, vars)
        self._source: Recipe | Plan
        self._left: dict[str, str] = {}
        with announce_compilation():
            own = origin.own(model.free_RVs) if origin else []
            if origin and origin.stands_alone and (asked is None or {*own} <= {*asked}):
                check_priors(origin, gibbs=True)
                self._source, self._variables, components = origin.recipe, own, []
            else:
                self._source = plan = Plan(model, asked)
                self._variables, components = plan.variables, plan.components
        if asked is None:
            self._left = {c.name: c.why_not_gibbs for c in components if c.why_not_gibbs}
        else:
            _refuse_any([variable for variable in asked if variable not in self._variables], components)
        for name, reason in self._left.items():
            say(f"{name!r} is left to NUTS, because {reason}.")
        self.vars = [model.rvs_to_values[variable] for variable in self._variables]
        self.stats_dtypes: list[dict[str, type]] = [{}]
        self._thin, self._model, self._terms = int(thin), model, {*model.basic_RVs, *model.potentials}
        self._origin = origin
        self._chain: Chain | None = None
        self._sweep, self.rng = 0, get_random_generator(rng)
        self.tune, self._tuned = True, np.zeros(0)

    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {}

    def __getstate__(self) -> dict[str, Any]:
        self._check_model()
        refuse_unguarded_script()
        return self.__dict__ | dict.fromkeys(["_chain", "_model", "_origin", "_terms", "_variables"])

    def _check_model(self) -> None:
        if self._model is None:
            return
        if self._origin:
            self._origin.check_regressors()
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
        self.tune, self._tuned = True, np.zeros(0)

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
            self._chain.is_tuning = self.tune
            self._chain.restore_tuning(self._tuned)
            new = self._chain.step(point, self.rng, self._sweep, count)
        self._tuned = self._chain.tuned.copy()
        return new

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        if self._origin:
            self._origin.check_regressors()
        new = self._advance(point, self._thin)
        self._sweep += self._thin
        return point | {name: np.asarray(value, point[name].dtype) for name, value in new.items()}, [{}]


def _free_variables(model: pm.Model, given: Tensor | Sequence[Tensor]) -> list[Tensor]:
    """Those that the argument `vars` stands for."""
    found = []
    for one in given if isinstance(given, Collection) and not isinstance(given, str) else [given]:
        if not isinstance(one, Variable):
            raise TypeError(f"vars must hold variables of the model, such as model['beta']; got {one!r}.")
        variable = model.values_to_rvs.get(one, one)
        if variable not in (*model.free_RVs, *model.deterministics):
            raise ValueError(f"vars holds {one}, which is no free variable or Deterministic of this model.")
        found += ancestors([variable], blockers=model.basic_RVs)
    if not (variables := [variable for variable in model.free_RVs if variable in found]):
        raise ValueError("vars holds no free variable. Leave it out, and Gibbs takes all that it can.")
    return variables


def _refuse_any(variables: list[Tensor], components: Sequence[Component]) -> None:
    """Say why the Gibbs sampler cannot take the first of these."""
    for variable in variables:
        for component in components:
            if variable in component.variables:
                raise ValueError(f"Gibbs cannot take {component.name!r}, because {component.why_not_gibbs}.")
        raise ValueError(
            f"Gibbs cannot take {variable.name!r}, which it does not draw along with any component in vars. "
            "Leave it out, and pm.sample gives it a step of its own."
        )
