"""Parts of a PyMC graph as functions of named arrays."""

import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

import numba
import numpy as np
import pymc as pm
from numba import NumbaError
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode, get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, applys_between, graph_inputs
from pytensor.tensor import TensorType

from .kinds import Compiled, Floats, Point, Tensor

PYTHON = Mode(linker="py", optimizer=None)
"""For a few evaluations or a few operations, compiling would not pay."""

NUMBA = get_mode("NUMBA").excluding("BlasOpt", "local_usmm")
"""Without the rewrites for PyTensor's C code, which warn where that has no BLAS."""

_PATIENCE = 300_000  # Operations in Python that take about as long as compiling does.
_COMPILING = threading.RLock()  # PyTensor's compiler is not made for threads.


def downstream_of(sources: Iterable[Tensor], variables: Iterable[Tensor]) -> list[str]:
    """The names of those `variables` that depend on any of the `sources`."""
    sources = set(sources)
    return [variable.name for variable in variables if not sources.isdisjoint(ancestors([variable]))]


def is_data(root: Tensor) -> bool:
    """Whether an input of a graph is a ``pm.Data``, or the length of a dim."""
    return isinstance(root, SharedVariable) and isinstance(root.type, TensorType)


def changed_copy(model: pm.Model, change: Callable[[pm.Model], pm.Model]) -> pm.Model:
    """`change(model)` for ``pm.do`` or ``pm.observe``, which refuse a model that has an ``initval``."""
    given = model.rvs_to_initial_values
    model.rvs_to_initial_values = dict.fromkeys(given)
    try:
        copy = change(model)
    finally:
        model.rvs_to_initial_values = given
    by_name = {variable.name: value for variable, value in given.items()}
    copy.rvs_to_initial_values |= {variable: by_name.get(variable.name) for variable in copy.free_RVs}
    return copy


def compiled_by_numba(inputs: Sequence[Tensor], output: Tensor) -> Compiled:
    """A function that compiled code can call. It returns the output, in doubles, as a tuple of one."""
    # Some densities ask a random variable for its shape, and would then need its generator.
    output = rewrite_graph(output.astype("float64"), include=("ShapeOpt", "canonicalize"))
    return pm.compile(list(inputs), [output], mode=NUMBA, on_unused_input="ignore").vm.jit_fn


class Function:
    """Some `outputs` of a model, with the graph cut at its random variables and at `cuts`, which are named.

    A free variable is read under its own name or, if `transformed`, from a point of the value variables.
    Those in `drawn` are not read but drawn, and an observed one stands for its data.
    It runs as Python until it has been called so often that compiling it pays.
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
        size = len(list(applys_between(self.inputs, self.outputs)))
        self._calls_left = self._patience = (
            0 if drawn or numba.config.DISABLE_JIT else _PATIENCE // max(size, 1)
        )
        self._compiled: Callable[..., list[Floats]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_compiled": None, "_calls_left": self._patience}

    def _compile(self, mode: Mode | str) -> Callable[..., list[Floats]]:
        # As when PyMC compiles a density, a parameter out of its range gives -inf and no error.
        lenient = in2out(local_check_parameter_to_ninf_switch)
        with _COMPILING:
            outputs = rewrite_graph(self.outputs, include=(), custom_rewrite=lenient) if self.outputs else []
            return pm.compile(
                self.inputs, outputs, random_seed=self._seed, mode=mode, on_unused_input="ignore"
            )

    def __call__(self, values: Point) -> list[Floats]:
        arguments = [np.asarray(values[root.name], root.dtype) for root in self.inputs]
        function = self._compiled = self._compiled or self._compile(PYTHON)
        self._calls_left -= 1
        if self._calls_left == 0:
            with suppress(NotImplementedError, NumbaError):
                faster = self._compile(NUMBA)
                outputs, self._compiled = faster(*arguments), faster
                return outputs
        with np.errstate(all="ignore"):
            return function(*arguments)


def log_densities(model: pm.Model, terms: Sequence[Tensor]) -> Function:
    """Of each random variable or potential, by element, at a point of the value variables."""
    return Function(model, model.logp(list(terms), sum=False) if terms else [])


def random_point(start: Point, rng: np.random.Generator) -> dict[str, Floats]:
    """Near a model's initial point. Discrete variables stay, since their range is not known."""
    return {
        name: value + rng.uniform(-0.5, 0.5, value.shape) if value.dtype.kind == "f" else value
        for name, value in start.items()
    }
