"""Undo a link function in a PyTensor graph. Done in numbers, it would overflow or lose the tails."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.exceptions import NotScalarConstantError
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from ...kinds import Tensor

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


def _constant(x: Tensor) -> float | None:
    try:
        return float(pt.get_underlying_scalar_constant_value(x))
    except NotScalarConstantError:
        return None


def _is_one(x: Tensor) -> bool:
    return _constant(x) == 1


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


def probit_of(p: Tensor) -> Tensor | None:
    """x, if p is the normal distribution function of x, written with erf or erfc."""
    offset, factor = 0.0, 1.0
    while True:
        if p.owner and isinstance(p.owner.op, ViewOp):
            p = p.owner.inputs[0]
            continue
        if (argument := _operands(p, scalar.Erf)) and (offset, factor) == (0.5, 0.5):
            return np.sqrt(2) * argument[0]
        if (argument := _operands(p, scalar.Erfc)) and (offset, factor) == (0.0, 0.5):
            return -np.sqrt(2) * argument[0]
        terms = _operands(p, scalar.Add) or _operands(p, scalar.Mul) or _operands(p, scalar.Identity)
        constants = [value for value in map(_constant, terms) if value is not None]
        if len(constants) != len(terms) - 1:
            return None
        if _operands(p, scalar.Add):
            offset += factor * sum(constants)
        else:
            factor *= float(np.prod(constants))
        (p,) = (term for term in terms if _constant(term) is None)


def ordered_probit_parts(p: Tensor) -> list[Tensor] | None:
    """The predictor, the scale and the cutpoints, if p is as ``pm.OrderedProbit`` computes it.

    The first category reads ``((predictor[..., None] - cutpoints)[..., 0] - 0) / scale``.
    """
    for x in ancestors([p]):
        ratio = _operands(x, scalar.TrueDiv)
        shifted = _operands(ratio[0], scalar.Sub) if ratio and x.ndim == p.ndim - 1 else []
        if shifted and shifted[0].owner and isinstance(shifted[0].owner.op, Subtensor):
            terms = _operands(shifted[0].owner.inputs[0], scalar.Sub)
            if terms and terms[0].type.shape[-1] == 1:
                return [terms[0][..., 0], ratio[1], terms[1]]
    return None
