"""The vector functions and random numbers, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from shrinkzoo.models.gibbs import draws, lanes
from shrinkzoo.models.gibbs.jit import entry


@entry
def exp_and_log(x, out):
    lanes.store(out, 0, lanes.exp(lanes.load(x, 0)))
    lanes.store(out, 8, lanes.log(lanes.load(x, 8)))


@entry
def normals(rng, out):
    for i in range(len(out)):
        draws.fill_normal(rng, out[i], out.shape[1])


@entry
def log_gammas(rng, shape, out):
    for i in range(len(out)):
        out[i] = draws.log_gamma_draw(rng, shape)


@entry
def count_picks(rng, log_weight, counts):
    for _ in range(100_000):
        counts[draws.pick(rng, lanes.load(log_weight, 0))] += 1


@entry
def half_cauchies(rng, out):
    for row in range(0, len(out), 8):
        draws.store_column(out, row, out.shape[1] - 1, draws.log_half_cauchy_lanes(rng))


@entry
def sums_and_powers(x, out):
    a, b, c, d = lanes.load(x, 0), lanes.load(x, 8), lanes.load(x, 16), lanes.load(x, 24)
    e, f, g, h = lanes.load(x, 32), lanes.load(x, 40), lanes.load(x, 48), lanes.load(x, 56)
    lanes.store(out, 0, lanes.totals(a, b, c, d, e, f, g, h))
    lanes.store(out, 8, lanes.running_total(a))
    lanes.store(out, 16, lanes.exp2(a))


@entry
def doubled_within(x, out):
    lanes.store_within(out, 0, 2.0 * lanes.load_within(x, 0))


@given(arrays(float, (8, 8), elements=st.floats(-900, 900)))
def test_sums_across_lanes_and_powers_of_two(x):
    out = np.zeros((3, 8))
    sums_and_powers(x, out)
    np.testing.assert_allclose(out[:2], [x.sum(axis=1), x[0].cumsum()], rtol=0, atol=1e-11)
    np.testing.assert_allclose(out[2], np.exp2(x[0]), rtol=4e-15)


@given(st.integers(1, 9), st.integers(1, 9))
def test_arrays_without_padding_are_not_overrun(read, written):
    x, out = np.arange(1.0, 10), np.full(9, -1.0)
    doubled_within(x[:read], out[:written])
    assert out.tolist() == [2 * (k + 1) * (k < read) if k < min(written, 8) else -1 for k in range(9)]


@pytest.mark.parametrize("columns", [1, 2])
def test_half_cauchy_draws(columns):
    out = np.zeros((100_004, columns))
    half_cauchies(np.random.default_rng(0), out[:-1])
    assert stats.kstest(np.exp(out[:-1, -1]), stats.halfcauchy.cdf).pvalue > 1e-3
    assert not out[-1].any() and not out[:, :-1].any()


@given(arrays(float, 8, elements=st.floats(-700, 700)), arrays(float, 8, elements=st.floats(1e-300, 1e300)))
def test_exp_and_log_are_accurate(x, positive):
    out = np.zeros(16)
    exp_and_log(np.concatenate([x, positive]), out)
    np.testing.assert_allclose(out, np.concatenate([np.exp(x), np.log(positive)]), rtol=2e-15)


def test_exp_and_log_at_the_edges():
    out = np.zeros(16)
    exp_and_log(np.array([-np.inf, -800, 800, np.inf, np.nan, 0, 0, 0, np.inf, np.nan, *[1] * 6]), out)
    np.testing.assert_array_equal(out[:11], [0, 0, np.inf, np.inf, np.nan, 1, 1, 1, np.nan, np.nan, 0])


def test_normals_are_standard_and_independent():
    out = np.zeros((50_000, 40))
    normals(np.random.default_rng(0), out)
    assert stats.kstest(out.ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int(np.sum(abs(out) > 4)), out.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    both = np.hstack([out[1:], out[1:] ** 2, out[:-1]])  # Within a call, in squares, and between calls.
    correlation = np.corrcoef(both.T) - np.eye(120)
    correlation[np.arange(40), 40 + np.arange(40)] = correlation[40 + np.arange(40), np.arange(40)] = 0
    assert abs(correlation).max() < 5 / np.sqrt(len(out))


@pytest.mark.parametrize("shape", [0.01, 0.5, 1.0, 120.0])
def test_log_gamma_draws(shape):
    out = np.zeros(100_000)
    log_gammas(np.random.default_rng(0), shape, out)
    assert stats.kstest(out, stats.loggamma(shape).cdf).pvalue > 1e-3


def test_pick_follows_the_weights_and_skips_overflow():
    counts, weights = np.zeros(8), np.array([1.0, 2, 3, 4, 5])
    count_picks(
        np.random.default_rng(0), np.array([*np.log(weights) - 5000, np.nan, np.inf, -np.inf]), counts
    )
    assert not counts[5:].any()
    assert stats.chisquare(counts[:5], 100_000 * weights / 15).pvalue > 1e-3
