"""Results that the release saved, and the same calls made afresh."""

from copy import deepcopy
from functools import cache, partial

import numpy as np
import pytest
from release import later_programs, listing, programs

from shrinkzoo import models
from shrinkzoo.models.compat import get_group
from shrinkzoo.models.results.lazy import DERIVED
from support.fits import may_explode, short_runs

# The chains are short and the samples tiny. What is warned of is not promised.
pytestmark = [short_runs, pytest.mark.filterwarnings("ignore:data has .* missing value")]
every_fit = pytest.mark.parametrize(
    ("commit", "case", "fit"),
    [
        pytest.param(commit, case, fit, id=f"{commit}-{case}")
        for commit, own in {"1e9f590": programs, "fdf88e0": later_programs}.items()
        for case, fit in own.FITS.items()
    ],
)
COEFFICIENTS = ("posterior_sparse/beta0", "posterior_sparse/path_beta0")
load = cache(models.load)


@pytest.fixture(autouse=True)
def without_refits(monkeypatch):
    """The releases made none unless they were given the model."""
    monkeypatch.setattr(models, "loo", partial(models.loo, refit=False))


@pytest.fixture
def idata(release, case):
    return deepcopy(load(release.folder / f"{case}.nc"))


@pytest.mark.slow
@every_fit
def test_a_saved_result_opens_whole(release, case, fit, idata):
    release.assert_layout(case, idata)
    found = listing.digests(idata)
    # What is computed as it is read differs in its last digit between processors.
    derived = {f"posterior/{name}" for name, array in idata["posterior"].items() if DERIVED in array.attrs}
    stored = {key: digest for key, digest in release.digests[case].items() if key not in derived}
    assert {key: found.get(key) for key in stored} == stored


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commit", "case"),
    [
        ("1e9f590", "conjugate"),
        ("1e9f590", "regression-drifting"),
        ("fdf88e0", "aggregates"),
        ("fdf88e0", "own-model"),
    ],
)
def test_it_can_be_saved_again(case, idata, tmp_path):
    models.save(idata, tmp_path / "again.nc")
    assert listing.digests(models.load(tmp_path / "again.nc")) == listing.digests(idata)


@pytest.mark.slow
@every_fit
def test_arviz_gets_any_terms_by_equation_that_it_holds(release, case, fit, idata):
    (terms,) = get_group(idata, "log_likelihood").values()
    if "log_likelihood_by_equation/y" in release.layouts[case]:
        np.testing.assert_array_equal(np.ravel(terms), np.ravel(idata["log_likelihood_by_equation"]["y"]))
    else:
        assert "series" not in terms.dims


@pytest.mark.slow
@every_fit
def test_functions_of_it_give_the_same_numbers(release, case, fit, idata):
    for name, call in release.programs.of_a_fit(fit, idata).items():
        # In the structural form the release smoothed the sparse paths afresh, or pooled the equations.
        # The drifting reduced form's terms are simulated, and the release used other random numbers.
        corrected = name == "_loo of posterior_sparse" and (
            idata["constant_data"].attrs["form"] == "structural" or case == "reduced-drifting"
        )
        (release.assert_layout if corrected else release.assert_numbers)(f"{case}, {name}", call())


@pytest.mark.slow
@every_fit
def test_it_can_be_forecast_from(release, case, fit, idata):
    # The result's own gaps are passed on, and quarterly values exist only where a quarter ends.
    stored = {key: values for key, values in listing.arrays(idata).items() if values.dtype.kind == "f"}
    with_gaps = {key for key, values in stored.items() if not np.isfinite(values).all()}
    if case == "aggregates":
        with_gaps |= {"dataset/aggregate", "dataset/marginal", "dataset/joint"}
    for name, call in release.programs.drawn_from_a_fit(fit, idata).items():
        release.assert_layout(f"{case}, {name}", output := call())
        for key, values in listing.arrays(output).items():
            if values.dtype.kind == "f" and key not in with_gaps:
                assert np.isfinite(values).all(), f"{name}: {key}"
    (found, error), (pinned, pinned_error) = (
        release.programs.next_date(fit, idata),
        release.numbers[f"{case}, next date"],
    )
    assert (abs(found - pinned) < 4 * np.hypot(error, pinned_error)).all()


@pytest.mark.slow
@every_fit
def test_it_is_sparsified_to_the_same_draws(release, case, fit, idata):
    stored = listing.arrays(idata)
    before = {key: stored[key] for key in release.layouts[case] if "_sparse/" in key}
    if fit.sparse:
        del idata["posterior_sparse"]
    after = listing.arrays(fit.sparsify(idata))
    assert any((values == 0).any() for key, values in after.items() if key in COEFFICIENTS)
    for key, values in before.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(after[key], values, 1e-6, 1e-9, err_msg=key)


@pytest.mark.slow
@every_fit
@pytest.mark.filterwarnings("ignore:.* treated as rounded")
@may_explode
def test_a_fit_can_start_from_it_and_has_all_that_it_had(release, case, fit, idata):
    is_own = fit.build.func is later_programs.own_model  # Which takes no start.
    fresh = fit.sample() if is_own else fit.sample(start=idata, tune=0)
    release.assert_layout(case, fit.sparsify(fresh) if fit.sparse else fresh)
    found, stored = listing.arrays(fresh), listing.arrays(idata)
    for key, values in stored.items():
        if values.dtype.kind != "f":  # Dates and labels.
            np.testing.assert_array_equal(found[key], values, err_msg=key)
    assert np.isfinite(found["posterior/path" if is_own else "posterior/beta"]).all()
    for name, call in (
        release.programs.of_a_fit(fit, fresh) | release.programs.drawn_from_a_fit(fit, fresh)
    ).items():
        release.assert_layout(f"{case}, {name}", call())


@pytest.mark.parametrize("name", programs.OTHERS)
def test_other_outputs_have_all_that_they_had(release, name):
    release.assert_layout(f"other, {name}", programs.OTHERS[name]())
