"""All that reads a result under the common volatility, against simulation and quadrature of its definition.

The results are made by hand. Their VAR has y_0 = e_0 and y_1 = SLOPE y_0 + e_1, and no other effects.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from shrinkzoo import models
from shrinkzoo.models.compat import get_group, make_result
from shrinkzoo.models.components.errors import Tails
from shrinkzoo.models.components.volatility.common_law import CommonLaw
from shrinkzoo.models.components.volatility.law import Law
from shrinkzoo.models.data.assembly import Known
from shrinkzoo.models.forms import recovery
from shrinkzoo.models.leave_one_out.one_date import one_date
from shrinkzoo.models.leave_one_out.problem import in_chunks, problem_of
from shrinkzoo.models.leave_one_out.ranks import ranks_of
from shrinkzoo.models.leave_one_out.terms import dense_terms, sparse_terms, terms_of
from shrinkzoo.models.predict import selection
from shrinkzoo.models.predict.draws import Draws
from shrinkzoo.models.predict.mixture import predictive_mixture
from shrinkzoo.models.results.design import describe_design, design_groups
from shrinkzoo.models.results.fit import Fit
from shrinkzoo.models.results.missing import gap_coords
from support.designs import var_design
from support.gaps import takes_gaps
from support.results import pooled, quarterly

pytestmark = takes_gaps

CHANCE, SIZE, RATE = 0.1, 4.0, 0.05
SLOPE, UNITS, DATES = 12.0, np.array([1.0, 30.0]), 12
# Of the two equations' own log variances, and then of the common one.
MEAN, PERSISTENCE = np.array([0.3, 6.5, 0.0]), np.array([0.9, 0.5, 0.8])
SCALE = np.array([0.3, 0.2, 0.35])
MIXING = np.array([[1.0, 0.0], [SLOPE, 1.0]])

ERRORS = np.random.default_rng(0).standard_normal((DATES + 1, 2)) * UNITS
ERRORS[6] = [9.0, -7.0] * UNITS
Y = ERRORS[1:] @ MIXING.T
# The common log variance jumps at the date of those large errors, or at the next.
LATENT = MEAN + 0.2 * np.random.default_rng(1).standard_normal((DATES, 3))
LATENT[6:, 2] += 3.0 * 0.8 ** np.arange(DATES - 6)


def result(latent, *, y=Y, form="structural", scale=SCALE, outliers=False, drifting=False):
    """With one draw for each of the paths `latent` (draws, the last dates, 3)."""
    design = var_design(quarterly(np.vstack([ERRORS[:1], y]), ["a", "b"]), 1, form=form, known=Known())
    count, dates, _ = latent.shape
    beta = np.where(design.column_index < design.n_common, 0.0, SLOPE)
    same = {
        "beta": (("time", "coefficient"), np.tile(beta, (dates, 1)))
        if drifting
        else (("coefficient",), beta),
        "beta0": (("coefficient",), design.to_standard_units(beta)),
        "volatility_mean": (("series",), MEAN[:2]),
    }
    for name, values in {"persistence": PERSISTENCE, "scale": scale}.items():
        same |= {
            f"volatility_{name}": (("series",), values[:2]),
            f"common_volatility_{name}": ((), values[2]),
        }
    if drifting:
        same["sqrt_theta"] = (("coefficient",), np.zeros(len(beta)))
    constant = describe_design(design, CommonLaw(CHANCE, SIZE), drifting=drifting)
    if outliers:
        same["outlier_rate"] = (("series",), [RATE, RATE])
        same["error_scale"] = (("time", "series"), np.ones((dates, 2)))
        constant.attrs |= Tails(models.Outliers, None, 2).attributes()
    coords = {"time": design.time[-dates:], "series": ["a", "b"], **design.coefficient_coords()}
    posterior = xr.Dataset(same, coords)
    if design.has_gaps:
        posterior["missing"] = xr.DataArray(np.zeros(np.isnan(y).sum()), gap_coords(design), "gap")
    posterior = posterior.expand_dims(draw=np.arange(count))
    posterior["log_variance"] = (("draw", "time", "series"), latent[..., :2] + latent[..., 2:])
    posterior["common_log_variance"] = (("draw", "time"), latent[..., 2])
    groups = design_groups(constant)
    return make_result({"posterior": posterior.expand_dims(chain=[0]).copy(deep=True), **groups})


def copies(latent, count):
    return np.tile(latent, (count, 1, 1))


def step_density(steps, chance=CHANCE):
    return (1 - chance) * stats.norm.pdf(steps) + chance * stats.norm.pdf(steps, scale=SIZE)


def simulated(last, dates, rng, chance=CHANCE):
    """Paths (any, dates, 3) after `last` (any, 3), and the log weights that undo another `chance`."""
    paths, logs = [], np.zeros(len(last))
    for _ in range(dates):
        steps = rng.standard_normal(last.shape) * np.where(rng.random(last.shape) < chance, SIZE, 1.0)
        logs += np.log(step_density(steps) / step_density(steps, chance)).sum(axis=1)
        paths.append(last := MEAN + PERSISTENCE * (last - MEAN) + SCALE * steps)
    return np.stack(paths, axis=1), logs


def sds_of(latent):
    return np.exp((latent[..., :2] + latent[..., 2:]) / 2)


@pytest.fixture(params=["right", "no jumps", "common counted twice"])
def is_right(request, monkeypatch):
    """The law as it is, and with each of two planted bugs."""
    if request.param == "no jumps":
        monkeypatch.setattr(CommonLaw, "step", Law.step)
    if request.param == "common counted twice":
        monkeypatch.setattr(CommonLaw, "latent", lambda law, read: law._rows(read, "log_variance"))
    return request.param == "right"


def test_the_law_and_the_graphs_steps_come_back_from_a_file(tmp_path):
    steps = 2 * np.random.default_rng(0).standard_normal((4, DATES, 3))
    latent = np.empty(steps.shape)
    latent[:, 0] = MEAN + SCALE * steps[:, 0] / np.sqrt(1 - PERSISTENCE**2)
    for t in range(1, DATES):
        latent[:, t] = MEAN + PERSISTENCE * (latent[:, t - 1] - MEAN) + SCALE * steps[:, t]
    models.save(result(latent), tmp_path / "fit.nc")
    fit = Fit(models.load(tmp_path / "fit.nc"))
    assert fit.law == CommonLaw(CHANCE, SIZE) != CommonLaw()
    own, common = recovery.paths(fit.design, fit.law, fit.constant, fit.draws())
    assert (own.name, own.sizes) == ("volatility_innovations", {"time": DATES, "series": 2})
    assert (common.name, common.sizes) == ("common_volatility_innovations", {"time": DATES})
    for dates in (slice(0, DATES), slice(3, 7)):
        np.testing.assert_allclose(own.compute(0, slice(1, 3), dates), steps[1:3, dates, :2])
        np.testing.assert_allclose(common.compute(0, slice(1, 3), dates), steps[1:3, dates, 2])


@pytest.mark.parametrize("form", ["structural", "reduced"])
def test_forecasts_from_the_last_date_have_the_models_distribution(form, is_right):
    rng, count = np.random.default_rng(0), 30_000
    paths = models.forecast(result(copies(LATENT[7:8], count), form=form), 3, random_seed=0)["y"]
    ours = pooled(paths) @ np.linalg.inv(MIXING).T
    theirs = sds_of(simulated(np.tile(LATENT[7], (count, 1)), 3, rng)[0]) * rng.standard_normal(ours.shape)
    # The sums show whether the errors are large together, and stay so.
    ours, theirs = (np.log(errors**2) for errors in (ours, theirs))
    sums = (np.s_[:, :1, :1], np.s_[:, 2:, 1:], np.s_[:, 2:], np.s_[:])
    least = min(stats.ks_2samp(ours[at].sum(axis=(1, 2)), theirs[at].sum(axis=(1, 2))).pvalue for at in sums)
    assert least > 1e-3 if is_right else least < 1e-6


def test_replications_have_the_whole_log_variance():
    idata = models.posterior_predictive(result(copies(LATENT, 4000)), random_seed=0)
    errors = pooled(get_group(idata, "posterior_predictive")["y"]) @ np.linalg.inv(MIXING).T
    np.testing.assert_allclose(np.log(errors.var(axis=0)), LATENT[:, :2] + LATENT[:, 2:], atol=0.1)


def scores(idata, outcome, horizon, chosen):
    exog, rng = np.ones((max(horizon, 0), 1)), np.random.default_rng(0)
    return predictive_mixture(Draws(idata, "posterior"), outcome[None], [horizon], chosen, exog, rng, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("horizon", "outliers"), [(1, False), (2, True), pytest.param(3, False, marks=pytest.mark.slow)]
)
def test_scores_far_in_the_tail_are_the_integrals(horizon, outliers):
    errors, starts = [40.0, -25.0] * UNITS, LATENT[[2, 11]]
    outcome, count, rng = MIXING @ errors, 400_000, np.random.default_rng(0)
    latent, logs = simulated(starts.repeat(count // 2, axis=0), horizon, rng, 0.5)
    sds = sds_of(latent[:, -1])
    if outliers:
        sds *= np.where(rng.random(sds.shape) < RATE, rng.integers(2, 21, sds.shape), 1)
    marginal_sds = np.sqrt(sds**2 @ MIXING.T**2)

    def log_mean(terms):
        return logsumexp(logs + terms.T, axis=-1) - np.log(count)

    found = scores(result(starts[:, None], outliers=outliers), outcome, horizon, [0, 1])
    joint = log_mean(stats.norm.logpdf(errors, scale=sds).sum(axis=1))
    assert found.joint_log_density[0] == pytest.approx(joint, abs=0.3)
    marginal = log_mean(stats.norm.logpdf(outcome, scale=marginal_sds))
    np.testing.assert_allclose(found.log_density[0], marginal, atol=0.3)
    normalized = -np.sign(outcome) * ndtri_exp(log_mean(log_ndtr(-np.abs(outcome) / marginal_sds)))
    np.testing.assert_allclose(found.normalized_error[0], normalized, atol=0.1)


@pytest.mark.slow
def test_a_nowcast_learns_the_common_variance_from_the_other_series(is_right):
    y, outcome, count, rng = Y.copy(), 12.0 * UNITS[1], 400_000, np.random.default_rng(0)
    y[-2:, 0], y[-2:, 1] = [-6.0, 8.0], np.nan
    latent, logs = simulated(np.tile(LATENT[-3], (count, 1)), 2, rng, 0.5)
    logs += stats.norm.logpdf(y[-2:, 0], scale=sds_of(latent)[..., 0]).sum(axis=1)
    density = stats.norm.logpdf(outcome, SLOPE * y[-2, 0], sds_of(latent)[:, 0, 1])
    posterior = copies(LATENT, 400)
    posterior[:, -2:] = rng.choice(latent, len(posterior), p=softmax(logs))
    found = scores(result(posterior, y=y), np.array([outcome]), -1, [1]).log_density.item()
    assert (abs(found - logsumexp(logs + density) + logsumexp(logs)) < 0.3) == is_right


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model finds these conditions implausible")
@pytest.mark.parametrize("smoothed", [False, True])
def test_a_condition_on_one_series_raises_the_variance_of_the_other(smoothed, monkeypatch):
    monkeypatch.setattr(selection, "_NORMAL_SHARES", [1.0 if smoothed else 0.0])
    rng, value, count = np.random.default_rng(0), 12.0, 4000
    today = MEAN + [0.3, 0.2, 0.8] * rng.standard_normal((count, 3))
    idata, condition = result(today[:, None]), models.Condition("a", [value])
    paths = pooled(models.forecast(idata, 2, conditions=condition, random_seed=0, progressbar=False)["y"])
    np.testing.assert_allclose(paths[:, 0, 0], value)
    latent, logs = simulated(today.repeat(50, axis=0), 2, rng, 0.5)
    sds = sds_of(latent)
    weights = np.exp(logs + stats.norm.logpdf(value, scale=sds[:, 0, 0]))
    expected = np.average(np.log(sds[..., 1] ** 2), axis=0, weights=weights)
    assert (expected > MEAN[1] + 1.5).all()
    # The log of a chi-square with one degree of freedom has mean -1.27 and sd 2.2.
    found = np.log((paths[..., 1] - SLOPE * paths[..., 0]) ** 2).mean(axis=0) + 1.27
    np.testing.assert_allclose(found, expected, atol=0.25)


GRID = np.arange(-9.0, 12.0, 0.025)


def given_neighbours(t, scale):
    """The probabilities (3, grid) of a date's rows, less their means."""
    h, phi, scale = (LATENT - MEAN)[:, :, None], PERSISTENCE[:, None], scale[:, None]
    density = step_density(((GRID - phi * h[t - 1]) if t else GRID * np.sqrt(1 - phi**2)) / scale)
    if t + 1 < DATES:
        density = density * step_density((h[t + 1] - phi * GRID) / scale)
    return density / density.sum(axis=1, keepdims=True)


