"""The joint-distribution test of Geweke (2004), as many short independent replications.

Each draws parameters from the PyMC graph's prior and responses from the likelihood written out here, then
alternates sweeps of the sampler with fresh responses. If the sampler and the graph are one model, the end
has the same distribution as the start, however slowly the chain mixes. Regressors, lags included, stay fixed,
but for `support.gaps.GapExperiment`.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit
from scipy.stats import rankdata

from shrinkzoo.models.blocks import block_of
from shrinkzoo.models.sampling.builder_chain import BuilderChain
from shrinkzoo.models.sampling.builder_store import BuilderStore

from .ancestral import draw_many

# By Bonferroni's bound, a correct sampler passes 150,000 tests at this |z| with probability 97%.
THRESHOLD, MOST_TESTS = 5.2, 150_000
SWEEPS = 3  # For each response. Coprime to 8, so every move gets its turn straight after a fresh one.


def under_factors(sd, loading, log_variance):
    """For each date, a triangular root of the covariance of the errors over their own standard deviations."""
    effects = loading[..., None, :, :] * np.exp(log_variance / 2)[..., None, :] / sd[..., None]
    eye = np.broadcast_to(np.eye(sd.shape[-1]), (*sd.shape, sd.shape[-1]))
    root = np.linalg.qr(np.concatenate([eye, effects.mT], axis=-2), mode="r").mT
    return root * np.sign(root.diagonal(axis1=-2, axis2=-1))[..., None, :]


def prior_draws(model, count, rng):
    """Points of the graph's value variables, and the deterministics that the likelihood needs."""
    recipe = model._shrinkzoo
    wanted = ("beta", "log_variance", "correlation", "loading", "factor_log_variance")
    derived = [model[name] for name in wanted if name in model.named_vars]
    values = []
    proper = [variable for variable in model.free_RVs if variable.name != "missing_z"]
    for variable in proper:
        transform = model.rvs_to_transforms[variable]
        values.append(transform.forward(variable, *variable.owner.inputs) if transform else variable)
    draws = draw_many(values + derived, count, rng)
    names = [model.rvs_to_values[variable].name for variable in proper]
    point = dict(zip(names, draws, strict=False))
    if recipe.design.gaps:
        point["missing_z"] = np.zeros((count, recipe.design.gaps.directions.shape[1]))
    beta, log_variance, *joining = draws[len(values) :]
    size = len(recipe.design.variables)
    factor = np.broadcast_to(np.eye(size), (count, 1, size, size))
    if "loading" in model.named_vars:
        with np.errstate(all="ignore"):  # What overflows is out of bounds, and is discarded.
            factor = under_factors(np.sqrt(np.exp(log_variance) + recipe.rounding), *joining)
    elif joining:
        factor = np.linalg.cholesky(joining[0])[:, None]
    paths = (beta.reshape(count, -1, beta.shape[-1]), log_variance.reshape(count, -1, size))
    tails = next((point[name] for name in point if name.startswith(("error_", "outlier_"))), np.zeros(count))
    return point, *paths, factor, tails.reshape(count, -1) * np.ones(size)


def t_scales(errors, logit, rng):
    nu = errors.nu or 3 + 37 * expit(logit)
    return stats.invgamma.rvs(nu / 2, scale=nu / 2, size=logit.shape, random_state=rng) ** 0.5


def outlier_scales(errors, logit, rng):
    return np.where(rng.random(logit.shape) < expit(logit), rng.choice(range(2, 21), logit.shape), 1.0)


SCALES = {"HeavyTails": t_scales, "Outliers": outlier_scales}
"""Each error model's law of the scales, written out from its unconstrained parameter."""


def scale_quantities(found):
    """What joins the increments' scales across dates, to each other and to the innovations."""
    more = {}
    for name in (name for name in found if name.endswith(("log_psi", "log_lambda"))):
        prefix, bounded = name.partition("increments")[0], np.tanh(found[name] / 3)
        other = np.tanh(found[f"{prefix}increments_log_psi"] / 3)
        more[f"first {name}"], more[f"last {name}"] = bounded[:, 0], bounded[:, -1]
        more[f"largest {name}"] = found[name].max(axis=1)
        more[f"neighbours of {name}"] = np.mean(bounded[:, 1:] * bounded[:, :-1], axis=1)
        more[f"{name} by log psi"] = np.mean(bounded * other, axis=1)
        more[f"{name} by the steps"] = np.mean(bounded * (found[f"{prefix}innovations"] ** 2 - 1), axis=1)
    return more


