"""The distribution of sign-identified shocks, against plain rejection from uniform rotations."""

import numpy as np
import pytest
from scipy import integrate, stats

from shrinkzoo import models
from shrinkzoo.models import Narrative, Signs
from shrinkzoo.models.identify import narratives, search
from shrinkzoo.models.identify.limits import zero_weights
from shrinkzoo.models.identify.rotations import first_to_pass
from shrinkzoo.models.predict.draws import Draws
from support.designs import var_design
from support.results import (
    COVARIANCE,
    INTERCEPT,
    LAGS,
    NAMES,
    build,
    kinds_of,
    known_parameters,
    known_var,
    pooled,
    var_data,
    varied_var,
)
from support.schemes import POLICY, QUIET, moving_averages

COUNT = 3000
# Two kinds of draws, of which the second meets the signs far more often.
OTHER = np.array([[4.0, 0.6, -2.4], [0.6, 1.0, 0.2], [-2.4, 0.2, 2.0]])
KINDS = [(LAGS, COVARIANCE), (-0.8 * LAGS.mT, OTHER)]
WHICH = kinds_of(COUNT, 2)


def two_kinds(form="reduced"):
    sets = [known_parameters(form, np.column_stack([INTERCEPT, *lags]), errors) for lags, errors in KINDS]
    return build(var_design(var_data(), 2, form=form), sets, draws=COUNT // 2)


def uniform(count):
    """For each kind, in its share: the number, the lag matrices, and impacts under uniform rotations."""
    rng = np.random.default_rng(0)
    for kind, (lags, errors) in enumerate(KINDS):
        left, _, right = np.linalg.svd(rng.normal(size=(int(count * np.mean(kind == WHICH)), 3, 3)))
        yield kind, lags, np.linalg.cholesky(errors) @ left @ right


def distance(scheme, kept, idata=None):
    """The largest z statistic between our draws and those kept, each a kind and impacts (n, M, shocks)."""
    found = models.impulse_responses(idata or two_kinds(), 0, identification=scheme, **QUIET)
    ours = np.column_stack([WHICH[pooled(found["source_draw"])], pooled(found).reshape(COUNT, -1)])
    theirs = np.vstack(
        [np.column_stack([np.full(len(own), k), own.reshape(len(own), -1)]) for k, own in kept]
    )
    free = ours.std(axis=0) > 1e-9
    ours, theirs = (np.hstack([own[:, free], own[:, free] ** 2]) for own in (ours, theirs))
    # Resampling from three times as many candidates adds a third to the variance.
    error = np.sqrt(4 / 3 * ours.var(axis=0) / COUNT + theirs.var(axis=0) / len(theirs))
    return np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / error).max()


def meeting_two_shocks():
    """Those of two shocks: over horizons, of a sum, and at later horizons alone."""
    for kind, lags, impacts in uniform(60_000):
        impacts = impacts * np.sign(impacts[:, 2:])
        responses = moving_averages(lags, 3)[:, None] @ impacts
        summed = responses.cumsum(axis=0)
        policy = (summed[:2, :, 0, 0] < 0).all(axis=0) & (responses[2:, :, 1, 0] > 0).all(axis=0)
        yield kind, impacts[policy & (summed[[0, 3], :, 0, 1] > 0).all(axis=0)][:, :, :2]


TWO_SHOCKS = Signs(
    {
        "policy": {"rate": {"+": 0}, "output": "-", "S&P 500": {"+": [2, 3]}},
        "demand": {"rate": {"+": 0}, "output": {"+": [0, 3]}},
    },
    range(2),
    cumulative="output",
)


@pytest.mark.parametrize("form", ["structural", "reduced", "correlation", "conjugate"])
def test_the_draws_are_those_of_plain_rejection(form):
    assert distance(TWO_SHOCKS, meeting_two_shocks(), two_kinds(form)) < 4


@pytest.mark.slow
def test_retrying_until_a_rotation_passes_fails(monkeypatch):
    def first_only(self, frames, first, seeds, rows, original=search.Search._search):
        found = original(self, frames, first, seeds, rows)
        new = ~np.isin(found.draw, done) & (np.diff(found.draw, prepend=-1) > 0)
        done.extend(found.draw[new])
        return found._replace(weight=found.weight * new)

    done = []
    monkeypatch.setattr(search.Search, "_search", first_only)
    assert distance(TWO_SHOCKS, meeting_two_shocks()) > 4