def given_common(t, i, function, scale, outliers=False, known=0.0):
    """A function of equation i's error and its sd, averaged over its own log variance, along the grid."""
    variances = np.exp(MEAN[i] + 2 * GRID[0] + 0.025 * np.arange(2 * len(GRID) - 1)) + known
    sizes, weights = (np.arange(1, 21), np.r_[1 - RATE, [RATE / 19] * 19]) if outliers else ([1], [1])
    values = function(ERRORS[t + 1, i], scale=np.sqrt(variances)[:, None] * sizes) @ weights
    return np.correlate(values, given_neighbours(t, scale)[i])


def left_out(t, scale=SCALE, equations=(0, 1), **options):
    """The log density of a date's responses, given the log variances of the other dates."""
    each = [given_common(t, i, stats.norm.pdf, scale, **options) for i in equations]
    return np.log(given_neighbours(t, scale)[2] @ np.prod(each, axis=0))


def redrawn(t, count, scale=SCALE):
    """Paths whose rows at date t are spread evenly over their distribution given the other dates."""
    latent, rng = copies(LATENT, count), np.random.default_rng(0)
    for k, probabilities in enumerate(given_neighbours(t, scale)):
        shares = rng.permutation(np.arange(count) + 0.5) / count
        latent[:, t, k] = MEAN[k] + GRID[probabilities.cumsum().searchsorted(shares)]
    return latent


