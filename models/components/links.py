"""Undo a link function in a PyTensor graph. Done in numbers, it would overflow or lose the tails."""

from collections.abc import Callable

import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import equal_computations
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.exceptions import NotScalarConstantError
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ..kinds import Tensor

_MOVES = (ViewOp, DimShuffle, Subtensor, AdvancedSubtensor, pt.basic.Alloc)


def _operands(x: Tensor, operation: type) -> list[Tensor]:
    found = x.owner and isinstance(getattr(x.owner.op, "scalar_op", None), operation)
    return list(x.owner.inputs) if found else []


def _beneath_moves(undo: Callable[[Tensor], Tensor], x: Tensor) -> Tensor | None:
    """If x only rearranges another variable's elements, undo that one and rearrange the outcome."""
    if inner := _operands(x, scalar.Identity):
        return undo(inner[0])
    if not (x.owner and isinstance(x.owner.op, _MOVES)):
        return None
    source, *rest = x.owner.inputs
    return x.owner.op(undo(source), *rest)


def _is_one(x: Tensor) -> bool:
    try:
        return bool(pt.get_underlying_scalar_constant_value(x) == 1)
    except NotScalarConstantError:
        return False


def log_of(x: Tensor) -> Tensor:
    if (moved := _beneath_moves(log_of, x)) is not None:
        return moved
    if power := _operands(x, scalar.Exp):
        return power[0]
    if factors := _operands(x, scalar.Mul):
        return sum(map(log_of, factors))
    if ratio := _operands(x, scalar.TrueDiv):
        return log_of(ratio[0]) - log_of(ratio[1])
    return pt.log(x.astype("float64"))


def _with_logs_undone(x: Tensor) -> Tensor:
    if (moved := _beneath_moves(_with_logs_undone, x)) is not None:
        return moved
    if argument := _operands(x, scalar.Log):
        return log_of(argument[0])
    if terms := _operands(x, scalar.Sub):
        return _with_logs_undone(terms[0]) - _with_logs_undone(terms[1])
    return x


def log_odds_of(p: Tensor) -> Tensor:
    if (moved := _beneath_moves(log_odds_of, p)) is not None:
        return moved
    if argument := _operands(p, scalar.Sigmoid):
        return _with_logs_undone(argument[0])
    if (terms := _operands(p, scalar.Sub)) and _is_one(terms[0]):
        return -log_odds_of(terms[1])
    if (ratio := _operands(p, scalar.TrueDiv)) and len(terms := _operands(ratio[1], scalar.Add)) == 2:
        for own, other in (terms, terms[::-1]):
            if _same(ratio[0], own):
                return log_of(own) - log_of(other)
    return pt.log(p) - pt.log1p(-p)


def _same(one: Tensor, other: Tensor) -> bool:
    return (_is_one(one) and _is_one(other)) or equal_computations([one], [other])
