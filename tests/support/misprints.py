"""Samplers that follow the papers' misprints, to show that the joint-distribution test can fail."""

import inspect
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from shrinkzoo import models
from shrinkzoo.models.components.errors.block import ErrorScales
from shrinkzoo.models.gibbs import collapsed, hamiltonian, increments, integrated, knots, moves, pool, trades
from shrinkzoo.models.gibbs.callbacks import MOVE, SCALES, call_move
from shrinkzoo.models.gibbs.draws import softplus
from shrinkzoo.models.gibbs.jit import OPTIONS, address_of
from shrinkzoo.models.gibbs.linalg import fill
from shrinkzoo.models.gibbs.state import IncrementPrior
from shrinkzoo.models.priors import compiled, mixtures, triple_gamma

from .geweke import SWEEPS, Experiment


@compiled
def _wrong_sign(constants, hyper, local, out):
    return triple_gamma._density(constants, hyper, local, out) + 2 * (constants[3] - 1) * softplus(hyper[0])


@compiled
def _missing_log(constants, hyper, local, out):
    log = -softplus(hyper[1])
    return triple_gamma._density(constants, hyper, local, out) + (constants[5] - 1) * (np.exp(log) - log)


@compiled
def _missing_p(rng, constants, hyper, local):
    mixtures._draw(rng, constants, hyper, local)
    p = 1 / (1 + np.exp(-hyper[0]))
    for j in range(len(local)):
        local[j, 1] = rng.random() < 1 / (1 + (1 - p))


class WrongSign(models.TripleGamma):
    """Equation A5 of Cadonna, Frühwirth-Schnatter and Knaus (2020) subtracts the term in log(1 - 2a)."""

    def kernel(self, count, n_hyper):
        return replace(super().kernel(count, n_hyper), density=_wrong_sign)


class MissingLog(models.TripleGamma):
    """Their A9 has 1 - 2c in the place of its logarithm."""

    def kernel(self, count, n_hyper):
        return replace(super().kernel(count, n_hyper), density=_missing_log)


class MissingP(models.NMIG):
    """Appendix A.4 of Huber, Koop and Onorante (2019) leaves p out of the slab's weight."""

    def kernel(self, count, n_hyper):
        return replace(super().kernel(count, n_hyper), draw=_missing_p)


class EquationByEquation(Experiment):
    """The reduced form, with each equation drawn from its own likelihood given the earlier residuals.

    That is the structural model's sampler with residuals as regressors, so it takes a structural model.
    """

    def __init__(self, model):
        super().__init__(model)
        self.form = "reduced"

    def advance(self, y, sweep):
        data = self.chain.data
        data.y[:, : self.n_dates] = y.T
        for i in range(self.size):
            self.chain.advance(i, self.out, sweep, SWEEPS)
            if i + 1 < self.size:
                data.x[self.design.n_common + i, : self.n_dates] = (y - self.fit(self.out["beta"][0]))[:, i]
        return y


class OneErrorADate(Experiment):
    """The correlation form's scales, drawn as if each belonged to one error and not to all of its date."""

    def __init__(self, model):
        super().__init__(model)
        right, _ = self.error_model._kernel(self.design.time)

        def scales(rng, constants, parameter, learn, square, observed, count, out):
            right(rng, constants, parameter, learn, square, observed, 1.0, out)

        self.scales_function = numba.njit(**OPTIONS)(scales)
        block = self.block(ErrorScales)
        block.state = block.state._replace(draw=address_of(self.scales_function, SCALES))


@numba.njit(no_cpython_wrapper=True, **OPTIONS)
def _stay(rng, data, model, priors, state, work, setting):
    pass


@numba.njit(no_cpython_wrapper=True, **OPTIONS)
def _paths_given_volatility(rng, data, model, priors, state, work, setting):
    fill(model.coupling, 0.0, len(model.coupling))
    call_move(int(data.increment_prior.a), (rng, data, model, priors, state, work, 0.0))


class Mistake(NamedTuple):
    """A wrong expression in the place of a right one, which occurs once in the module's source."""

    group: str
    module: ModuleType
    right: str
    wrong: str


