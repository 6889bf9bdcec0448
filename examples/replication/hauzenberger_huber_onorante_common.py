"""The methods that both studies of Hauzenberger, Huber and Onorante (2021) compare.

The penalty on coefficients is lambda, and the precision gets lambda / 10, with kappa = 1: the only value that
the paper names. SSVS is the reduced-form VAR under that prior.
"""

from functools import partial

from shrinkzoo import models, sparsify

LAGS = 5
PENALTIES = (0.01, 0.1, 0.5, 1)
TIGHTNESS = (0.01, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.75, 1, 2, 5)
minnesota = partial(models.conjugate_var, lags=LAGS, prior=models.Minnesota(tightness=TIGHTNESS))


def sparsified(idata, penalty, every=1, converge=False, median=False):
    """The paper's procedure: lag-wise SAVS, and a pass of the graphical lasso at a tenth of the penalty."""
    idata = idata.isel(draw=slice(None, None, every))
    sparsify.savs(idata, penalty=penalty, converge=converge, median=median, cores=1)
    return sparsify.graphical_lasso(idata, penalty=penalty / 10, converge=converge, cores=1)


def ssvs(data, **options):
    """The competitor, which is scaled by least-squares variances.

    Those of orthogonal regressors, 1 / T, stand in where the regressors outnumber the dates, and for the
    covariance terms, whose prior the paper does not give. Nor does it give that of the error variances.
    """
    dates, variables = data.shape[0] - LAGS, data.shape[1]
    orthogonal = models.SSVS(variances=1 / dates)
    return models.var(
        data,
        LAGS,
        form="reduced",
        prior=models.SSVS() if dates > LAGS * variables + 1 else orthogonal,
        covariance_prior=orthogonal,
        volatility=models.ConstantVariance(shape=0.01, rate=0.01),
        **options,
    )