def near_the_zeros(zeros, width):
    """Within `width` of them in the space of structural matrices, by finite differences.

    That is the posterior restricted to the zeros, as Arias, Rubio-Ramirez and Waggoner (2018) define it, for
    series that are divided by their errors' median standard deviations.
    """
    units = np.median([np.sqrt(KINDS[kind][1].diagonal()) for kind in WHICH], axis=0)
    for kind, lags, impacts in uniform(150_000 * len(zeros) ** 2):

        def values(structural):
            """The effects times a determinant: the same zeros, but no poles to distort the distance."""
            inverses = {False: structural[:, 0], True: structural[:, 0] - structural[:, 1:].sum(axis=1)}
            minors = [np.delete(np.delete(inverses[lasting], j, 1), i, 2) for i, j, lasting in zeros]
            return np.linalg.det(np.stack(minors, axis=1))

        structural = np.linalg.inv(impacts)[:, None] @ np.array([np.eye(3), *lags]) * units
        z = values(structural)
        # Only those that may be near.
        near = (np.abs(z) < 24 * width * z.std(axis=0)).all(axis=1)
        structural, z, impacts = structural[near], z[near], impacts[near]
        steps = 1e-6 * np.eye(27).reshape(27, 3, 3, 3)
        gradients = np.stack([(values(structural + step) - z) / 1e-6 for step in steps], axis=2)
        squares = np.einsum("nk,nk->n", z, np.linalg.solve(gradients @ gradients.mT, z[..., None])[..., 0])
        yield kind, impacts[squares < width**2]