class Experiment:
    """One model, built with ``standardize=False``.

    Heavy tails would overflow, so everything is conditional on all |y| < `bound`. That leaves the posterior
    as it is: a first response out of bounds discards its replication, and a later one is a rejected proposal.
    A start whose error is lost in the rounding of y, as a half-Cauchy volatility now and then makes it, is
    discarded too. That does condition on the parameters, so `run` allows it for at most 2% of the starts.
    """

    def __init__(self, model, bound=1e3, seed=0):
        self.model, self.recipe, self.design = model, model._shrinkzoo, model._shrinkzoo.design
        assert not self.design.standardize
        self.error_model = self.recipe.choices["errors"]
        self.bound, self.rng, self.form = bound, np.random.default_rng(seed), self.design.form
        self.chain = BuilderChain(self.recipe, np.random.SeedSequence(seed + 1))
        self.chain.data = self.chain.data._replace(persistent=True)  # Or the paths would seldom get a turn.
        store = BuilderStore(self.recipe, 1, 1, True, False)
        store.allocate()
        self.out = store.window(0, 0, 1)
        self.n_dates, self.size = self.design.y.shape
        self.seen = ~np.isnan(self.design.y)
        self.lagged = np.flatnonzero(self.design.column_index < self.design.n_common)
        self.x = self.design.X[:, self.design.column_index[self.lagged]]
        self.same_date = [
            (k, self.design.equation_index[k], self.design.column_index[k] - self.design.n_common)
            for k in np.flatnonzero(self.design.column_index >= self.design.n_common)
        ]

    def fit(self, beta):
        terms = self.x * beta[..., self.lagged]
        return terms.reshape(*terms.shape[:-1], self.size, -1).sum(axis=-1)

    def sd(self, log_variance):
        return np.sqrt(np.exp(log_variance) + self.recipe.rounding)

    def scales(self, tails):
        if not (errors := self.error_model):
            return np.ones(self.seen.shape)
        scales = SCALES[type(errors).__name__](errors, np.tile(tails, (self.n_dates, 1)), self.rng)
        return np.where(self.seen, scales[:, :1] if self.form in ("correlation", "factor") else scales, 1.0)

    def errors(self, log_variance, factor, scales):
        normals = self.rng.standard_normal((*self.seen.shape, 1))
        return scales * self.sd(log_variance) * (factor @ normals)[..., 0]

    def respond(self, beta, log_variance, factor, scales):
        fit = self.fit(beta)
        y = fit + self.errors(log_variance, factor, scales)
        for k, i, j in self.same_date:
            y[:, i] += beta[:, k] * (y[:, j] - fit[:, j] if self.form == "reduced" else y[:, j])
        return y * self.seen

    def shocks(self, y, beta, log_variance, factor):
        """The inverse of `respond`, for all replications: independent standard normals."""
        error = y - self.fit(beta)
        source = error.copy() if self.form == "reduced" else y
        for k, i, j in self.same_date:
            error[..., i] -= beta[..., k] * source[..., j]
        return np.linalg.solve(factor, (error / self.sd(log_variance))[..., None])[..., 0] * self.seen

    def is_in_bounds(self, y):
        return np.abs(y).max() < self.bound

    def advance(self, given, sweep):
        """Returns the responses as the sampler has left them."""
        data, y = self.chain.data, given
        if means := self.design.own_lag_mean.tolist() * bool(self.design.lags):
            y = y - means * self.design.X[:, self.design.first_lag :][:, : self.size]
        data.y[:, : self.n_dates] = y.T
        if self.form == "structural":
            data.x[self.design.n_common :, : self.n_dates] = y.T[:-1]
        self.chain.advance_all(self.out, sweep, SWEEPS)
        return given

    def recorded(self):
        factor = np.eye(self.size)
        if self.form == "correlation":
            partial = np.tanh(self.out["partial_correlation"][0].T / 2)
            for i in range(1, self.size):
                for j in range(i):
                    factor[i, j] = partial[i, j] * factor[i, i]
                    factor[i, i] *= np.sqrt(1 - partial[i, j] ** 2)
        scales = self.out["error_scale"][0].copy() if self.error_model else np.ones(self.seen.shape)
        own, factor = self.out["log_variance"][0].copy(), factor[None]
        if "factor_log_variance" in self.out:
            common = self.out["factor_log_variance"][0]
            loading = self.out["value"][0, -self.size * common.shape[1] :]
            factor = under_factors(self.sd(own), loading.reshape(self.size, -1), common)
        return self.out["beta"][0].copy(), own, factor, scales

    def tails(self):
        """The error model's parameter as last recorded, for each equation."""
        return self.out["error_scale parameter"][0, 0] if self.error_model else None

    def block(self, kind):
        return block_of(self.chain.blocks, kind)

    def run(self, replications, rounds):
        """The quantities at the start and at the end of each replication."""
        points, *parameters, tails = prior_draws(self.model, replications, self.rng)
        starts, ends, representable = [], [], parameters[1].min(axis=(1, 2)) > -40
        assert representable.mean() > 0.98
        for r in np.flatnonzero(representable).tolist():
            point, current = {k: v[r] for k, v in points.items()}, [array[r] for array in parameters]
            current.append(self.scales(tails[r]))
            with np.errstate(all="ignore"):
                y = self.respond(*current)
            if not self.is_in_bounds(y):
                continue
            starts.append((point, y, *current))
            self.chain.load(point)
            for k in range(rounds):
                if k:
                    proposal = self.respond(*current[:3], self.scales(self.tails()))
                    y = proposal if self.is_in_bounds(proposal) else y
                y = self.advance(y, r + k * SWEEPS)
                current = self.recorded()
            ends.append(({k: np.array(v) for k, v in self.chain.dump().items()}, y, *current))
        return self.quantities(starts), self.quantities(ends)

    def quantities(self, rows):
        """Every variable of the graph, and functions that join them to the data: each (replications, any)."""
        points, *arrays = zip(*rows, strict=True)
        y, beta, log_variance, factor, scales = map(np.array, arrays)
        found = {name: np.array([point[name] for point in points], float) for name in points[0]}
        shocks = self.shocks(y, beta, log_variance, factor) / scales
        if self.form == "factor":
            found["log volume of the factors"] = np.log(factor.diagonal(axis1=2, axis2=3)).mean(axis=1)
        if self.error_model:
            found["mean log scale"] = np.log(scales).mean(axis=1)
            found["mean log size of errors"] = np.log1p((shocks * scales) ** 2).mean(axis=1)
        found |= scale_quantities(found)
        for name in [name for name in found if name.endswith("innovations")]:
            steps = found.pop(name)
            found[f"first {name}"], found[f"last {name}"] = steps[:, 0], steps[:, -1]
            found[f"mean square of {name}"] = np.mean(steps**2, axis=1)
            found[f"autocovariance of {name}"] = np.mean(steps[:, 1:] * steps[:, :-1], axis=1)
        found |= {
            "last beta": beta[:, -1],
            "last log_variance": log_variance[:, -1],
            "mean square of y": np.mean(y**2, axis=1),
            "products of shocks": (shocks.mT @ shocks)[:, *np.tril_indices(self.size)],
            "first and last shocks": shocks[:, np.flatnonzero(self.seen[:, 0])[[0, -1]]],
            "products of shocks and regressors": shocks.mT @ self.x[..., : self.design.n_common],
        }
        if self.recipe.rounding.any():
            found["mean square of rounded shocks"] = np.mean(shocks[:, self.recipe.rounding > 0] ** 2, axis=1)
        return {name: values.reshape(len(y), -1) for name, values in found.items()}