MOVE_OF_GROUP = {
    "trajectory": "paths",
    "absorbed noise": "paths",
    "trade": "trade",
    "single coefficient": "each",
    "increments": "increments",
}
MISTAKES = {
    "no Jacobian": Mistake("trajectory", hamiltonian, "np.log(jacobian)", "0.0"),
    "stale chance": Mistake(
        "trajectory", hamiltonian, "density + _log_chance(share, kalman.size)", "density + log_chance"
    ),
    "weak prior": Mistake(
        "trajectory", hamiltonian, "0.5 * weighted * innovation", "0.45 * weighted * innovation"
    ),
    "step may leave": Mistake(
        "absorbed noise",
        integrated,
        "inside and is_reversible(marginal, trial)",
        "is_reversible(marginal, trial)",
    ),
    "trajectory may leave": Mistake(
        "absorbed noise",
        hamiltonian,
        "is_reversible(marginal, trial) and share >= least_share",
        "is_reversible(marginal, trial)",
    ),
    "half a Jacobian": Mistake(
        "trade",
        trades,
        "2.0 * log_factor - 0.5 * (factor * factor - 1.0) * squares",
        "log_factor - 0.5 * (factor * factor - 1.0) * squares",
    ),
    "no odds": Mistake("trade", trades, "odds if gives else -odds", "0.0"),
    "reversed odds": Mistake("trade", trades, "odds if gives else -odds", "-odds if gives else odds"),
    "no determinant": Mistake("trade", trades, "lanes.log(ratio) - weight * u * u", "0.0 - weight * u * u"),
    "free to cross": Mistake(
        "single coefficient",
        collapsed,
        "lanes.where_less(drifts * drifts, bound, log_weight, -np.inf)",
        "log_weight",
    ),
    "bridges": Mistake(
        "single coefficient",
        collapsed,
        "bridge_score - 0.5 * bridge_precision * drifts",
        "splat(bridge_score)",
    ),
    "knots": Mistake("single coefficient", knots, "drift * drift * left * cross * before", "0.0"),
    "pool": Mistake("single coefficient", pool, "old, lanes.lane(variances, 0)", "old, pool.variance[at]"),
    "one ratio": Mistake("increments", increments, "lanes.log(ratio * second_ratio)", "lanes.log(ratio)"),
    "no ends": Mistake("increments", increments, "(t > 0) + (t < n_dates - 1)", "2"),
    "no prior": Mistake("increments", increments, "_log_prior(prior, new) - _log_prior(prior, old)", "0.0"),
    "no shrinking": Mistake(
        "increments",
        increments,
        "variance * shrink * score * score + lanes.log(shrink)",
        "variance * shrink * score * score",
    ),
}
# A move is compiled once with all its mistakes, and reads here the position of the one that it is to make.
_CHOSEN = np.zeros(1, np.int64)


@intrinsic
def _chosen(_):
    """Numba would compile a global array in as a constant, so this reads the array's memory."""

    def generate(context, builder, *_):
        pointer = context.get_value_type(numba.int64).as_pointer()
        return builder.load(builder.inttoptr(context.get_constant(numba.uintp, _CHOSEN.ctypes.data), pointer))

    return numba.int64(), generate


def _miswritten(module):
    """The module's names, from a source that can make each of its mistakes."""
    source = inspect.getsource(module)
    for number, (_, home, right, wrong) in enumerate(MISTAKES.values()):
        if home is module:
            assert source.count(right) == 1, f"{module.__name__} must hold {right!r} once"
            source = source.replace(right, f"(({wrong}) if _chosen() == {number} else ({right}))")
    names = {"__name__": "miswritten", "__package__": module.__package__, "_chosen": _chosen}
    exec(source, names)
    return names


@cache
def _fallible(move):
    """That move, with the mistakes in its own module and in those that it imports from."""
    function = moves.FUNCTIONS[move].py_func
    home = inspect.getmodule(function)
    names = _miswritten(home)
    modules = {mistake.module for mistake in MISTAKES.values() if MOVE_OF_GROUP[mistake.group] == move}
    for module in modules - {home}:
        mistaken = _miswritten(module)
        imported = [
            key for key, value in names.items() if getattr(value, "__module__", "") == module.__name__
        ]
        names |= {key: mistaken[key] for key in imported}
    return names[function.__name__]


class Mistaken(Experiment):
    """With the mistake of that name, if one is given."""

    def __init__(self, model, mistake=None):
        super().__init__(model)
        if mistake:
            _CHOSEN[0] = list(MISTAKES).index(mistake)
            move = MOVE_OF_GROUP[MISTAKES[mistake].group]
            self.use(**{move: address_of(_fallible(move), moves.TRADE if move == "trade" else MOVE)})

    def use(self, **addresses):
        self.chain.data = self.chain.data._replace(moves=self.chain.data.moves._replace(**addresses))

    def leave_out(self, *names):
        self.use(**dict.fromkeys(names, address_of(_stay, MOVE)))


class PathsAlone(Mistaken):
    """Of the shared moves, only those with all paths integrated out."""

    sweep = 0

    def __init__(self, model, mistake=None):
        super().__init__(model, mistake)
        self.leave_out("jointly", "each", "constants", "scales", "volatility")

    def advance(self, y, sweep):
        for _ in range(8):
            super().advance(y, self.sweep)
        return y


class AbsorbedAlone(PathsAlone):
    """At the turns that act only where drift is most of the noise."""

    sweep = 4

    def __init__(self, model, mistake=None):
        super().__init__(model, mistake)
        self.chain.data = self.chain.data._replace(persistent=False)


class TradesAlone(PathsAlone):
    """Nothing else moves a log variance."""

    def __init__(self, model, mistake=None):
        super().__init__(model, mistake)
        # The wrapper finds the real move's address among the increments' constants, which are unused here.
        self.chain.data = self.chain.data._replace(
            increment_prior=IncrementPrior(float(self.chain.data.moves.paths))
        )
        self.use(paths=address_of(_paths_given_volatility, MOVE))


class SinglyAlone(Mistaken):
    """Only the moves on single coefficients."""

    def __init__(self, model, mistake=None):
        super().__init__(model, mistake)
        self.leave_out("paths", "jointly", "scales", "volatility")
