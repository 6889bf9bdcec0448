"""Tell from the arguments what is to be sparsified."""

import pymc as pm

from ..models.compat import Result
from ..models.forms import Conjugate
from ..models.kinds import Table
from ..models.results.fit import Fit
from ..models.results.own_fit import OwnFit
from ..models.results.reading import find_reader
from .builder import BuilderTarget
from .components import ComponentTarget
from .conjugate import ConjugateTarget
from .group import get_posterior
from .target import Target
from .user_model import MatrixTarget, Sigma


def target_of(
    idata: Result, method: str, var_name: str | None, X: Table, sigma: Sigma, model: pm.Model | None
) -> Target:
    get_posterior(idata)
    if var_name is not None and X is not None:
        return MatrixTarget(idata, var_name, X, sigma, model)
    reader = find_reader(idata) if X is None else None
    if isinstance(reader, OwnFit):
        _refuse_own_regression(sigma, model)
        return ComponentTarget(reader, var_name)
    if isinstance(reader, Fit) and var_name is None:
        _refuse_own_regression(sigma, model)
        return ConjugateTarget(reader) if isinstance(reader.form, Conjugate) else BuilderTarget(reader)
    raise ValueError(
        f"For a regression of your own, give both var_name and X, as in {method}(idata, var_name='beta', "
        "X=X). For a shrinkzoo model give neither, and pass the output of pm.sample through "
        "models.as_result first."
    )


def _refuse_own_regression(sigma: Sigma, model: pm.Model | None) -> None:
    if sigma is not None:
        raise ValueError("sigma goes with var_name and X. A shrinkzoo result holds its own variances.")
    if model is not None:
        raise ValueError("model goes with var_name and X. A shrinkzoo result describes its own model.")
