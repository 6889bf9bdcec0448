import numpy as np
import pandas as pd
import pytest
import xarray as xr

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group
from support.conjugate_cases import exact, var_data
from support.sparse_cases import FORMS, build, changed, own_result, sparse_group, whatever_the_loss

pytestmark = whatever_the_loss
DIMS = ["series", "series_2", "coefficient", "column", "time"]


def result(form):
    if form == "conjugate":
        return exact(models.conjugate_var(var_data().set_axis(["z ~ y", "a.L1", "m"], axis=1), 2))
    return build(form, volatility="stochastic" if form == "correlation" else "constant").idata


def shuffled(idata, only=None, dims=DIMS):
    """Each group in an order of its own, and transposed."""
    rng = np.random.default_rng(0)

    def shuffle(group):
        orders = {dim: rng.permutation(group.sizes[dim]) for dim in dims if dim in group.dims}
        moved = {
            dim: np.roll(order, 1) if (np.diff(order) > 0).all() else order for dim, order in orders.items()
        }
        return group.isel(moved).transpose(*list(group.dims)[::-1])

    return changed(idata, shuffle, only)


def assert_close(one, other, **tolerance):
    """In any order of dims, since older xarray ignores `check_dim_order` for a Dataset."""
    xr.testing.assert_allclose(one.transpose(*one.dims), other.transpose(*one.dims), **tolerance)


def assert_same(one, other):
    one, other = sparse_group(one), sparse_group(other)
    other = other.sel(chain=one["chain"], draw=one["draw"])
    assert_close(one, other)
    assert one.attrs["savs_loss"] == pytest.approx(other.attrs["savs_loss"])


@pytest.mark.slow
@pytest.mark.parametrize("form", [*FORMS, "conjugate"])
@pytest.mark.parametrize("only", [None, "posterior", "model_data"])
def test_savs_reads_by_label(form, only):
    idata = result(form)
    moved = shuffled(idata, only)
    rules = [
        {
            "lagwise": form != "regression",
            "penalty": np.linspace(0, 1, idata["posterior"].sizes["coefficient"]),
        },
        {"converge": True, "weighted": True, "redraw_variance": form != "correlation", "random_seed": 1},
    ]
    for rule in rules:
        assert_same(sparsify.savs(idata, **rule), sparsify.savs(moved, **rule))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["correlation", "conjugate"])
@pytest.mark.parametrize("only", [None, "posterior", "posterior_sparse"])
@pytest.mark.parametrize("median", [False, True])
def test_later_steps_read_by_label(form, only, median):
    idata, dims = sparsify.savs(result(form), median=median), [*DIMS, "chain", "draw"]
    moved = sparsify.graphical_lasso(shuffled(idata, only, dims), converge=False)
    assert_same(sparsify.graphical_lasso(idata, converge=False), moved)
    moved = shuffled(moved, only, dims)
    for name in (None, "precision" if form == "conjugate" else "inverse_correlation"):
        tables = (sparsify.inclusion_probabilities(one, var_name=name) for one in (idata, moved))
        pd.testing.assert_frame_equal(*tables)
    assert_same(*(sparsify.savs(one, penalty=0.1, median=median) for one in (idata, moved)))
    assert median or sparse_group(moved)["draw"].equals(get_group(moved, "posterior")["draw"])


@pytest.mark.parametrize("only", [None, "posterior", "model_data"])
@pytest.mark.parametrize("dim", DIMS)
@pytest.mark.parametrize("kept", [slice(1, None), slice(-1), [0], 0, [0, 0, 1], []])
def test_an_incomplete_result_is_refused(only, dim, kept, whole=result("correlation")):  # noqa: B008
    if only and dim not in whole[only].dims:
        return
    idata = changed(whole, lambda g: g.assign_attrs(n_dates=28), "model_data")
    idata = changed(idata, lambda g: g.isel({dim: kept}, missing_dims="ignore", drop=True), only)
    for function in (sparsify.savs, sparsify.graphical_lasso):
        with pytest.raises(ValueError, match="Pass the whole result"):
            function(idata)


