"""What is known of the shocks at some dates (Antolin-Diaz and Rubio-Ramirez 2018)."""

from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..data.design import Design, Floats
from ..periods import describe, matches
from ..predict.arguments import choose
from ..predict.draws import Draws
from ..predict.moments import loadings_of
from .dynamics import errors_at

SIGNS = {"+": 1.0, "-": -1.0}

_FRESH = 2000  # Sets of shocks from which the chance of a narrative is estimated.
_CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class Narrative:
    """A statement on one shock in history, for ``Signs(narratives=)``.

    Parameters
    ----------
    shock
        One of those in `Signs`.
    time
        A date, a period such as ``"1979Q4"``, or a slice.
    sign
        ``"+"`` or ``"-"``: that of the shock at each of those dates.
    variable
        The shock is the main cause of this variable's unexpected change over those dates.
    exceeds
        Its absolute contribution exceeds that of ``"each"`` other shock, or their ``"sum"``.

    Examples
    --------
    >>> volcker = models.Narrative("policy", "1979-10", sign="+", variable="fedfunds", exceeds="sum")
    >>> models.Signs({"policy": {"fedfunds": "+", "gdpdef": "-"}}, range(6), narratives=volcker)
    """

    shock: str
    time: Any
    _: KW_ONLY
    sign: str | None = None
    variable: str | None = None
    exceeds: str = "each"

    def __post_init__(self) -> None:
        if self.time is None or np.ndim(self.time) or getattr(self.time, "step", None):
            raise TypeError(
                f"time must be a date, a period or a slice of consecutive dates, got {self.time!r}. Give "
                "each episode a Narrative of its own."
            )
        if self.sign not in (None, *SIGNS):
            raise ValueError(f"sign must be '+', '-' or None, got {self.sign!r}.")
        if self.exceeds not in ("each", "sum"):
            raise ValueError(f"exceeds must be 'each' or 'sum', got {self.exceeds!r}.")
        if self.variable is None and (self.sign is None or self.exceeds != "each"):
            raise ValueError("A narrative needs a sign, or a variable in which the shock exceeds the others.")


class _Claim(NamedTuple):
    """A narrative's sign, or else its contribution."""

    label: str
    shock: int
    dates: list[int]
    sign: float = 0.0
    variable: int = -1
    exceeds: str = ""

    def holds(self, shocks: Floats, effects: Floats | None) -> Any:
        """(n or 1, sets), for shocks (width, n or 1, dates, sets) and their effects (M, n, dates)."""
        if effects is None:
            return (self.sign * shocks[self.shock] > 0).all(axis=1)
        sizes = np.abs(effects[:, :, None] @ shocks)[:, :, 0]
        own = sizes[self.shock]
        return 2 * own > sizes.sum(axis=0) if self.exceeds == "sum" else own >= sizes.max(axis=0)


def _positions(design: Design, time: Any) -> list[int]:
    start, stop = (time.start, time.stop) if isinstance(time, slice) else (time, time)
    last = len(design.time) - 1
    found = [[edge] if end is None else matches(design.time, end) for end, edge in ((start, 0), (stop, last))]
    if not all(map(len, found)) or found[0][0] > found[-1][-1]:
        raise ValueError(
            f"A narrative's time={time!r} must lie in the fitted dates, {describe(design.time, 0)} to "
            f"{describe(design.time, -1)}."
        )
    return list(range(found[0][0], found[-1][-1] + 1))


def _claims(design: Design, narratives: list[Narrative], shocks: list[str]) -> list[_Claim]:
    claims = []
    for own in narratives:
        dates, shock = _positions(design, own.time), shocks.index(own.shock)
        when = " to ".join(describe(design.time, end) for end in sorted({dates[0], dates[-1]}))
        if own.sign:
            claims.append(_Claim(f"{own.shock!r} is {own.sign!r} at {when}", shock, dates, SIGNS[own.sign]))
        if own.variable is not None:
            (i,) = choose([own.variable], design.variables, "A narrative")
            label = f"{own.shock!r} is the main cause of {own.variable!r} at {when}"
            claims.append(_Claim(label, shock, dates, variable=i, exceeds=own.exceeds))
    for one, other in combinations(claims, 2):
        if one.shock == other.shock:
            opposed = one.sign * other.sign < 0 and bool(set(one.dates) & set(other.dates))
        else:
            opposed = one.variable == other.variable >= 0 and one.dates == other.dates
        if opposed:
            raise ValueError(f"These narratives contradict each other: {one.label}; {other.label}.")
    return claims