def terms(idata):
    problem = problem_of(idata)
    assert not problem.separable
    return dense_terms(problem, get_group(idata, "posterior"))[0, :, :, 0]


@pytest.mark.parametrize("form", ["structural", "reduced"])
@pytest.mark.parametrize("outliers", [False, True])
def test_terms_have_the_dates_own_and_common_log_variances_integrated_out(form, outliers, is_right):
    # Steps this large leave no trace of where the lattice lies.
    scale = np.array([0.45, 0.4, 0.5])
    found = terms(result(LATENT[None], form=form, scale=scale, outliers=outliers))[0]
    expected = [left_out(t, scale, outliers=outliers) for t in range(DATES)]
    assert np.allclose(found, expected, rtol=0, atol=0.01) == is_right


@pytest.mark.parametrize("t", [0, 5, 6, DATES - 1])
@pytest.mark.parametrize("coupled", [False, True])
def test_terms_that_depend_on_the_dates_draws_are_right_on_average(t, coupled):
    """That is all that importance weights need. Small steps fall between the nodes of the lattice."""
    scale, count = np.array([0.15, 0.05, 0.2]), 400
    found = np.exp(
        terms(result(redrawn(t, count, scale), scale=scale, form="reduced", drifting=coupled))[:, t]
    )
    error = found.std() / found.mean() / np.sqrt(count)
    assert np.log(found.mean()) == pytest.approx(left_out(t, scale), abs=4 * error)
    assert error < 0.05


