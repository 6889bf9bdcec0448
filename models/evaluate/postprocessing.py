"""Apply post-processors, and recognise them by what they make of a few stored draws."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..compat import Result, get_group, group_names, groups_of, make_result
from .notices import recorded
from .traits import Traits, exact, optional, setting, sketch

PostProcessor = Callable[[Result], Result | xr.Dataset | None]

_PROBE_BYTES = 2_000_000


def postprocessed(idata: Result, name: str, function: PostProcessor) -> Result:
    """Apply a post-processor to a container of its own, so that none sees another's work."""
    groups = {group: dataset.copy() for group, dataset in groups_of(idata).items()}
    groups.pop("posterior_sparse", None)
    own = make_result(groups)
    returned = function(own)
    own = own if returned is None else returned
    if isinstance(own, xr.Dataset):
        return make_result(groups | {"posterior_sparse": own})
    if "posterior_sparse" not in group_names(own):
        raise ValueError(f"postprocess[{name!r}] must add the group posterior_sparse, or return a Dataset.")
    return own


class Probe(NamedTuple):
    """A fit thinned to a few draws. Stored, it gives a post-processor the same input on every machine."""

    groups: dict[str, xr.Dataset]
    size: tuple[int, int]
    """The chains and draws of the whole fit."""
    traits: dict[str, Traits]
    """Of what each post-processor made of it."""

    @classmethod
    def of(cls, idata: Result, postprocess: Mapping[str, PostProcessor]) -> "Probe":
        groups = groups_of(idata)
        chains, draws = groups["posterior"].sizes["chain"], groups["posterior"].sizes["draw"]
        drawn = [values for own in groups.values() for values in own.values() if "draw" in values.dims]
        room = max(2, _PROBE_BYTES * chains * draws // sum(values.nbytes for values in drawn))
        kept = min(chains, room // 2)
        probe = cls(_resized(groups, kept, min(draws, room // kept)), (chains, draws), {})
        return probe._replace(traits={name: probe.apply(name, own) for name, own in postprocess.items()})

    def apply(self, name: str, function: PostProcessor) -> Traits:
        """The traits of a post-processor's output, or none if it fails."""
        posterior = self.groups["posterior"]
        # One that picks draws by their position may need as many as the fit had.
        for size in dict.fromkeys([(posterior.sizes["chain"], posterior.sizes["draw"]), self.size]):
            try:
                with recorded():
                    idata = postprocessed(make_result(_resized(self.groups, *size)), name, function)
            except Warning:  # Raised by the user's filters, which may be others in the next run.
                break
            except Exception:
                continue
            if all((sparse := get_group(idata, "posterior_sparse")).sizes.values()):
                return _traits(sparse, posterior)
        return {}


def _resized(groups: Mapping[str, xr.Dataset], chains: int, draws: int) -> dict[str, xr.Dataset]:
    """A copy with evenly spaced draws, which repeat if there are too few."""
    resized = {}
    for name, group in groups.items():
        for dim, count in {"chain": chains, "draw": draws}.items():
            if group.sizes.get(dim, count) != count:
                positions = np.arange(count) * group.sizes[dim] // count
                group = group.isel({dim: positions}).assign_coords({dim: np.arange(count)})
        resized[name] = group.copy(deep=True).load()
    return resized


def _traits(sparse: xr.Dataset, posterior: xr.Dataset) -> Traits:
    """All but the number of draws are optional, since a later release may record more."""
    traits = {"number of draws": exact([sparse.sizes.get(dim, 1) for dim in ("chain", "draw")])}
    for name, values in sparse.items():
        if values.dtype.kind in "biuf":
            ordered = values.transpose(*sorted(map(str, values.dims))).to_numpy()
            traits[str(name)] = optional(sketch(ordered.ravel()))
    # A small change of a penalty may leave so few draws as they were, but sparsify notes its settings.
    for name, value in sparse.attrs.items():
        if isinstance(value, Real) and name not in posterior.attrs and "_loss" not in name:
            traits[name] = optional(setting(value))
    return traits
