"""The regression in which a component of a user's model stands, as the result describes it."""

import numpy as np
import xarray as xr

from ..models.kinds import Floats, Integers, Rows
from ..models.results.description import DESCRIPTION, get_description
from ..models.results.labels import select
from ..models.results.own_fit import ComponentCoefficients
from ..models.results.pooling import pooled


class ComponentDesign:
    """R observations of K coefficients in S draws, weighted by their Fisher information."""

    def __init__(self, component: ComponentCoefficients, posterior: xr.Dataset) -> None:
        self.component, dims = component, component.dims
        name, row = component.path, f"{component.path}_row"
        if absent := [key for key in (name, f"{name}_weights", *component.parts) if key not in posterior]:
            raise ValueError(f"The posterior lacks {absent}. Pass the result of models.sample unchanged.")
        constant = get_description(component.idata)
        for dim in (*component.about.dims, row):
            # Each group must have all labels of the other. The draws keep their order.
            select(posterior, dim, constant.get_index(dim), "posterior")
            constant = select(constant, dim, posterior.get_index(dim), DESCRIPTION)
        self.weights, regressors = pooled(posterior[f"{name}_weights"], row), f"{name}_regressors"
        shape = (self.weights.shape[1], len(component.labels(posterior)))
        if regressors in posterior:
            self.x = pooled(posterior[regressors], row, *dims).reshape(len(self.weights), *shape)
        else:
            self.x = constant[regressors].transpose(row, *dims).to_numpy().reshape(shape)
        self.date = constant[f"{name}_date"].to_numpy() if component.time else np.zeros(shape[0], int)
        self.observation: Integers | None = None
        """The number of each row among all of the model's. A result of an earlier release lacks it."""
        if f"{name}_observation" in constant:
            self.observation = constant[f"{name}_observation"].to_numpy()

    @property
    def is_averaged(self) -> bool:
        """Whether the regressors differ between draws, and were too many to keep."""
        return self.component.about.regressors == "varying" and self.x.ndim == 2

    def x_in(self, draws: Rows) -> Floats:
        return self.x[draws] if self.x.ndim == 3 else self.x

    def fitted(self, paths: Floats, draws: Rows) -> Floats:
        """(draws, R), from the coefficients (S, dates or 1, K)."""
        return (self.x_in(draws) * paths[draws][:, self.date]).sum(axis=2)
