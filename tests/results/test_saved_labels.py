"""Labels of any kind, on any dim, come back from a file as they were."""

import datetime as dt
import enum
import os

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkzoo import models, sparsify
from shrinkzoo.models.compat import get_group, group_names, groups_of, make_result
from shrinkzoo.models.results.storable import restored, storable
from support.fits import fit, short_runs, small_data

ZONES = [
    "UTC",
    "Europe/Paris",
    "America/St_Johns",
    "dateutil/Europe/London",
    dt.timezone(dt.timedelta(hours=-3)),
]
UNITS = st.sampled_from(["s", "ms", "us", "ns"])
TEXT = st.text(st.characters(exclude_categories=()), max_size=4)
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False),
    TEXT,
    st.binary(max_size=3),
    st.dates(),
    st.times().map(lambda time: time.replace(fold=0)),
    st.datetimes(),
    st.timedeltas(),
    st.decimals(allow_nan=False),
    st.fractions(),
    st.uuids(),
    st.builds(pd.Period, ordinal=st.integers(-300, 300), freq=st.sampled_from(["Y", "Q-MAR", "W-WED"])),
)
LABELS = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=3)


def indexes(size):
    def of(labels, **options):
        lists = st.lists(labels, min_size=size, max_size=size, unique=True)
        return lists.map(lambda found: pd.Index(found, tupleize_cols=False, **options))

    def dates(years, units):
        starts = years.map(lambda year: f"{year:04d}-10-27")
        steps = st.sampled_from(["7s", "h", "D", "QS"])
        return st.builds(pd.date_range, starts, periods=st.just(size), freq=steps, unit=units)

    modern = dates(st.integers(1980, 2030), UNITS)
    frequencies = st.sampled_from(["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W-WED", "D", "h"])
    first_days = st.integers(1000, 2500).map("{}-01-01".format)
    ordered = st.one_of(
        modern,
        modern.map(lambda index: index.as_unit("ns") + pd.Timedelta(1, "ns")),
        dates(st.integers(1, 9000), st.sampled_from(["s", "us"])),
        st.builds(
            lambda index, zone: index.tz_localize("UTC").tz_convert(zone), modern, st.sampled_from(ZONES)
        ),
        st.builds(pd.period_range, first_days, periods=st.just(size), freq=frequencies),
        modern.map(lambda index: index - index[0]),
        of(st.integers(-(10**6), 10**6)).map(lambda days: pd.Index(days.to_numpy().astype("m8[D]"))),
        of(st.integers(-99, 99)).map(pd.Index.sort_values),
    )
    intervals = st.builds(
        lambda ends, closed: pd.IntervalIndex.from_arrays(ends, ends[[-1] * size], closed),
        st.one_of(modern, of(st.integers(-99, 99)).map(pd.Index.sort_values)),
        st.sampled_from(["left", "right", "both"]),
    )
    words = of(st.text(max_size=4).filter(lambda text: "\0" not in text))
    plain = st.one_of(ordered, intervals, words, of(st.dates()), of(st.floats(allow_nan=False)))
    categorical = st.builds(
        lambda index, order: pd.CategoricalIndex(index, index[::-1], order), words | ordered, st.booleans()
    )
    multiple = st.builds(
        lambda *levels: pd.MultiIndex.from_arrays(levels, names=["país", "second"]),
        plain | categorical,
        plain,
    )
    return st.one_of(plain, categorical, multiple, of(LABELS, dtype=object))


def result_on(index, dim):
    coords = (
        xr.Coordinates.from_pandas_multiindex(index, dim)
        if isinstance(index, pd.MultiIndex)
        else {dim: index}
    )
    values = np.random.default_rng(0).normal(size=(1, 2, len(index)))
    posterior = xr.Dataset({"b": (("chain", "draw", dim), values)}, coords)
    return make_result(
        {"posterior": posterior, "model_data": xr.Dataset({"n": 1}, attrs={"shrinkzoo_format": 1})}
    )


def assert_same_labels(found, expected):
    assert type(found) is type(expected)
    assert [type(label) for label in found] == [type(label) for label in expected]
    assert list(found) == list(expected)
    if isinstance(expected, pd.MultiIndex):
        assert found.names == expected.names
    elif expected.inferred_type != "string":
        assert found.dtype == expected.dtype


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("labels") / "fit.nc"


@pytest.mark.slow
@settings(max_examples=600 if os.environ.get("SHRINKZOO_LONG") else 40)
@given(st.integers(1, 4).flatmap(indexes), st.sampled_from(["time", "año fiscal"]))
def test_any_index_comes_back_and_xarray_opens_the_file(path, index, dim):
    idata = result_on(index, dim)
    models.save(idata, path)
    saved, loaded = get_group(idata, "posterior"), get_group(models.load(path), "posterior")
    assert_same_labels(loaded.indexes[dim], saved.indexes[dim])
    assert set(loaded.variables) == set(saved.variables)
    np.testing.assert_array_equal(loaded["b"], saved["b"])
    np.testing.assert_array_equal(xr.load_dataset(path, group="posterior")["b"], saved["b"])


