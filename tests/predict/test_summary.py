import numpy as np
import pandas as pd
import pytest

from shrinkzoo import models, sparsify
from support.fits import fit, small_data
from support.sparse_cases import build


def pooled(idata, group, name):
    values = idata[group][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


@pytest.mark.parametrize("group", ["posterior", "posterior_sparse"])
@pytest.mark.parametrize(("time", "position"), [(None, -1), (10, 8)])
def test_the_table_agrees_with_numpy(group, time, position):
    case = build(draws=20)
    table = models.summary(sparsify.savs(case.idata), time=time, interval=0.8, group=group)
    assert tuple(table.index) == case.design.labels
    beta = pooled(case.idata, group, "beta")[:, position]
    np.testing.assert_allclose(
        table[["lower", "estimate", "upper"]].T, np.percentile(beta, [10, 50, 90], axis=0)
    )
    level, drift = (pooled(case.idata, "posterior_sparse", name) for name in ("beta0", "sqrt_theta"))
    classes = np.where(drift != 0, 2, np.where(level != 0, 1, 0))
    for k, name in enumerate(["p_zero", "p_constant", "p_drifting"]):
        assert (classes == k).any()
        np.testing.assert_allclose(table[name], (classes == k).mean(axis=0))


def test_a_fiscal_quarter_is_that_of_the_data():
    y = small_data(12)["a"].set_axis(pd.period_range("2001Q1", periods=12, freq="Q-MAR"))
    idata = fit(models.tvp_regression(y))
    table = models.summary(idata, time="2002Q2", probabilities=False)
    np.testing.assert_allclose(table["estimate"], np.median(pooled(idata, "posterior", "beta")[:, 5], axis=0))


def test_a_constant_model_never_drifts():
    table = models.summary(sparsify.savs(build("regression", tvp=False).idata))
    assert table["p_drifting"].tolist() == [0] * 4
    np.testing.assert_allclose(table["p_zero"] + table["p_constant"], 1)


@pytest.mark.filterwarnings("error")
def test_probabilities_need_sparse_draws():
    idata = build().idata
    with pytest.warns(UserWarning, match="sparsify.savs"):
        assert models.summary(idata).columns.tolist() == ["estimate", "lower", "upper"]
    assert models.summary(idata, probabilities=False).shape[1] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 10}, "keep_paths=True"),
        ({"time": 99}, "matches none"),
        ({"interval": 90}, "between 0 and 1"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        models.summary(build(keep_paths=False).idata, **options)
