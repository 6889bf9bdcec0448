"""Comparisons with NUTS, which sees only the graph's log density.

Compiling a model for NUTS takes far longer than sampling it, so the quick forms read a stored summary of its
draws. A summary also holds the model's log density at a few points, and is refused once that has changed.
``pytest --store-nuts`` writes the summaries of the tests that it runs, and SHRINKZOO_LONG=1 runs NUTS afresh.
"""

import json
import re
import zlib
from pathlib import Path

import arviz as az
import numpy as np
import pytest

from .zoo import LONG

FOLDER = Path(__file__).with_name("nuts_summaries")
LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)


def _elements(variable):
    """(element, chain, draw)."""
    values = variable.transpose(..., "chain", "draw").to_numpy()
    return values.reshape(-1, *values.shape[-2:]).astype(float)


def _share(draws, cut):
    """The share of the draws up to `cut`, and its effective sample size."""
    below = 1.0 * (draws <= cut)
    return below.mean(), float(az.ess(below, method="mean")) if below.std() else below.size


def summarise(variable):
    """Rows of (element, cut, share, effective sample size), with the cuts at the element's quantiles."""
    rows = []
    for element, draws in enumerate(_elements(variable)):
        for cut in sorted({float(f"{cut:.5g}") for cut in np.quantile(draws, LEVELS)}):
            share, size = _share(draws, cut)
            # A discrete or constant element has quantiles beyond which too few draws lie for a z test.
            if 0.05 < share < 0.95 and draws.std() > 1e-12:
                rows.append((element, cut, round(share, 5), round(size)))
    return rows


def largest_z(posterior, summaries):
    """For each variable, the largest difference of two samplers' shares, in Monte Carlo standard errors."""
    scores = {}
    for name, rows in summaries.items():
        elements = _elements(posterior[name])
        for element, cut, their_share, their_size in rows:
            share, size = _share(elements[element], cut)
            assert min(size, their_size) > 100, f"{name}: effective sample sizes {size:.0f} and {their_size}"
            variance = share * (1 - share) / size + their_share * (1 - their_share) / their_size
            scores[name] = max(scores.get(name, 0.0), abs(share - their_share) / np.sqrt(variance))
    print(f"{sum(map(len, summaries.values()))} tests, largest |z| {max(scores.values()):.2f}")
    return scores


def log_densities(model):
    """At three points that depend only on the variables' names and shapes. Nothing is compiled."""
    logp, shapes = model.compile_logp(mode="FAST_COMPILE"), model.eval_rv_shapes()
    points = [{}, {}, {}]
    for variable in model.free_RVs:
        value, rng = model.rvs_to_values[variable], np.random.default_rng(zlib.crc32(variable.name.encode()))
        for point in points:
            numbers = rng.normal(0, 0.5, shapes[value.name])
            point[value.name] = (numbers > 0).astype(value.dtype) if "int" in value.dtype else numbers
    return [float(logp(point)) for point in points]


def _path(case):
    return FOLDER / (re.sub(r"\W+", "_", case) + ".json")


def stored_summaries(case, model):
    path, advice = _path(case), "Run the test once with --store-nuts, and commit the file that it writes."
    assert path.exists(), f"{path.name} is missing. {advice}"
    summaries = json.loads(path.read_text("utf-8"))
    stored = pytest.approx(summaries.pop("log densities"), rel=1e-9)
    assert log_densities(model) == stored, f"The log density has changed since {path.name} was made. {advice}"
    return summaries


def nuts_summaries(config, case, model, sample):
    """The summaries of `model` under NUTS. `sample()` runs NUTS, and returns the variables to compare."""
    storing = config.getoption("store_nuts")
    if not (LONG or storing):
        return stored_summaries(case, model)
    summaries = {name: rows for name, variable in sample().items() if (rows := summarise(variable))}
    if storing:
        entries = {"log densities": log_densities(model), **summaries}
        lines = [f"{json.dumps(name)}: {json.dumps(rows)}" for name, rows in entries.items()]
        _path(case).write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    return summaries
