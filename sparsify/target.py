"""What a rule can be applied to, and how the sparse draws are stored."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import xarray as xr

from ..models.compat import Result
from ..models.kinds import Floats, Rng
from ..models.results.reader import CoefficientSet
from .absorbing import with_absorbers
from .checks import non_negative
from .group import made_consistent, set_sparse
from .loss import Loss
from .rule import Rule
from .threshold import Threshold


class Sparsified(NamedTuple):
    sparse: xr.Dataset
    written: list[str]
    earlier: xr.Dataset  # The variables of earlier calls that still hold.
    loss: Loss


class Target(ABC):
    """A builder's coefficients, the components of a user's model, or a variable that multiplies a matrix."""

    idata: Result
    coefficients: Sequence[CoefficientSet] = ()
    """The sets to be sparsified, if the result describes them."""
    has_breaks = False
    """Whether the model has paths that are cut into steps."""
    lagwise: ClassVar[bool] = False
    """The default of that option of `savs`."""
    title: ClassVar[str]
    """How a refusal names the target."""

    @abstractmethod
    def sparsify(self, rule: Rule, cores: int, *, median: bool = False, rng: Rng | None = None) -> Sparsified:
        """With `rng`, the error variance is redrawn."""

    def is_weighted(self, asked: bool | None) -> bool:
        """The option `weighted` of `savs`, with its default filled in."""
        return asked is None or asked

    def penalty_factors(self, lagwise: bool) -> Floats | float:
        """What multiplies the penalty of `savs` on each constant part."""
        self.refuse(lagwise=lagwise)
        return 1.0

    def remedy(self, rule: Threshold) -> str:
        """What lowers a large loss of `savs`, given the options that are in use."""
        unused = self.unused_options(rule)
        change = f"Pass {' and '.join(unused)}, or divide" if unused else "Divide"
        return f"{change} penalty by 10. If the columns of X are not standardised, fit again with them so."

    def unused_options(self, rule: Threshold) -> list[str]:
        return [] if rule.converge else ["converge=True"]

    def refuse(self, **flags: bool) -> None:
        for name, flag in flags.items():
            if flag:
                raise ValueError(
                    f"{name}=True is for shrinkzoo's own models, and cannot go with {self.title}."
                )

    def checked_step_cost(self, step_cost: float | None) -> float | None:
        if step_cost is None:
            return None
        if not self.has_breaks:
            raise ValueError("step_cost has no effect on a model without increments=.")
        return non_negative(step_cost, "step_cost")

    def store(self, found: Sparsified, method: str, settings: Mapping[str, object]) -> None:
        """As ``posterior_sparse``, with the settings and the loss among its attributes."""
        sparse, written, earlier, loss = found
        sparse.attrs = {f"{method}_{name}": value for name, value in settings.items() if value is not None}
        sparse = sparse.assign(earlier).assign_attrs(earlier.attrs | loss.attributes(method))
        names = [*written, *map(str, earlier)]
        sparse, adjusted = with_absorbers(self.idata, sparse, names)
        sparse = made_consistent(self.idata, sparse, [*names, *adjusted])
        set_sparse(self.idata, sparse.assign_attrs(sparsified=json.dumps(names)))
