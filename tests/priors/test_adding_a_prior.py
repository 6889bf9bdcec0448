"""The example of docs/adding-a-prior.md."""

import re

import numpy as np
import pytest

from shrinkzoo import models
from support import ROOT
from support.geweke import THRESHOLD, Experiment, compare

(CODE,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/adding-a-prior.md").read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("jacobian", [True, False])
def test_the_example_is_right_only_with_its_jacobian(jacobian):
    names = {"__name__": "__main__"}
    exec(CODE if jacobian else CODE.replace(") + hyper[0]", ")"), names)
    data = np.random.default_rng(0).standard_normal((11, 3))
    options = {"volatility": models.ConstantVariance(3.0, 2.0), "standardize": False}
    model = models.tvp_regression(data[:, 0], data[:, 1:], prior=names["LogNormalScales"](), **options)
    assert (compare(*Experiment(model).run(400, 4)).z.abs().max() < THRESHOLD) == jacobian
