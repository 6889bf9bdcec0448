"""The sampler leaves the graph's joint distribution as it is. SHRINKZOO_LONG=1 runs the long form."""

import zlib

import numpy as np
import pytest

from shrinkzoo import models
from shrinkzoo.models import components
from shrinkzoo.models.components import volatility
from shrinkzoo.models.components.coefficients import CoefficientBlock
from shrinkzoo.models.components.gaps.block import GapBlock
from shrinkzoo.models.forms import FORMS, GibbsForm, loadings
from support import misprints
from support.gaps import GapExperiment
from support.geweke import MOST_TESTS, SCALES, THRESHOLD, Experiment, compare
from support.geweke_cases import CASES, COMMON, ERRORS, VOLATILITIES, regression, var
from support.zoo import ERROR_MODELS, LONG

REPLICATIONS, ROUNDS = (1600, 6) if LONG else (400, 4)
TRADES = REPLICATIONS * (6 if LONG else 1)  # Two variances seldom change places.


def test_every_form_volatility_and_error_model_has_a_row():
    assert {name for name, form in FORMS.items() if isinstance(form, GibbsForm)} <= set(CASES)
    assert set(volatility.VOLATILITIES) == set(map(type, [*VOLATILITIES.values(), COMMON]))
    assert set(SCALES) == set(ERROR_MODELS) == {kind.__name__ for kind in components.errors.ERRORS}


def statistics(experiment, replications=REPLICATIONS):
    start, end = experiment.run(replications, ROUNDS)
    assert len(start["last beta"]) > replications / 4
    with np.errstate(invalid="ignore"):
        table = compare(start, end)
    print(
        f"{len(start['last beta'])} replications, {len(table)} tests, largest |z| {table.z.abs().max():.2f}"
    )
    return table


@pytest.mark.filterwarnings("ignore:.*stays at one value", "ignore:data has .* missing values")
@pytest.mark.parametrize(
    "case", [case if case in FORMS else pytest.param(case, marks=pytest.mark.slow) for case in CASES]
)
def test_sampler_preserves_the_joint_distribution(case):
    model = CASES[case]()
    kind = GapExperiment if model._shrinkzoo.design.gaps else Experiment
    bound = 1e6 if case in ("diffuse levels", "restrictions") else 1e3
    table = statistics(kind(model, bound, seed=zlib.crc32(case.encode())))
    assert len(table) < MOST_TESTS / len(CASES)
    assert table.z.abs().lt(THRESHOLD).all(), table[~table.z.abs().lt(THRESHOLD)]
    for variable in model.free_RVs:
        # Beside its prior an unshrunk term hardly moves. It is checked against least squares instead.
        if not variable.name.endswith(("innovations", "unshrunk_beta0_z")):
            # A sampler that never moved a variable would preserve its distribution too.
            assert table.correlation[model.rvs_to_values[variable].name] < 0.999


@pytest.mark.slow
@pytest.mark.parametrize(
    "prior",
    [misprints.WrongSign(a_prior=(4.0, 6.0)), misprints.MissingLog(c_prior=(4.0, 6.0)), misprints.MissingP()],
    ids=lambda prior: type(prior).__name__,
)
def test_a_misprint_fails(prior):
    assert statistics(Experiment(regression(prior=prior))).z.abs().max() > THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("errors", ERRORS)
def test_a_shared_scale_that_counts_one_error_fails(errors):
    experiment = misprints.OneErrorADate(var(form="correlation", errors=ERRORS[errors]))
    assert statistics(experiment).z.abs().max() > THRESHOLD


@pytest.mark.slow
def test_a_tightness_without_its_jacobian_fails():
    experiment = Experiment(CASES["Minnesota"]())
    experiment.chain.priors.constants[experiment.chain.priors.first_group[:-1], 0] -= 1.0
    assert statistics(experiment).z.abs().max() > THRESHOLD


@pytest.mark.slow
def test_means_that_leave_the_first_lags_alone_fail():
    experiment = Experiment(CASES["Minnesota"]())
    experiment.block(CoefficientBlock).units.carried[:] = 0.0
    assert statistics(experiment).z.abs().max() > THRESHOLD


@pytest.mark.slow
def test_the_equation_by_equation_shortcut_fails():
    assert statistics(misprints.EquationByEquation(var())).z.abs().max() > THRESHOLD


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:data has .* missing values")
@pytest.mark.parametrize("case", ["gaps, structural", *["growth figures, correlation"] * LONG])
def test_missing_values_drawn_as_responses_alone_fail(case):
    experiment = GapExperiment(CASES[case]())
    effects, design = experiment.block(GapBlock).state.effects, experiment.design
    effects["weight"][effects["target"] < design.n_common] = 0.0
    assert statistics(experiment).z.abs().max() > THRESHOLD


@pytest.mark.skipif(not LONG, reason="Python's part in so small a sweep is large.")
def test_equations_in_shares_preserve_it(monkeypatch):
    monkeypatch.setattr(loadings, "_LARGE", 0)
    experiment = Experiment(var(form="factor", size=4, factors=2, errors=ERRORS["HeavyTails"]))
    assert experiment.chain.coupling.state.period > 1
    assert statistics(experiment).z.abs().max() < THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("case", ["factor, constant", *["HeavyTails, factor"] * LONG])