def test_a_missing_response_is_integrated_out_of_its_dates_term():
    y, t = Y.copy(), 5
    y[t, 1] = np.nan
    found = np.exp(terms(result(redrawn(t, 400), y=y))[:, t])
    assert np.log(found.mean()) == pytest.approx(left_out(t, equations=[0]), abs=0.05)


def test_the_first_series_has_its_marginal_density_as_its_term():
    scale = np.array([0.45, 0.4, 0.5])
    idata = result(LATENT[None], scale=scale)
    *_, (draws,) = next(in_chunks(problem := problem_of(idata), "", get_group(idata, "posterior")))
    expected = [left_out(t, scale, equations=[0]) for t in range(DATES)]
    np.testing.assert_allclose(terms_of(problem, draws, 0, 0)[0, :, 0], expected, atol=0.01)


def test_sparse_draws_are_scored_with_their_own_errors():
    idata = result(LATENT[None], drifting=True)
    dense, problem = get_group(idata, "posterior"), problem_of(idata)
    sparse = dense.assign(beta=0 * dense["beta"])
    expected = terms(result(LATENT[None], y=Y @ MIXING.T))
    np.testing.assert_allclose(sparse_terms(problem, dense, sparse)[0, :, :, 0], expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("coupled", [False, True])
def test_the_second_rank_is_given_what_the_first_error_says_of_the_common_variance(coupled):
    idata, t = result(copies(LATENT, 1500 if coupled else 20_000), form="reduced", drifting=coupled), 5
    *_, (draws,) = next(in_chunks(problem := problem_of(idata), "", get_group(idata, "posterior")))
    ranks, earlier = ranks_of(problem, draws, np.random.default_rng(0))
    common, first = given_neighbours(t, SCALE)[2], given_common(t, 0, stats.norm.pdf, SCALE)
    below = [given_common(t, i, stats.norm.cdf, SCALE) for i in (0, 1)]
    for i, weights in enumerate([common, common * first]):
        found = np.average(ranks[:, t, i], weights=np.exp(earlier[:, t, i]))
        expected = np.average(below[i], weights=weights)
        assert ndtri_exp(np.log(found)) == pytest.approx(ndtri_exp(np.log(expected)), abs=0.1)


@pytest.mark.parametrize("drifting", [False, True])
def test_a_refit_tempers_the_joint_density_of_a_date(drifting):
    idata, t, known = result(redrawn(5, 400), drifting=drifting), 5, np.array([4.0, 9.0]) * UNITS**2
    *_, (draws,) = next(in_chunks(problem := problem_of(idata), "", get_group(idata, "posterior")))
    scale = problem.design.y_scale
    logs = one_date(problem, draws, t, 0, 0).log_density(np.zeros(2), known / scale**2) - np.log(scale).sum()
    each = [given_common(t, i, stats.norm.pdf, SCALE, known=known[i]) for i in (0, 1)]
    expected = np.log(given_neighbours(t, SCALE)[2] @ np.prod(each, axis=0))
    assert logsumexp(logs) - np.log(len(logs)) == pytest.approx(expected, abs=0.05)