ZEROS = {
    "impact": (Signs({"news": {"output": "0", "rate": "+"}}), [(0, 0, False)], 0.005),
    "impact and long run": (
        Signs({"a": {"rate": "+"}, "b": {"rate": "+", "S&P 500": "0"}}, long_run={"a": "output"}),
        [(0, 0, True), (1, 1, False)],
        0.015,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", ZEROS)
def test_the_weights_of_zeros_give_the_restricted_posterior_and_cannot_be_left_out(case, monkeypatch):
    scheme, zeros, width = ZEROS[case]
    kept = [(k, (own * np.sign(own[:, 2:]))[:, :, : len(zeros)]) for k, own in near_the_zeros(zeros, width)]
    assert distance(scheme, kept) < 4
    monkeypatch.setattr(search, "zero_weights", lambda *_: 1.0)
    assert distance(scheme, kept) > 4


def test_the_weights_of_zeros_are_the_numerical_volume_element():
    """Three zeros on one shock and one on another, in five variables."""
    rng, names = np.random.default_rng(0), list("abcde")
    data = var_data().iloc[:, [0, 1, 2, 0, 1]].set_axis(names, axis=1) + rng.normal(size=(60, 5))
    lags, root = rng.normal(0, 0.15, (2, 5, 5)), rng.normal(size=(5, 5)) * [[1], [3], [1], [0.3], [1]]
    parameters = known_parameters("conjugate", np.column_stack([np.ones(5), *lags]), root @ root.T)
    idata = build(var_design(data, 2, form="conjugate"), parameters, chains=1, draws=6)
    scheme = Signs({"u": {"a": "+", "b": "0"}, "v": {"a": "+", "c": "0"}}, long_run={"v": ["b", "e"]})
    own = scheme._identifier(Draws(idata, "posterior"), 0)
    frame = own.frame(0)
    columns = first_to_pass(frame.limits, rng.normal(size=(6, 1, 5, 5)))

    def zeros(impact, lasting):
        return np.array([impact[2, 0], lasting[1, 0], lasting[4, 0], impact[1, 1]])

    units = np.linalg.norm(root, axis=1)

    def of_structure(matrices):
        matrices = matrices / units
        return zeros(np.linalg.inv(matrices[0]), np.linalg.inv(matrices[0] - matrices[1:].sum(axis=0)))

    for impact, weight in zip(
        frame.root @ columns, zero_weights(own.pattern, frame, columns, 2, frame.error_sizes()), strict=True
    ):
        structural, lasting = (
            np.linalg.inv(impact) @ [np.eye(5), *lags] * units,
            np.linalg.solve(np.eye(5) - sum(lags), impact),
        )
        np.testing.assert_allclose(of_structure(structural), 0, atol=1e-12)
        gradients = (
            np.array([of_structure(structural + step) for step in 1e-7 * np.eye(75).reshape(75, 3, 5, 5)])
            / 1e-7
        )
        first, second = np.array([impact[2], lasting[1], lasting[4]]), impact[1, 1:]
        search_volume = np.linalg.det(first @ first.T) * (second @ second)
        assert weight == pytest.approx(
            np.sqrt(np.linalg.det(gradients.T @ gradients) / search_volume), rel=1e-4
        )


def meeting_the_narratives(exceeds):
    """Weighted by the chance of the narratives under shocks of our own, and resampled."""
    data, rng, kept = var_data().to_numpy(), np.random.default_rng(1), []

    def holds(shocks, effects):
        own, *others = (abs(effects[:, None, :, j] @ shocks[..., j].mT)[:, 0] for j in range(3))
        return (own > (sum(others) if exceeds == "sum" else np.maximum(*others))) & (shocks[:, :, 1, 0] < 0)

    for kind, lags, impacts in uniform(60_000):
        impacts = impacts * np.sign(impacts[:, 2:])
        impacts = impacts[impacts[:, 0, 0] < 0]
        errors = np.array(
            [data[t] - INTERCEPT - lags[0] @ data[t - 1] - lags[1] @ data[t - 2] for t in (18, 19)]
        )
        effects = (moving_averages(lags, 1)[::-1, None] @ impacts)[:, :, 1].swapaxes(0, 1)
        met = holds(np.linalg.solve(impacts, errors.T).mT[:, None], effects)[:, 0]
        chance = holds(rng.normal(size=(1, 1500, 2, 3)), effects[met]).mean(axis=1)
        kept.append((kind, impacts[met][:, :, :1], 1 / np.maximum(chance, 1e-3)))
    weights = np.concatenate([own for *_, own in kept])
    scale = weights.sum() / (weights @ weights) / 2
    return [(kind, own.repeat(rng.poisson(scale * weight), axis=0)) for kind, own, weight in kept]


@pytest.mark.slow
@pytest.mark.parametrize("exceeds", ["each", "sum"])
def test_narratives_match_plain_weighting_and_their_weights_cannot_be_left_out(exceeds, monkeypatch):
    story = [
        Narrative("policy", slice("1994Q3", "1994Q4"), variable="S&P 500", exceeds=exceeds),
        Narrative("policy", "1994Q4", sign="-"),
    ]
    scheme, kept = Signs(POLICY, narratives=story), meeting_the_narratives(exceeds)
    assert distance(scheme, kept) < 4
    shocks = models.structural_shocks(two_kinds(), identification=scheme, **QUIET)
    assert (shocks.sel(time="1994-10-01") < 0).all()
    monkeypatch.setattr(narratives, "_episodes", lambda _: [])
    assert distance(scheme, kept) > 4


def chance(story, effects):
    """Ours, of a story's claims on contributions, in candidates with those effects (M, n, dates)."""
    draws = Draws(known_var("conjugate"), "posterior")
    history = narratives.History(draws, story, ["policy", "demand"], np.random.SeedSequence(0))
    claims = [claim for claim in history.claims if claim.exceeds]
    return history.chance(claims, [effects[:, :, : len(claim.dates)] for claim in claims])


def test_the_chance_of_a_main_cause_is_that_of_the_closed_form_however_small():
    effects = np.random.default_rng(0).normal(size=(3, 6, 4))
    effects[0] *= np.array([3, 1, 0.3, 0.1, 0.05, 0.03])[:, None]
    found = chance([Narrative("policy", "1995", variable="rate")], effects)
    for ours, (own, *others) in zip(found, np.linalg.norm(effects, axis=2).T, strict=True):
        x = np.linspace(0, 8, 4001)
        density = stats.halfnorm.pdf(x) * stats.halfnorm.cdf(np.outer(x, own / np.array(others))).prod(axis=1)
        exact = integrate.trapezoid(density, x)
        assert ours == pytest.approx(exact, rel=4 / np.sqrt(max(50, 2048 * exact)))
    assert found.min() < 1 / 2048


@pytest.mark.slow
@pytest.mark.parametrize("exceeds", ["each", "sum"])
def test_the_chance_of_a_long_signed_episode_is_that_of_brute_force(exceeds):
    """Nine signs on two shocks, which one set of shocks in 512 meets."""
    story = [
        Narrative("policy", slice("1995Q1", "1996Q4"), variable="rate", exceeds=exceeds),
        Narrative("policy", slice("1995Q1", "1996Q2"), sign="+"),
        Narrative("policy", slice("1996Q3", "1996Q4"), sign="-"),
        Narrative("demand", "1995Q2", sign="-"),
    ]
    rng, kept = np.random.default_rng(0), []
    effects = rng.normal(size=(3, 8, 8))
    for _ in range(20):
        signed = rng.standard_normal((200_000, 9))
        kept.append(signed[(signed[:, :6] > 0).all(axis=1) & (signed[:, 6:] < 0).all(axis=1)])
    signed = np.vstack(kept)
    shocks = rng.standard_normal((3, len(signed), 8))
    shocks[0], shocks[1, :, 1] = signed[:, :8], signed[:, 8]
    own, *others = np.abs(np.einsum("knt,kst->kns", effects, shocks))
    expected = (own > (sum(others) if exceeds == "sum" else np.maximum(*others))).mean(axis=1)
    error = np.sqrt(expected * (1 - expected) * (1 / 2048 + 1 / len(signed)))
    assert (np.abs(chance(story, effects) - expected) < 4 * error).all()


@pytest.mark.slow
def test_narratives_with_eight_signed_dates_match_plain_weighting():
    data, rng, kept = var_data().to_numpy(), np.random.default_rng(1), []
    rows, dates = np.arange(20, 28), var_data().index[20:28]
    errors = [data[rows] - INTERCEPT - data[rows - 1] @ a.T - data[rows - 2] @ b.T for (a, b), _ in KINDS]
    signs = np.sign(errors[0] @ np.linalg.solve(COVARIANCE, [-0.5, 0, 0.5]))  # Those of one policy shock.

    def is_main(contributions):
        return np.abs(contributions).argmax(axis=-1) == 0

    for kind, lags, impacts in uniform(200_000):
        impacts = impacts * np.sign(impacts[:, 2:])
        shocks = np.linalg.solve(impacts, errors[kind].T).mT
        met = (impacts[:, 0, 0] < 0) & (shocks[:, :, 0] * signs > 0).all(axis=1)
        impacts, shocks = impacts[met], shocks[met]
        effects = np.einsum("tm,nmk->ntk", moving_averages(lags, 7)[::-1, 1], impacts)
        met = is_main((effects * shocks).sum(axis=1))
        new = rng.normal(size=(3000, 8, 3))
        new[:, :, 0] = signs * np.abs(new[:, :, 0])
        chances = is_main(np.einsum("ntk,stk->nsk", effects[met], new)).mean(axis=1)
        kept.append((kind, impacts[met][:, :, :1], 1 / chances))
    weights = np.concatenate([own for *_, own in kept])
    scale = weights.sum() / (weights @ weights) / 2
    kept = [(kind, own.repeat(rng.poisson(scale * weight), axis=0)) for kind, own, weight in kept]
    story = [
        Narrative("policy", t, sign="+" if sign > 0 else "-") for t, sign in zip(dates, signs, strict=True)
    ]
    story.append(Narrative("policy", slice(dates[0], dates[-1]), variable="S&P 500"))
    assert distance(Signs(POLICY, narratives=story), kept) < 4


@pytest.mark.parametrize("time", ["1996Q1", "1995-05", "1995-06-30", slice("1995-04-02", "1996Q1")])
def test_a_narrative_reads_its_dates_by_the_calendar_of_the_data(time):
    """April to June 1995 is the first quarter of the fiscal year 1996."""
    fiscal = var_data().to_period("Q-MAR")
    ours, plain = (
        models.structural_shocks(
            known_var("reduced", data=data, draws=50),
            identification=Signs(POLICY, narratives=Narrative("policy", label, sign="+")),
            **QUIET,
        )
        for data, label in [(fiscal, time), (var_data(), "1995-04-01")]
    )
    np.testing.assert_array_equal(ours, plain)
    assert (ours.sel(time="1995-04-01") > 0).all()


def test_the_acceptance_rate_is_the_share_of_the_sphere():
    found = models.impulse_responses(
        known_var("conjugate", draws=500), 0, identification=Signs(POLICY), **QUIET
    )
    correlation = COVARIANCE[0, 2] / np.sqrt(COVARIANCE[0, 0] * COVARIANCE[2, 2])
    assert found.attrs["acceptance_rate"] == pytest.approx(np.arccos(correlation) / np.pi, abs=0.02)
    assert 850 < found.attrs["effective_draws"] <= 1000


def test_each_date_has_its_own_search_whichever_others_are_asked_for():
    idata, truth = varied_var("structural", dates=3, draws=100)
    scheme, dates = Signs(POLICY, range(2)), ["2004Q2", "2004Q4"]
    both = models.impulse_responses(idata, 1, time=dates, identification=scheme, **QUIET)
    for k, date in enumerate(dates):
        alone = models.impulse_responses(idata, 1, time=date, identification=scheme, **QUIET)
        np.testing.assert_array_equal(alone, both.isel(time=k))
        assert (alone.sel(variable="rate") > 0).all() and (alone.sel(variable="output") < 0).all()
        for source, (impact, next_) in zip(pooled(alone["source_draw"]), pooled(alone), strict=True):
            _, lags, errors = truth[kinds_of(200, 200)[source]][2 * k]
            assert impact.T @ np.linalg.solve(errors, impact) == pytest.approx(1)
            np.testing.assert_allclose(next_, lags[0] @ impact)


def test_the_draws_do_not_depend_on_the_cores(monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(search, "available_cores", lambda cores=cores: cores)
        found.append(models.impulse_responses(two_kinds(), 0, identification=TWO_SHOCKS, **QUIET))
    np.testing.assert_array_equal(*found)


def test_a_search_that_fails_names_the_restriction_that_rejects_most():
    idata = known_var("reduced", lags=[0.5 * np.eye(3), np.zeros((3, 3))], draws=200)
    flips = {"policy": {"rate": "+", "S&P 500": {"+": 0, "-": 1}, "output": "-"}}
    with pytest.raises(ValueError, match=r"Of 20,000 rotations, 0 met.*the sign of 'policy' on 'S&P 500'"):
        models.impulse_responses(idata, identification=Signs(flips, rotations=50), **QUIET)
    story = [Narrative("policy", date, sign="+") for date in ("1995Q1", "1996Q1")]
    story.insert(1, Narrative("policy", slice("2000", None), sign="+"))
    with pytest.raises(ValueError, match=r"the narrative that 'policy' is '\+' at 2000-01-01 to 2004-10-01"):
        models.impulse_responses(idata, identification=Signs(POLICY, narratives=story, rotations=1), **QUIET)
    rare = Signs(
        {"policy": {"rate": "+", "S&P 500": "-", "output": "+"}, "b": {"rate": "+", "S&P 500": "+"}},
        rotations=1,
    )
    with pytest.warns(UserWarning, match=r"Of 400 rotations, \d+ met the restrictions, which leaves"):
        models.impulse_responses(idata, identification=rare, **QUIET)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Signs({"rate": "+"}), "restrictions must be like"),
        (lambda: Signs({"p": {"rate": "up"}}), "'p' on 'rate' must be"),
        (lambda: Signs({"p": {"rate": "0"}}), "needs at least one"),
        (lambda: Signs({"p": {"rate": {"+": range(3), "-": 2}}}), "cannot be '.' and '-' at horizon 2"),
        (lambda: Signs({"p": {"rate": {"+": 0, "0": 0}}}), "cannot be '.' and '0' at horizon 0"),
        (lambda: Signs({"p": {"rate": {"+": 0, "0": 1}}}), "zero only on impact"),
        (lambda: Signs(POLICY, -1), "at least 0"),
        (lambda: Signs(POLICY, []), "horizons is empty"),
        (lambda: Signs(POLICY, long_run={"demand": "output"}), "long_run names 'demand'"),
        (lambda: Signs(POLICY, cumulative="gdp"), "Signs names 'gdp'"),
        (lambda: Signs({"p": {"gdp": "+"}}), "Signs names 'gdp'"),
        (lambda: Signs({name: {"rate": "+"} for name in "abcd"}), "4 shocks, but the VAR has 3"),
        (lambda: Signs(POLICY, long_run={"policy": NAMES}), "3 zeros, but 3 variables leave room for 2"),
        (
            lambda: Signs({n: {"rate": "+", "output": "0", "S&P 500": "0"} for n in "ab"}),
            r"room for 1 beside.*'a'",
        ),
        (
            lambda: Signs(POLICY, narratives=Narrative("demand", "1995Q1", sign="+")),
            "A narrative names 'demand'",
        ),
        (
            lambda: Signs(POLICY, narratives=Narrative("policy", "1990Q1", sign="+")),
            "matches none of the dates, which run from 1990-07-01",
        ),
        (lambda: Signs(POLICY, narratives=Narrative("policy", "1995Q1")), "needs a sign, or a variable"),
        (
            lambda: Signs(
                POLICY,
                narratives=[Narrative("policy", "1995", sign="+"), Narrative("policy", "1995Q2", sign="-")],
            ),
            "contradict each other",
        ),
        (lambda: Signs(POLICY, narratives=Narrative("policy", ["1995Q1", "1999Q1"], sign="+")), "of its own"),
        (lambda: "signs", "identification must be Signs"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_impossible_restrictions_are_refused_before_the_search(make, message, monkeypatch):
    monkeypatch.delattr(search, "which_pass")
    with pytest.raises((ValueError, TypeError), match=message):
        models.impulse_responses(known_var("reduced"), identification=make(), **QUIET)


def test_shocks_that_nothing_tells_apart_are_named():
    with pytest.warns(UserWarning, match="Nothing tells the shocks 'a' and 'b' apart"):
        scheme = Signs({"a": {"rate": "+", "output": "+"}, "b": {"rate": "-"}})
        models.impulse_responses(known_var("reduced"), identification=scheme, **QUIET)
