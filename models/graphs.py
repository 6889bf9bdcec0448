"""Parts of a PyMC graph as functions of named arrays."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np
import pymc as pm
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, graph_inputs

from .kinds import Floats, Point, Tensor

PYTHON = Mode(linker="py", optimizer=None)
"""For a few evaluations or a few operations, compiling would not pay."""


def downstream_of(sources: Iterable[Tensor], variables: Iterable[Tensor]) -> list[str]:
    """The names of those `variables` that depend on any of the `sources`."""
    sources = set(sources)
    return [variable.name for variable in variables if not sources.isdisjoint(ancestors([variable]))]


class Function:
    """Some `outputs` of a model, with the graph cut at its random variables and at `cuts`, which are named.

    A free variable is read under its own name or, if `transformed`, from a point of the value variables.
    Those in `drawn` are not read but drawn, and an observed one stands for its data.
    """

    def __init__(
        self,
        model: pm.Model,
        outputs: Sequence[Tensor],
        cuts: Mapping[Tensor, str] | None = None,
        *,
        transformed: bool = False,
        drawn: Collection[Tensor] = (),
        seed: int = 0,
    ) -> None:
        replaced = {variable: variable.type(name) for variable, name in (cuts or {}).items()}
        stops = {*model.basic_RVs, *replaced}.difference(drawn)
        met = [v for v in ancestors(outputs, blockers=stops) if v in stops and v not in replaced]
        free = [variable for variable in met if variable in model.free_RVs]
        values = model.replace_rvs_by_values(free) if transformed and free else [v.type(v.name) for v in free]
        replaced |= {variable: model.rvs_to_values[variable] for variable in met} | dict(
            zip(free, values, strict=True)
        )
        replaced = {old: old.type.filter_variable(new.astype(old.dtype)) for old, new in replaced.items()}
        self.outputs = clone_replace(list(outputs), replaced) if outputs else []
        roots = [root for root in graph_inputs(self.outputs) if not isinstance(root, Constant)]
        self.inputs = [root for root in roots if not isinstance(root, SharedVariable)]
        self._seed = seed
        self._compiled: Callable[..., list[Floats]] | None = None

    def _compile(self) -> Callable[..., list[Floats]]:
        # As when PyMC compiles a density, a parameter out of its range gives -inf and no error.
        lenient = in2out(local_check_parameter_to_ninf_switch)
        outputs = rewrite_graph(self.outputs, include=(), custom_rewrite=lenient) if self.outputs else []
        function = self._compiled = pm.compile(self.inputs, outputs, random_seed=self._seed, mode=PYTHON)
        return function

    def __call__(self, values: Point) -> list[Floats]:
        function = self._compiled or self._compile()
        with np.errstate(all="ignore"):
            return function(*(np.asarray(values[root.name], root.dtype) for root in self.inputs))


def log_densities(model: pm.Model, terms: Sequence[Tensor]) -> Function:
    """Of each random variable or potential, by element, at a point of the value variables."""
    return Function(model, model.logp(list(terms), sum=False) if terms else [])


def random_point(start: Point, rng: np.random.Generator) -> dict[str, Floats]:
    """Near a model's initial point. Discrete variables stay, since their range is not known."""
    return {
        name: value + rng.uniform(-0.5, 0.5, value.shape) if value.dtype.kind == "f" else value
        for name, value in start.items()
    }