def compare(start, end):
    """Paired z statistics of bounded functions of the quantities, and start's correlation with end."""
    tests, summaries = {}, {}
    for name in start:
        both = np.concatenate([start[name], end[name]])
        assert not np.isnan(both).any(), f"{name} holds NaN"
        rank = (2 * (rankdata(both, axis=0) - 0.5) / len(both) - 1).reshape(2, len(start[name]), -1)
        moments = {name: rank} if np.isin(both, (0, 1)).all() else {name: rank, f"spread of {name}": rank**2}
        for label, values in moments.items():
            tests[label] = values.mean(axis=-1)
            if 1 < values.shape[-1] <= 6:
                tests |= {f"{label} [{k}]": values[..., k] for k in range(values.shape[-1])}
        if not name.startswith(("first", "last", "autocovariance", "products of shocks and")):
            # A coefficient's sign is symmetric, so any dependence on other quantities is in its size.
            summary = tests[f"spread of {name}" if name.endswith(("_z", "_value")) else name]
            summaries[name] = summary - summary.mean()
    tests |= {f"{a} x {b}": summaries[a] * summaries[b] for a, b in combinations(summaries, 2)}
    values = np.array(list(tests.values()))
    change, centred = values[:, 1] - values[:, 0], values - values.mean(axis=-1, keepdims=True)
    z = change.sum(axis=1) / np.sqrt(np.sum(change**2, axis=1))
    correlation = np.mean(centred[:, 0] * centred[:, 1], axis=1) / centred.std(axis=-1).prod(axis=1)
    return pd.DataFrame({"z": z, "correlation": correlation}, index=list(tests))