def test_a_var_without_one_variable_is_refused_though_its_labels_agree():
    idata = result("correlation")
    rows = {"coefficient": slice(16), "series": slice(2), "series_2": slice(2)}
    with pytest.raises(ValueError, match="lacks some of the coefficients"):
        sparsify.savs(changed(idata, lambda g: g.isel(rows, missing_dims="ignore")))


def test_the_error_names_what_is_missing():
    idata = sparsify.savs(build().idata)
    part = changed(idata, lambda g: g.drop_sel(coefficient="b ~ x"), "posterior_sparse")
    with pytest.raises(ValueError, match="posterior_sparse lacks the coefficient 'b ~ x'"):
        sparsify.inclusion_probabilities(part)
    assert_same(sparsify.savs(part), idata)
    shorter = changed(idata, lambda g: g.isel(time=slice(1, None)), "model_data")
    with pytest.raises(ValueError, match="27 of the 28 dates"):
        sparsify.savs(shorter)
    del shorter["model_data"].attrs["n_dates"]  # which saved results may lack
    with pytest.raises(ValueError, match="model_data lacks the time '2'"):
        sparsify.savs(shorter)
    with pytest.raises(ValueError, match=r"lacks \['sqrt_theta'\]"):
        sparsify.savs(changed(idata, lambda g: g.drop_vars("sqrt_theta"), "posterior"))
    with pytest.raises(ValueError, match="format 3, newer"):
        sparsify.savs(changed(idata, lambda g: g.assign_attrs(shrinkzoo_format=3), "model_data"))
    with pytest.raises(ValueError, match="at least one draw"):
        sparsify.savs(changed(idata, lambda g: g.isel(draw=[]), "posterior"))
    idata = changed(sparsify.savs(result("conjugate")), lambda g: g.isel(draw=[0, 1]), "posterior")
    with pytest.raises(ValueError, match="different draws"):
        sparsify.graphical_lasso(idata)


def test_a_users_result_is_read_by_label():
    rng = np.random.default_rng(0)
    dates, roots = pd.date_range("2000", periods=9), rng.normal(size=(1, 2, 3, 5))
    X = pd.DataFrame(rng.normal(size=(9, 2)), dates, ["p", "q"])
    idata = own_result(
        {"k": X.columns, "row": dates, "i": list("abc"), "j": list("abc")},
        beta=(["i", "k"], rng.normal(size=(1, 2, 3, 2))),
        sd=(["row", "i"], rng.gamma(2, size=(1, 2, 9, 3))),
        tau=(["i", "j"], roots @ roots.mT),
    )
    moved = shuffled(idata, dims=["k", "row", "i", "j"])
    for one in (idata, moved):
        sparsify.graphical_lasso(sparsify.savs(one, var_name="beta", X=X, sigma="sd"), var_name="tau")
    expected = sparse_group(idata)
    assert_close(sparse_group(moved).reindex_like(expected), expected, atol=1e-5)

    known = get_group(idata, "posterior")["sd"].isel(chain=0, draw=0, drop=True)
    one, other = (
        sparse_group(sparsify.savs(idata, var_name="beta", X=X, sigma=sd))["beta"]
        for sd in (known, known[:, ::-1])
    )
    xr.testing.assert_allclose(one, other)
    with pytest.raises(ValueError, match="different labels"):
        sparsify.savs(idata, var_name="beta", X=X, sigma=known[:, :2])


def test_row_numbers_are_not_taken_for_labels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(9, 2)), rng.permutation(9))
    idata = own_result(
        {"row": range(9)}, b=(["k"], np.ones((1, 1, 2))), sd=(["row"], rng.gamma(9, 0.1, (1, 1, 9)))
    )
    one, other = (
        sparse_group(sparsify.savs(idata, var_name="b", X=x, sigma="sd")) for x in (X, X.to_numpy())
    )
    xr.testing.assert_allclose(one, other)
