"""Samplers that follow the papers' misprints, to show that the joint-distribution test can fail."""

import inspect
from dataclasses import replace

import numba
import numpy as np

from shrinkzoo import models
from shrinkzoo.models.gibbs import hamiltonian, increments, integrated
from shrinkzoo.models.gibbs.callbacks import MOVE, SCALES
from shrinkzoo.models.gibbs.draws import softplus
from shrinkzoo.models.gibbs.jit import OPTIONS, address_of
from shrinkzoo.models.gibbs.state import Moves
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
                data.x[self.design.n_common + i, : self.n_dates] = (y - self.fit(self.out.beta[0]))[:, i]
        return y


class OneErrorADate(Experiment):
    """The correlation form's scales, drawn as if each belonged to one error and not to all of its date."""

    def __init__(self, model):
        super().__init__(model)
        right, _ = self.recipe.errors._kernel(self.design.time)

        def scales(rng, constants, parameter, learn, square, observed, count, out):
            right(rng, constants, parameter, learn, square, observed, 1.0, out)

        self.scales_function = numba.njit(**OPTIONS)(scales)
        self.chain.data = self.chain.data._replace(draw_scales=address_of(self.scales_function, SCALES))


@numba.njit(no_cpython_wrapper=True, **OPTIONS)
def _stay(rng, data, model, priors, state, work, setting):
    pass


def _miswritten(module, right, wrong):
    """The module's names, with a mistake in its source."""
    source, names = inspect.getsource(module), {"__name__": "miswritten", "__package__": module.__package__}
    assert source.count(right) == 1
    exec(source.replace(right, wrong), names)
    return names


class PathsAlone(Experiment):
    """Of the shared moves, only that with all paths integrated out. Its trajectory may have a mistake."""

    def __init__(self, model, *mistake):
        super().__init__(model)
        stay, paths = address_of(_stay, MOVE), self.chain.data.moves.paths
        if mistake:
            self.names = _miswritten(integrated, "from .hamiltonian import update_along_ridge", "")
            self.names["update_along_ridge"] = _miswritten(hamiltonian, *mistake)["update_along_ridge"]
            paths = address_of(self.names["update_paths"], MOVE)
        self.chain.data = self.chain.data._replace(moves=Moves(paths, stay, stay, stay, stay))

    def advance(self, y, sweep):
        for _ in range(8):
            super().advance(y, 0)
        return y


class WrongScales(Experiment):
    """With a mistake in the move on the increments' scales."""

    def __init__(self, model, *mistake):
        super().__init__(model)
        self.names, data = _miswritten(increments, *mistake), self.chain.data
        moves = data.moves._replace(increments=address_of(self.names["update_increments"], MOVE))
        self.chain.data = data._replace(moves=moves)
