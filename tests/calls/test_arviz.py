"""ArviZ's usual calls, as a user types them, on every kind of result."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

from shrinkzoo import models
from shrinkzoo.models.compat import ARVIZ_1, get_group
from support.every_result import WITH_GAPS, X, case_of
from support.fits import fit, pointwise, short_runs

# ArviZ says that a draw which is always zero has no R-hat and no density.
pytestmark = [short_runs, pytest.mark.filterwarnings("ignore:invalid value encountered in scalar divide")]
SAMPLE = ("chain", "draw")


def by_element(case, name):
    """(chain, draw, elements), and the label that ArviZ gives each element."""
    draws = get_group(case.idata, case.group)[name]
    labels = [list(map(str, draws.indexes[dim])) for dim in draws.dims[2:]]
    names = [
        f"{name}[{', '.join(own[k] for own, k in zip(labels, key, strict=True))}]"
        for key in np.ndindex(draws.shape[2:])
    ]
    return draws.to_numpy().reshape(*draws.shape[:2], -1), names


def test_summary_has_a_row_for_every_element_of_every_variable(case):
    table = az.summary(case.idata, group=case.group, kind="stats", round_to="none")
    draws = get_group(case.idata, case.group)
    assert len(table) == sum(array[0, 0].size for array in draws.values())
    values, names = by_element(case, case.level)
    np.testing.assert_allclose(table.loc[names, "mean"], values.mean(axis=(0, 1)))
    rows = table.index.str.startswith(f"{case.path}[")
    spread = draws[case.path].std(SAMPLE, ddof=1).data  # The two stacks order the rows differently.
    np.testing.assert_allclose(np.sort(table["sd"][rows]), np.sort(spread, axis=None))


def test_diagnostics_are_those_of_each_elements_draws(case):
    table = az.summary(case.idata, group=case.group, var_names=[case.level], round_to="none")
    values, names = by_element(case, case.level)
    for column, diagnostic in {"ess_bulk": az.ess, "r_hat": az.rhat, "mcse_mean": az.mcse}.items():
        expected = [np.asarray(diagnostic(values[..., k])).item() for k in range(len(names))]
        np.testing.assert_allclose(table.loc[names, column], expected, rtol=1e-6)
    assert set(az.rhat(get_group(case.idata, case.group)).data_vars) == set(case.draws.data_vars)


def test_draws_become_a_data_frame(case):
    values, names = by_element(case, case.level)
    if ARVIZ_1:
        table = az.dataset_to_dataframe(case.draws.to_dataset())[names]
    else:
        table = case.idata.to_dataframe(groups=case.group, include_coords=False)
        assert len(case.few().idata.to_dataframe()) == 60
        table = table[[f"{case.level}[{k}]" for k in range(len(names))]]
    np.testing.assert_array_equal(table, np.concatenate(values))
    extracted = az.extract(case.idata, group=case.group)[case.level]
    np.testing.assert_array_equal(extracted.transpose("sample", ...), np.concatenate(values))
    np.testing.assert_array_equal(case.draws[case.level].to_dataframe()[case.level], values.ravel())


def test_to_netcdf_writes_a_file_that_load_opens(case, tmp_path):
    case.idata.to_netcdf(tmp_path / "fit.nc")
    loaded, options = models.load(tmp_path / "fit.nc"), {"group": case.group, "random_seed": 1}
    if "regression" in case.name or case.name == "spike and slab":
        options["exog"] = X[-1:].to_numpy()
    assert models.forecast(loaded, 1, **options).equals(models.forecast(case.idata, 1, **options))


def plotted_lines(figure):
    return [np.ravel(line.get_ydata()) for ax in figure.axes for line in ax.lines]


@pytest.mark.parametrize("plot", ["trace", "forest", "pair", "posterior", "parallel"])
def test_plots_of_draws(case, plot):
    draws = get_group(case.idata, case.group)
    last = {"time": case.draws["time"].data[-1:]} if "time" in draws[case.path].dims else {}
    dim = draws[case.level].dims[2]
    options = {"var_names": list({case.level: 0, case.path: 0}), "coords": last | {dim: draws[dim].data[1:3]}}
    if ARVIZ_1:
        getattr(az, f"plot_{'dist' if plot == 'posterior' else plot}")(
            case.idata, group=case.group, **options
        )
    else:  # These plots take no group.
        idata = case.copy().idata
        idata.posterior = case.draws
        getattr(az, f"plot_{plot}")(idata, **options)
    figure = plt.gcf()
    figure.canvas.draw()
    assert any(ax.has_data() for ax in figure.axes)
    if plot == "trace":
        chain = draws[case.level][0, :, 1]
        assert any(np.array_equal(line, chain) for line in plotted_lines(figure))


def test_the_predictive_plot(case):
    idata = case.with_replications()
    (az.plot_ppc_dist if ARVIZ_1 else az.plot_ppc)(
        idata, **{"num_samples" if ARVIZ_1 else "num_pp_samples": 5}
    )
    assert len(plotted_lines(plt.gcf())) >= 5


def test_loo_agrees_with_ours(case):
    found, ours = az.loo(case.idata, pointwise=True), models.loo(case.idata, refit=False)
    assert np.isfinite(pointwise(found)).all()
    assert pointwise(found).sum() == pytest.approx(pointwise(ours).sum(), abs=1.0)


def test_loo_pit_agrees_with_ours(case):
    idata = models.posterior_predictive(case.copy().idata, random_seed=1)
    (name,) = get_group(idata, "observed_data")
    found = np.ravel(az.loo_pit(idata)[name] if ARVIZ_1 else az.loo_pit(idata, y=name))
    ours = np.ravel(models.loo_pit(case.idata, random_seed=2))
    # Independent replications of equal weight would miss by 0.016 on average.
    assert np.abs(found - ours[~np.isnan(ours)]).mean() < 0.03


def rival_of(case):
    """A fit of the same observations."""
    if "series" not in case.draws.dims:
        return case_of("own" if case.name == "regression" else "regression").idata
    if case.name == "gaps and outliers":
        with pytest.warns(models.DataWarning, match="missing values"):
            return fit(models.var(WITH_GAPS, 1), draws=200, tune=300)
    return case_of("structural" if case.name == "conjugate" else "conjugate").idata


def test_compare_takes_it_beside_another_form(case):
    other = rival_of(case)
    table = az.compare({"this": case.idata, "other": other}, **{"round_to": "none"} if ARVIZ_1 else {})
    scores = table["elpd" if ARVIZ_1 else "elpd_loo"]
    for name, idata in {"this": case.idata, "other": other}.items():
        assert scores[name] == pytest.approx(pointwise(az.loo(idata, pointwise=True)).sum(), abs=0.5)
    assert abs(scores["this"] - scores["other"]) < 8  # All these models suit the data.
