"""Small models of a user's own, and the joint-distribution test through the public step methods."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from shrinkzoo import models
from shrinkzoo.models.compat import make_result
from shrinkzoo.models.graphs import Function
from shrinkzoo.models.sampling.own.chain import ComponentChain
from shrinkzoo.models.sampling.own.remaining import remaining_density

from .ancestral import draw_many
from .geweke import SWEEPS

T = 11
X = np.random.default_rng(0).standard_normal((T, 2)) * [1.0, 0.6] + [0.3, 0.0]
MILD = models.NormalGamma(a=1.0, global_prior=(6.0, 1.0))
VOLATILITY = models.StochasticVolatility(mean_prior=(-0.5, 0.7), scale_prior=0.5)


@contextmanager
def small_model(**coords):
    with pm.Model(coords={"date": range(T), "term": ["a", "b"], **coords}) as model:
        yield model


def paths(name="path", dims=("date", "term"), **options):
    priors = {"prior": MILD, "drift_prior": models.Ridge(0.3)}
    return models.random_walk_coefficients(name, dims=dims, **priors | options)


def data(*shape, dtype=float, offset=0):
    """Responses that an `OwnExperiment` can replace."""
    return pm.Data("y_data", (np.indices(shape or [T]).sum(axis=0) % 2 + offset).astype(dtype))


def prior_trace(model, count=8):
    """Any draws will do for a trace, and these need no compiler."""
    arrays = {}
    for variable, values in zip(
        model.free_RVs, draw_many(model.free_RVs, count, np.random.default_rng(0)), strict=True
    ):
        dims = model.named_vars_to_dims.get(
            variable.name, [f"{variable.name}_dim_{k}" for k in range(variable.ndim)]
        )
        arrays[variable.name] = (("chain", "draw", *dims), values.reshape(2, -1, *values.shape[1:]))
    coords = {dim: pd.Index(labels) for dim, labels in model.coords.items()}
    posterior = xr.Dataset(arrays, coords | {"chain": [0, 1], "draw": range(count // 2)})
    return make_result(
        {"posterior": posterior.assign_coords({dim: posterior[dim] for dim in posterior.dims})}
    )


def result_of(model, count=8):
    return models.as_result(prior_trace(model, count), model)


def also_moved(plan):
    """The variables under NUTS that the Gibbs step updates too."""
    names = {scale.name for effect in plan.gibbs_effects for scale in effect.scales}
    names |= {effect.name for effect in plan.gibbs_effects if effect.is_shared}
    return [v for v in plan.model.free_RVs if plan.model.rvs_to_values[v].name in names]


class Slices:
    """The chain that `sample` runs, as a step. It has been tuned on the model's first data."""

    def __init__(self, plan):
        self.chain = ComponentChain(plan, np.random.default_rng(1), remaining_density(plan), 2)
        self.chain.load(plan.start)
        self.chain.scatter()
        self.chain.advance(0, {}, 0, 400)
        self.chain.is_tuning = False
        # Any directions are valid. Along these, all linear terms follow by enough for a mistake to show.
        own = self.chain._remaining
        own._directions[:, own._size :] += 1.5 * own._mean[own._size :]

    def step(self, point):
        self.chain.load(point)
        self.chain.advance(0, {}, 0, SWEEPS)
        return [{name: value for name, value in self.chain.draw().items() if name in point}]


class OwnExperiment:
    """As `Experiment`, with PyMC's own draws of the responses. Without `nuts`, other variables stay put."""

    def __init__(self, model, nuts=False, slices=False):
        self.model, self.rng = model, np.random.default_rng(0)
        self.steps = [gibbs := models.Gibbs(model=model, thin=SWEEPS, rng=1)]
        assert not gibbs._left
        gibbs.stop_tuning()
        rest = [value for value in model.value_vars if value not in gibbs.vars]
        shared = [model.rvs_to_values[variable].name for variable in also_moved(gibbs._source)]
        self.unmoved = [] if nuts else [value.name for value in rest if value.name not in shared]
        if slices:
            self.steps, self.unmoved = [Slices(gibbs._source)], []
        if nuts and rest:
            self.steps.append(pm.NUTS(rest, model=model, step_scale=0.4, max_treedepth=3, rng=2))
            self.steps[-1].stop_tuning()
        self.respond = Function(model, [model["y"]], transformed=True, drawn=[model["y"]])
        outputs = [model.logp([model["y"]], sum=False)[0], *model.deterministics]
        self.measure = Function(model, outputs, transformed=True)

    def row(self, point):
        density, *outputs = self.measure(point)
        y, found = self.model["y_data"].get_value().ravel(), {"likelihood": [density.sum()]}
        found |= {"first likelihood": density.ravel()[:1], "mean square of y": [np.mean(y**2.0)]}
        for variable, values in zip(self.model.deterministics, outputs, strict=True):
            found[f"last {variable.name}"] = values.ravel()[-2:]
            found[f"last {variable.name} times y"] = values.ravel()[-2:] * (y[-1] - 0.5)
        for name, values in point.items():
            if name.endswith("innovations"):
                found[f"first {name}"], found[f"mean square of {name}"] = values[0], [np.mean(values**2)]
            else:
                found[name] = values
        return {name: np.ravel(values).astype(float) for name, values in found.items()}

    def run(self, replications, rounds):
        model, starts, ends = self.model, [], []
        values = [
            transform.forward(v, *v.owner.inputs) if (transform := model.rvs_to_transforms[v]) else v
            for v in model.free_RVs
        ]
        names = [model.rvs_to_values[variable].name for variable in model.free_RVs]
        draws = draw_many(values, replications, self.rng)
        for r in range(replications):
            point = {name: np.asarray(array[r]) for name, array in zip(names, draws, strict=True)}
            for k in range(rounds):
                model["y_data"].set_value(self.respond(point)[0].astype(model["y_data"].dtype))
                if not k:
                    starts.append(self.row(point))
                for step in self.steps:
                    point = step.step(point)[0]
            ends.append(self.row(point))
        names = [name for name in starts[0] if name not in self.unmoved]
        return ({name: np.array([row[name] for row in rows]) for name in names} for rows in (starts, ends))
