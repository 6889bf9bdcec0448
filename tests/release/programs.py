"""A user's programs, written against 1e9f590. `write.py` ran them there, and the tests run them here."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import make_result
from shrinkzoo.models.priors import Prior, PriorKernel, compiled

# Rounded, so that the last bit of a logarithm, which differs between machines, does not reach a digest.
MACRO = models.datasets.us_macro().round(3).set_axis(["gdp", "inflation", "rate"], axis=1).iloc[130:170]
DATA, AFTER = MACRO.iloc[:17, :2], MACRO.iloc[17:19, :2]
EXOG = MACRO[["rate"]]
TIED = DATA.assign(inflation=DATA["inflation"].mask((np.arange(17) > 5) & (np.arange(17) < 12), 2.5))
GAP = DATA["gdp"].mask(np.arange(17) == 7)
REGRESSORS = MACRO[["inflation", "rate"]]
SAMPLING = {"draws": 15, "chains": 2, "tune": 200, "thin": 5, "cores": 1, "random_seed": 1}
QUIET = {"progressbar": False, "check_convergence": False}


@dataclass(frozen=True)
class Fit:
    build: partial
    exog: object = None  # Of the two dates after the sample.
    keep_paths: bool = True
    sparse: bool = True

    def sample(self, **options):
        return models.sample(self.build(), keep_paths=self.keep_paths, **SAMPLING | QUIET | options)

    def sparsify(self, idata):
        sparsify.savs(idata)
        if self.build.func is models.conjugate_var:
            sparsify.graphical_lasso(idata)
        return idata


CONSTANT, WALK = models.ConstantVariance(), models.RandomWalkVolatility()
FITS = {
    "structural-drifting": Fit(partial(models.tvp_var, DATA, 1)),
    "structural-constant": Fit(
        partial(models.var, DATA, 2, exog=EXOG[:17], prior=models.SSVS(), volatility=CONSTANT), EXOG[17:19]
    ),
    "reduced-drifting": Fit(
        partial(models.tvp_var, DATA, 1, form="reduced", prior=models.TripleGamma(), volatility=WALK)
    ),
    "reduced-constant": Fit(partial(models.var, DATA, 1, form="reduced", prior=models.NormalGamma())),
    "correlation-drifting": Fit(partial(models.tvp_var, DATA, 1, form="correlation", prior=models.Lasso())),
    "correlation-constant": Fit(
        partial(models.var, DATA, 1, form="correlation", prior=models.DirichletLaplace(), volatility=WALK)
    ),
    "conjugate": Fit(partial(models.conjugate_var, DATA, 2)),
    "regression-drifting": Fit(
        partial(models.tvp_regression, GAP, REGRESSORS[:17], prior=models.NMIG(), volatility=CONSTANT),
        REGRESSORS[17:19],
    ),
    "regression-constant": Fit(
        partial(models.regression, DATA["gdp"].to_numpy(), REGRESSORS[:17].to_numpy(), prior=models.R2D2()),
        REGRESSORS[17:19].to_numpy(),
    ),
    "last-date-only": Fit(partial(models.tvp_var, DATA, 1, prior=models.SpikeAndSlab()), keep_paths=False),
    "tied": Fit(partial(models.var, TIED, 1), sparse=False),
}


def _loo(idata, group):
    result = models.loo(idata, group=group)
    return (result.elpd_i if hasattr(result, "elpd_i") else result.loo_i).rename("elpd").drop_attrs()


def of_a_fit(fit, idata):
    """Calls that draw nothing, by name."""
    builder, calls = fit.build.func, {}
    for group in ["posterior", "posterior_sparse"][: 1 + fit.sparse]:
        functions = [partial(models.summary, probabilities=fit.sparse)]
        if fit.keep_paths or group == "posterior":
            functions.append(partial(_loo))
        if builder not in (models.regression, models.tvp_regression):
            functions += [partial(models.reduced_form), partial(models.impulse_responses, steps=3)]
            functions.append(partial(models.variance_decomposition, steps=3))
        calls |= {f"{f.func.__name__} of {group}": partial(f, idata, group=group) for f in functions}
    functions = [sparsify.inclusion_probabilities] * fit.sparse
    if builder is models.conjugate_var:
        functions += [models.log_marginal_likelihood, models.one_step_predictive]
    else:
        functions += [models.shrinkage_factors, models.threshold_inclusion]
    return calls | {function.__name__: partial(function, idata) for function in functions}


def drawn_from_a_fit(fit, idata):
    """Calls whose numbers depend on the random stream, which is not promised."""
    is_var = idata["observed_data"]["y"].ndim == 2
    after = AFTER if is_var else AFTER["gdp"].to_numpy()
    group = "posterior_sparse" if fit.sparse else "posterior"
    options = {"exog": fit.exog, "group": group, "random_seed": 1}
    calls = {
        "forecast": partial(models.forecast, idata, 2, **options),
        "log_predictive_density": partial(models.log_predictive_density, idata, after, **options),
    }
    if fit.keep_paths:
        calls["posterior_predictive"] = partial(models.posterior_predictive, idata, random_seed=1)
    return calls


def next_date(fit, idata):
    """The mean and the mean absolute deviation of 600 one-step forecasts, and their standard errors."""
    many = idata.isel(draw=np.tile(np.arange(SAMPLING["draws"]), 20))
    paths = models.forecast(many, 2, exog=fit.exog, random_seed=1)["y"].isel(time=0)
    values = paths.transpose("chain", "draw", ...).to_numpy().reshape(600, -1)
    values = np.stack([values, abs(values - values.mean(axis=0))])
    return np.stack([values.mean(axis=1), values.std(axis=1) / 600**0.5])


@compiled
def draw(rng, constants, hyper, local):
    for j in range(len(local)):
        local[j, 0] = rng.standard_normal()


@compiled
def density(constants, hyper, local, out):
    for j in range(len(local)):
        out[j] = -0.5 * local[j, 0] ** 2
    return 0.0


@compiled
def link(constants, hyper, local, feature, out):
    for j in range(len(local)):
        out[j] = constants[0] + local[j, 0]


@dataclass(frozen=True)
class Own(Prior):
    centre: float = -1.0

    def build(self, scope):
        return scope.normal(self.centre + scope.local("log_local_variance", pm.Normal, 0.0, 1.0))

    def kernel(self, count, n_hyper):
        return PriorKernel(draw, density, link, constants=(self.centre,))


def backtest(first, last, **options):
    short = {"draws": 20, "chains": 1, "tune": 100, "thin": 2}
    origins = {"first_origin": MACRO.index[first], "last_origin": MACRO.index[last]}
    return partial(models.backtest, MACRO, sample_kwargs=short, progressbar=False, **origins, **options)


BACKTESTS = {
    "plain": backtest(
        20,
        36,
        models={"minnesota": partial(models.conjugate_var, lags=1), "var": partial(models.var, lags=1)},
        postprocess={"sparse": sparsify.savs},
        horizons=[1, 2],
        variables=["gdp", "inflation"],
    ),
    "objects": backtest(
        35,
        36,
        models={
            "tight": partial(models.conjugate_var, lags=1, prior=models.Minnesota(tightness=0.1)),
            "constant": partial(models.var, lags=1, prior=models.SSVS(), volatility=CONSTANT),
            "given": partial(models.var, lags=1, volatility=models.ConstantVariance(3.0, 2.0), rounding=0.01),
            "drifting": partial(models.tvp_var, lags=1, prior=models.TripleGamma(0.1, 0.1), volatility=WALK),
        },
        postprocess={"mild": partial(sparsify.savs, penalty=0.1)},
        window=30,
    ),
    "warm": backtest(
        34, 36, models={"tvp": partial(models.tvp_var, lags=1)}, warm_start=True, warm_tune=20, cold_every=5
    ),
    # Known by their bytecode, and so only to the Python that wrote the folder.
    "own code": backtest(35, 36, models={"own": lambda train: models.var(train, 1, prior=Own())}),
}


def of_a_backtest(result):
    """Tables whose numbers are promised."""
    return {
        "scores": partial(models.scores, result, benchmark="var"),
        "log_bayes_factors": partial(models.log_bayes_factors, result, "var", horizon=1),
        "model_weights": partial(models.model_weights, result, horizon=1),
        "combine_models": partial(models.combine_models, result, horizon=1),
    }


def tests_of_a_backtest(result):
    """Tables that keep their columns, while a test that misses its size may be corrected."""
    return {
        "calibration": partial(models.calibration, result),
        "diebold_mariano": partial(models.diebold_mariano, result, "var"),
        "amisano_giacomini": partial(models.amisano_giacomini, result, "var"),
        "model_confidence_set": partial(models.model_confidence_set, result, replications=50, random_seed=1),
    }


def _savs_of_own_model():
    draws = np.random.default_rng(1).normal(size=(2, 5, 2))
    posterior = xr.Dataset({"b": (("chain", "draw", "feature"), draws)}, {"feature": ["inflation", "rate"]})
    return sparsify.savs(make_result({"posterior": posterior}), var_name="b", X=REGRESSORS, sigma=1.0)


_SIMULATORS = ("mixture_var", "sparse_tvp_regression", "sparse_tvp_var", "sparse_var")
OTHERS = {
    "us_macro": models.datasets.us_macro,
    "add_principal_components": partial(models.add_principal_components, MACRO, ["rate"], components=1),
    "shrinkage_profile": partial(models.shrinkage_profile, models.Ridge(), bins=4, random_seed=1),
    "savs of a user's model": _savs_of_own_model,
} | {name: partial(getattr(models.simulate, name), random_seed=1) for name in _SIMULATORS}


# What a backtest's functions may hold, and its folder must therefore recognise.
_CHOICES = """NMIG R2D2 SSVS DirichletLaplace Horseshoe HorseshoePlus Laplace Lasso NormalGamma Ridge StudentT
RegularizedHorseshoe SpikeAndSlab TripleGamma Minnesota ConstantVariance RandomWalkVolatility
StochasticVolatility"""
_FUNCTIONS = "var tvp_var regression tvp_regression conjugate_var add_principal_components sample"
IN_BACKTESTS = (
    {f"{name}()": getattr(models, name)() for name in _CHOICES.split()}
    | {name: getattr(models, name) for name in _FUNCTIONS.split()}
    | {
        f.__name__: f
        for f in (models.datasets.transform, sparsify.savs, sparsify.graphical_lasso, PriorKernel)
    }
)
