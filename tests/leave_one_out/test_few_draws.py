import numpy as np
import pytest

from shrinkzoo import models
from support.fits import fit, pointwise, short_runs, small_data


@pytest.mark.slow
@short_runs
@pytest.mark.parametrize("builder", [models.var, models.conjugate_var])
def test_too_few_draws_are_refused_and_the_fewest_are_scored(builder):
    prior = models.Minnesota(hierarchical=builder is models.conjugate_var)
    enough = fit(builder(small_data(size=2), 1, prior=prior), chains=1, draws=25)
    assert np.isfinite(pointwise(models.loo(enough, refit=False))).all()
    assert np.isfinite(models.loo_pit(enough, random_seed=0)).all()
    few = enough.isel(draw=slice(24))
    for function in (models.loo, models.loo_pit):
        with pytest.raises(ValueError, match=r"needs more draws: the result has 24 .* at least 25"):
            function(few)
    with pytest.raises(ValueError, match="needs more draws: the result 'short' has 24"):
        models.compare({"long": enough, "short": few})
