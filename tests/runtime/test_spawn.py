"""Scripts without a ``__main__`` guard, where processes are spawned as they are on macOS and Windows."""

import subprocess
import sys

import pytest

from support.zoo import long_only

pytestmark = pytest.mark.slow

OPENING = """
import multiprocessing, warnings
multiprocessing.set_start_method("spawn", force=True)
print("script started", flush=True)
import numpy as np, pymc as pm, xarray as xr
from shrinkzoo import models
warnings.simplefilter("ignore")
"""

OWN_MODEL = """
rng = np.random.default_rng(0)
X = rng.normal(size=(40, 2))
with pm.Model():
    beta = models.Horseshoe().create_variable("beta", shape=2)
    pm.StudentT("y", nu=pm.Uniform("nu", 3, 30), mu=X @ beta, observed=X[:, 0] + rng.normal(size=40))
    options = dict(draws=10, tune=30, chains=2, random_seed=1, progressbar=False, nuts={"target_accept": 0.9})
    apart, here = (models.sample(cores=cores, **options)["posterior"] for cores in (2, 1))
assert "NUTS: nu" in apart.attrs["samplers"]
xr.testing.assert_allclose(apart["beta"], here["beta"])
"""

BACKTEST = """
data, short = models.datasets.us_macro(), dict(draws=20, tune=20, thin=1, chains=1)
options = dict(first_origin=data.index[-3], sample_kwargs=short, random_seed=1, progressbar=False)
zoo = {"var": lambda train: models.var(train, 1)}
apart, here = (models.backtest(data, zoo, workers=n, **options) for n in (2, 1))
assert np.isfinite(apart["log_score"]).any()
xr.testing.assert_allclose(apart["log_score"], here["log_score"])
"""

# The step method is larger than a pipe's buffer, so the parent must wait until the child has read it.
STEP = """
values = np.random.default_rng(0).normal(size=(4000, 6))
with models.regression(values[:, 0], values[:, 1:], volatility=models.ConstantVariance()):
    pm.sample(5, tune=5, chains=2, cores=2, step=models.Gibbs(), mp_ctx="spawn", progressbar=False)
"""


def run(code, folder):
    (script := folder / "script.py").write_text(OPENING + code)
    return subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300, check=False)


@pytest.mark.parametrize(
    "code", [pytest.param(OWN_MODEL, id="own model"), pytest.param(BACKTEST, id="backtest", marks=long_only)]
)
def test_the_script_runs_once_and_gives_the_draws_of_one_process(code, tmp_path):
    done = run(code, tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("script started") == 1


@long_only
def test_pymcs_own_processes_stop_with_advice(tmp_path):
    done = run(STEP, tmp_path)
    assert done.returncode == 1
    assert 'under `if __name__ == "__main__":`' in done.stderr
    assert done.stdout.count("script started") <= 3
