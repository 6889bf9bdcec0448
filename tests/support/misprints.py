"""Samplers that follow the papers' misprints, to show that the joint-distribution test can fail."""

import inspect
from dataclasses import replace

import numba
import numpy as np

from shrinkzoo import models
from shrinkzoo.models.components.errors.block import ErrorScales
from shrinkzoo.models.gibbs import moves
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


def _miswritten(module, right, wrong):
    """The module's names, with a mistake in its source."""
    source, names = inspect.getsource(module), {"__name__": "miswritten", "__package__": module.__package__}
    assert source.count(right) == 1
    exec(source.replace(right, wrong), names)
    return names


def _with_mistake(name, module, right, wrong):
    """That move, with a mistake in its own module or in one that it imports from."""
    function = moves.FUNCTIONS[name].py_func
    home = inspect.getmodule(function)
    names = _miswritten(module, right, wrong)
    if module is not home:
        mistaken, names = names, _miswritten(home, "import numpy as np", "import numpy as np")
        names |= {
            key: mistaken[key]
            for key, own in names.items()
            if getattr(own, "__module__", "") == module.__name__
        }
    return names[function.__name__]


class Mistaken(Experiment):
    """With a mistake in a move, as the name of that, a module, and the right and the wrong source."""

    def __init__(self, model, *mistake):
        super().__init__(model)
        if mistake:
            self.move, name = _with_mistake(*mistake), mistake[0]
            self.use(**{name: address_of(self.move, moves.TRADE if name == "trade" else MOVE)})

    def use(self, **addresses):
        self.chain.data = self.chain.data._replace(moves=self.chain.data.moves._replace(**addresses))

    def leave_out(self, *names):
        self.use(**dict.fromkeys(names, address_of(_stay, MOVE)))


class PathsAlone(Mistaken):
    """Of the shared moves, only those with all paths integrated out."""

    sweep = 0

    def __init__(self, model, *mistake):
        super().__init__(model, *mistake)
        self.leave_out("jointly", "each", "constants", "scales", "volatility")

    def advance(self, y, sweep):
        for _ in range(8):
            super().advance(y, self.sweep)
        return y


class AbsorbedAlone(PathsAlone):
    """At the turns that act only where drift is most of the noise."""

    sweep = 4

    def __init__(self, model, *mistake):
        super().__init__(model, *mistake)
        self.chain.data = self.chain.data._replace(persistent=False)


class TradesAlone(PathsAlone):
    """Nothing else moves a log variance."""

    def __init__(self, model, *mistake):
        super().__init__(model, *mistake)
        # The wrapper finds the real move's address among the increments' constants, which are unused here.
        self.chain.data = self.chain.data._replace(
            increment_prior=IncrementPrior(float(self.chain.data.moves.paths))
        )
        self.use(paths=address_of(_paths_given_volatility, MOVE))


class SinglyAlone(Mistaken):
    """Only the moves on single coefficients."""

    def __init__(self, model, *mistake):
        super().__init__(model, *mistake)
        self.leave_out("paths", "jointly", "scales", "volatility")