def test_labels_that_are_no_index_come_back(path):
    groups = groups_of(result_on(pd.Index(["a", "b"]), "k"))
    groups["model_data"] = groups["model_data"].assign(
        born=(("k", "j"), np.array([[dt.date(1500, 1, 2)], [None]])),
        day=np.datetime64("1400-01-01", "s"),
        seen=("k", np.array(["2020-01-01", "NaT"], "M8[ms]")),
    )
    quarters = pd.period_range("2001Q1", periods=2, freq="Q-MAR")
    groups["posterior"] = groups["posterior"].assign_coords(year=quarters[0], fiscal=("k", list(quarters)))
    models.save(make_result(groups), path)
    for name, group in groups_of(models.load(path)).items():
        xr.testing.assert_identical(group, groups[name])


def test_a_name_may_hold_a_slash():

    group = xr.Dataset({"p/e": ("a/b", [1.0])}, {"a/b": [(dt.date(2000, 1, 1))]})
    assert not any("/" in name for name in storable(group, set()).variables)
    xr.testing.assert_identical(restored(storable(group, set())), group)


def test_arviz_sees_dates_and_its_selection_keeps_the_exact_labels(tmp_path):
    path = tmp_path / "fit.nc"
    quarters = pd.period_range("2001Q1", periods=4, freq="Q-MAR")
    models.save(result_on(quarters, "time"), path)
    groups = {name: group.load() for name, group in groups_of(az.from_netcdf(path)).items()}
    assert groups["posterior"].indexes["time"].equals(quarters.to_timestamp())
    groups["posterior"] = groups["posterior"].isel(time=[3, 1]).drop_encoding()
    make_result(groups).to_netcdf(str(other := path.with_name("part.nc")))
    assert get_group(models.load(other), "posterior").indexes["time"].equals(quarters[[3, 1]])


def test_labels_of_a_class_of_ones_own_are_kept_as_text(path):
    colours = enum.Enum("Colour", "red blue")
    with pytest.warns(UserWarning, match="type Colour were saved as text"):
        models.save(result_on(pd.Index(list(colours)), "k"), path)
    assert get_group(models.load(path), "posterior")["k"].data.tolist() == ["Colour.red", "Colour.blue"]


def test_periods_as_earlier_releases_wrote_them(path):
    quarters = pd.period_range("2001Q1", periods=3, freq="Q-MAR")
    idata = result_on(quarters.to_timestamp(), "time")
    idata["posterior"]["time"].attrs["period_frequency"] = "Q-MAR"
    idata.to_netcdf(str(other := path.with_name("earlier.nc")))
    assert get_group(models.load(other), "posterior").indexes["time"].equals(quarters)


def assert_comes_back(idata, path):
    models.save(idata, path)
    loaded = models.load(path)
    for name in group_names(idata):
        xr.testing.assert_identical(get_group(loaded, name), get_group(idata, name))
    return loaded


@pytest.mark.slow
@pytest.mark.parametrize("start", ["1400", "1660", "2250"])
def test_a_builders_fit_of_any_century_forecasts_as_before(path, start):
    data = small_data(40, 2).set_axis(pd.period_range(start, periods=40, freq="Y"))
    idata = fit(models.conjugate_var(data.set_axis(["Löhne", "物価"], axis=1), lags=1))
    paths = (models.forecast(own, 2, random_seed=1) for own in (idata, assert_comes_back(idata, path)))
    xr.testing.assert_identical(*paths)


@pytest.mark.slow
@short_runs
@pytest.mark.parametrize(
    "bands", [pd.interval_range(0, 2), pd.MultiIndex.from_product([["a"], [1, 2]]), ["const", 0]]
)
def test_a_users_fit_is_summarised_as_before(path, bands):
    rng = np.random.default_rng(0)
    time = pd.date_range("2020-10-24 20:00", periods=12, freq="h", tz="Europe/Paris")
    with pm.Model(coords={"time": time, "band": bands}) as model:
        b = models.random_walk_coefficients("b", dims=("time", "band"))
        pm.Normal("y", (rng.normal(size=(12, 2)) * b).sum(1), 1.0, observed=rng.normal(size=12), dims="time")
    idata = fit(model)
    tables = (
        models.summary(sparsify.savs(own, penalty=0.01)) for own in (idata, assert_comes_back(idata, path))
    )
    pd.testing.assert_frame_equal(*tables)