class History:
    """The narratives of one search, and what each posterior draw says of their dates."""

    def __init__(self, draws: Draws, narratives: list[Narrative], shocks: list[str], seed: Any) -> None:
        self.claims, size = _claims(draws.design, narratives, shocks), len(draws.design.variables)
        self.dates = sorted({t for claim in self.claims for t in claim.dates})
        self.needs_all_shocks = any(claim.exceeds for claim in self.claims)
        self.fresh = np.random.default_rng(seed).standard_normal((size, 1, len(self.dates), _FRESH))
        # Errors, and the effects of errors on each claim's variable at its last date, in the user's units.
        self.errors = np.empty((draws.count, len(self.dates), size))
        self.loadings = [np.empty((draws.count, len(claim.dates), size)) for claim in self.claims]
        for block in draws.blocks() if self.claims else ():
            systems = dict(block.each(self.dates))
            for k, (position, system) in enumerate(systems.items()):
                self.errors[block.rows, k] = errors_at(block, system, position)
            for claim, loadings in zip(self.claims, self.loadings, strict=True):
                weights = np.zeros((len(claim.dates), 1, size))
                weights[-1, 0, claim.variable] = 1.0
                found = loadings_of([systems[t] for t in claim.dates], draws.lag_columns, weights)
                loadings[block.rows] = np.concatenate(found[::-1], axis=1)

    def weights(self, rows: Any, roots: Floats, columns: Floats) -> tuple[Floats, Any]:
        """Of candidates with those draws, and factors and rotations (n, dates, M, .) at the `dates`.

        One that meets the narratives has one over the chance that fresh shocks would. Also returns which
        claims hold, (claims, n).
        """
        white = np.linalg.solve(roots, self.errors[rows][..., None])
        shocks, impacts = np.moveaxis(columns.mT @ white, 2, 0), roots @ columns
        places = [np.searchsorted(self.dates, claim.dates) for claim in self.claims]
        effects = [
            np.einsum("ntm,ntmk->knt", loadings[rows], impacts[:, at]) if claim.exceeds else None
            for claim, loadings, at in zip(self.claims, self.loadings, places, strict=True)
        ]
        parts = list(zip(self.claims, places, effects, strict=True))
        holds = np.array([claim.holds(shocks[:, :, at], own)[:, 0] for claim, at, own in parts])
        weights, kept = np.where(holds.all(axis=0), 1.0, 0.0), np.flatnonzero(holds.all(axis=0))
        step = max(1, _CHUNK // (_FRESH * len(self.fresh)))
        for some in np.split(kept, range(step, len(kept), step)):
            for episode in _episodes(self.claims):
                met = np.ones((len(some), _FRESH), bool)
                for claim, at, own in (parts[k] for k in episode):
                    met &= claim.holds(self.fresh[:, :, at], None if own is None else own[:, some])
                # The actual shocks count as one more set, which makes the inverse all but unbiased.
                weights[some] *= (_FRESH + 1) / (met.sum(axis=1) + 1)
        return weights, holds


def _episodes(claims: list[_Claim]) -> list[list[int]]:
    """Groups that share no date, and so are independent. The chance of signs alone is the same for all."""
    episodes: list[list[int]] = []
    end = -1
    for k in sorted(range(len(claims)), key=lambda k: claims[k].dates[0]):
        if claims[k].dates[0] > end:
            episodes.append([])
        episodes[-1].append(k)
        end = max(end, claims[k].dates[-1])
    return [episode for episode in episodes if any(claims[k].exceeds for k in episode)]
