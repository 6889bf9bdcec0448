"""What the graph alone says of how a component enters a likelihood.

A smooth function that is linear at random points is linear everywhere. So the numbers can decide, once the
graph has shown that there is no kink for them to miss.
"""

from collections.abc import Sequence

from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.sort import SortOp

from ...kinds import Tensor

# By name, since PyTensor has renamed some.
_KINKS = {"Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum", "Clip", "Floor", "Ceil", "Trunc", "Mod"}
_KINKS |= {"IntDiv", "RoundHalfToEven", "RoundHalfAwayFromZero"}
_SIGNS = ("Abs", "Sign")
_REAL = ("float32", "float64")


def _operands(node: Apply) -> list[Tensor]:
    """The inputs whose values matter, and not only their shapes."""
    if isinstance(node.op, Shape | Shape_i):
        return []
    return node.inputs[1:] if isinstance(getattr(node.op, "scalar_op", None), scalar.Second) else node.inputs


def _has_kink(node: Apply, signs: bool) -> bool:
    if isinstance(node.op, Shape | Shape_i):
        return False
    op = getattr(node.op, "core_op", node.op)
    name = type(getattr(op, "scalar_op", None)).__name__
    if name in _KINKS or (signs and name in _SIGNS) or isinstance(op, SortOp):
        return True
    if any(getattr(output, "dtype", "") not in _REAL for output in node.outputs):  # A comparison or an index.
        return True
    inner = toposort(op.inner_outputs) if hasattr(op, "inner_outputs") else ()
    return any(
        _has_kink(part, signs) for part in inner if getattr(part.outputs[0], "dtype", "") in (*_REAL, "bool")
    )


def _is_linear_in(node: Apply, carriers: list[Tensor]) -> bool:
    """An operation that is not elementwise is given the benefit of the doubt, since the probes follow."""
    if not isinstance(node.op, Elemwise):
        return not isinstance(node.op, RNGConsumerOp)
    op = node.op.scalar_op
    if isinstance(op, scalar.Mul):
        return len(carriers) == 1
    if isinstance(op, scalar.TrueDiv):
        return node.inputs[1] not in carriers
    if isinstance(op, scalar.Switch):
        return node.inputs[0] not in carriers
    return isinstance(
        op, scalar.Add | scalar.Sub | scalar.Neg | scalar.Identity | scalar.Second | scalar.Cast
    )


def linearity(
    outputs: Sequence[Tensor], sources: Sequence[Tensor], stops: Sequence[Tensor]
) -> dict[Tensor, bool]:
    """For each variable that reads any of the `sources`, in order, whether it is linear in each."""
    each: dict[Tensor, dict[Tensor, bool]] = {source: {source: True} for source in sources}
    found = dict.fromkeys(sources, True)
    for node in toposort(outputs, blockers=[*sources, *stops]):
        for known in each.values():
            if carriers := [variable for variable in _operands(node) if variable in known]:
                linear = all(map(known.__getitem__, carriers)) and _is_linear_in(node, carriers)
                known |= dict.fromkeys(node.outputs, linear)
                found |= {output: found.get(output, True) and linear for output in node.outputs}
    return found


def only_reader(outputs: Sequence[Tensor], source: Tensor) -> Apply | None:
    """The one operation through which the outputs read the source or a copy of it, if there is just one."""
    copies, readers = {source}, []
    for node in toposort(outputs, blockers=[source]):
        if copies.isdisjoint(_operands(node)):
            continue
        if isinstance(node.op, ViewOp) or isinstance(getattr(node.op, "scalar_op", None), scalar.Identity):
            copies.add(node.outputs[0])
        else:
            readers.append(node)
    return readers[0] if len(readers) == 1 else None


class Dependence:
    """The roots of a graph on which each of its variables depends: its inputs, and its ``pm.Data``."""

    def __init__(self, outputs: Sequence[Tensor]) -> None:
        self._nodes = list(toposort(outputs))
        self._roots: dict[Tensor, frozenset[Tensor]] = {}
        for node in self._nodes:
            self._roots |= dict.fromkeys(node.outputs, self.roots(_operands(node)))

    def roots(self, variables: Sequence[Tensor]) -> frozenset[Tensor]:
        own = (self._roots.get(v, () if isinstance(v, Constant) else (v,)) for v in variables)
        return frozenset().union(*own)

    def has_kink(self, outputs: Sequence[Tensor], root: Tensor, *, signs: bool) -> bool:
        """PyMC itself takes signs and absolute values to turn a precision into a scale."""
        reached = (node for node in toposort(outputs) if root in self.roots(node.outputs))
        return any(_has_kink(node, signs) for node in reached)

    def slope_roots(self, outputs: Sequence[Tensor], root: Tensor) -> frozenset[Tensor]:
        """The other roots on which the derivative in `root` may depend."""
        slopes: dict[Tensor, frozenset[Tensor]] = {root: frozenset()}
        for node in self._nodes:
            carriers = [variable for variable in _operands(node) if variable in slopes]
            if not carriers:
                continue
            found = frozenset[Tensor]().union(*map(slopes.__getitem__, carriers))
            if not isinstance(getattr(node.op, "scalar_op", None), scalar.Add | scalar.Sub):
                rest = [v for v in _operands(node) if len(carriers) > 1 or v not in carriers]
                found |= self.roots(rest)
            slopes |= dict.fromkeys(node.outputs, found)
        return frozenset[Tensor]().union(*(slopes.get(output, ()) for output in outputs)) - {root}