@pytest.mark.parametrize("shape", [0.1, 1.0])
def test_the_factors_own_moves_preserve_it_alone_and_only_under_the_right_prior(case, shape):
    experiment = misprints.PathsAlone(CASES[case]())
    factors = experiment.chain.coupling.state
    experiment.chain.coupling.state = factors._replace(shape=shape)
    moved = statistics(experiment).query("correlation < 0.9999")  # The rest differ only by rounding.
    print(f"Among those that moved: {moved.z.abs().max():.2f}")
    assert (moved.z.abs().max() < THRESHOLD) == (shape == factors.shape)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*stays at one value")
@pytest.mark.parametrize(
    "case",
    [
        *["reduced, rounded", "correlation, rounded"],
        *["Horseshoe", "Ridge, constant", "missing", "correlation", "HeavyTails, correlation"] * LONG,
        *["learned increments"] * LONG,
    ],
)
def test_the_moves_without_paths_preserve_it_alone(case):
    """The other moves would mend much of what these got wrong."""
    table = statistics(misprints.PathsAlone(CASES[case]()))
    assert table.z.abs().max() < THRESHOLD  # It skips the NaN of variables that only the others move.
    assert table.correlation["spread of sqrt_theta_z"] < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("case", ["Horseshoe", *["reduced", "factor"] * LONG])
def test_the_turns_kept_for_absorbed_noise_preserve_it_alone(case):
    table = statistics(misprints.AbsorbedAlone(CASES[case]()))
    assert table.query("correlation < 0.9999").z.abs().max() < THRESHOLD
    assert table.correlation["spread of sqrt_theta_z"] < 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*stays at one value")
@pytest.mark.parametrize(
    "options",
    [
        {},
        *[{"tied": range(1, 5), "rounding": 0.5}, {"volatility": models.ConstantVariance(0.7, 0.05)}] * LONG,
        *[{"volatility": models.RandomWalkVolatility(start_prior=(-1.5, 2.0), scale_prior=0.1)}] * LONG,
    ],
)
def test_the_trades_preserve_it_alone(options):
    table = statistics(misprints.TradesAlone(CASES["reduced, little noise"](**options)), TRADES)
    assert table.query("correlation < 0.9999").z.abs().max() < THRESHOLD
    assert table.correlation["last log_variance [2]"] < 0.97  # Only an exchange moves it.


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["small drifts", *["many dates", "shared scale", "constant Horseshoe"] * LONG]
)
def test_the_moves_on_single_coefficients_preserve_it_alone(case):
    table = statistics(misprints.SinglyAlone(CASES[case]()))
    moved = table.query("correlation < 0.9999")  # The rest differ only by rounding.
    assert moved.z.abs().max() < THRESHOLD
    assert table.correlation["last beta"] < 0.9999


@pytest.mark.slow
def test_increments_with_their_shapes_exchanged_fail():
    experiment = Experiment(CASES["independent increments"]())
    prior = experiment.chain.data.increment_prior
    experiment.chain.data = experiment.chain.data._replace(
        increment_prior=prior._replace(a=prior.c, c=prior.a)
    )
    assert statistics(experiment).z.abs().max() > THRESHOLD


# For each group of mistakes: the moves that run, the model, and the number of replications. A z statistic
# grows with the root of that number, so it is set to put the weakest mistake's about 3 above the threshold.
TRIALS = {
    "trajectory": (misprints.PathsAlone, "Horseshoe", 4000),
    "absorbed noise": (misprints.AbsorbedAlone, "Horseshoe", 2000),
    "trade": (misprints.TradesAlone, "reduced, little noise", 9600 if LONG else 2000),
    "single coefficient": (misprints.SinglyAlone, "small drifts", 3200),
    "increments": (misprints.Mistaken, "learned increments", 2400),
}
BATCH = 400


def fails(group, mistake=None):
    """Whether the test fails within the group's number of replications. It stops as soon as it does."""
    kind, case, replications = TRIALS[group]
    experiment, batches = kind(CASES[case](), mistake), []
    for _ in range(replications // BATCH):
        batches.append(experiment.run(BATCH, 6))
        start, end = (
            {name: np.concatenate([batch[name] for batch in side]) for name in side[0]}
            for side in zip(*batches, strict=True)
        )
        with np.errstate(invalid="ignore"):
            largest = compare(start, end).query("correlation < 0.9999").z.abs().max()
        assert np.isfinite(largest)
        if largest > THRESHOLD:
            break
    print(f"{mistake or group}: largest |z| {largest:.1f} after {BATCH * len(batches)} of {replications}")
    return largest > THRESHOLD


@pytest.mark.slow
@pytest.mark.parametrize("group", TRIALS)
def test_the_right_move_passes_the_test_that_its_mistakes_fail(group):
    assert not fails(group)


@pytest.mark.slow
@pytest.mark.parametrize("mistake", misprints.MISTAKES)
def test_a_mistake_in_a_move_fails(mistake):
    if mistake == "no odds" and not LONG:
        pytest.skip("It needs the long form's replications. Reversed odds are twice that mistake.")
    assert fails(misprints.MISTAKES[mistake].group, mistake)
