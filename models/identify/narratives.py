"""What is known of the shocks at some dates (Antolin-Diaz and Rubio-Ramirez 2018)."""

from dataclasses import KW_ONLY, dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..data.design import Design
from ..forms.system import solve_rows
from ..kinds import Flags, Floats, Integers, Label
from ..periods import describe, positions
from ..predict.arguments import check_memory, choose
from ..predict.draws import Draws
from ..predict.moments import loadings_of
from .dynamics import errors_at

SIGNS = {"+": 1.0, "-": -1.0}

# The chance of a narrative is estimated from batches of simulated shocks, until enough sets have met it.
_BATCH, _MOST_BATCHES, _ENOUGH = 2048, 128, 50
_CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class Narrative:
    """A statement on one shock in history, for ``Signs(narratives=)``.

    Parameters
    ----------
    shock
        One of those in `Signs`.
    time
        A date, a period such as ``"1979Q4"``, or a slice. A date inside one of the data's periods names
        that period.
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
    time: Label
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

    def holds(self, shocks: Floats, effects: Floats | None) -> Flags:
        """(n,), for each candidate's own shocks and their effects, both (width, n, dates)."""
        if effects is None:
            return (self.sign * shocks[self.shock] > 0).all(axis=1)
        return self.is_main_cause((effects * shocks).sum(axis=2))

    def is_main_cause(self, contributions: Floats) -> Flags:
        """The first axis is the shock."""
        sizes = np.abs(contributions)
        own = sizes[self.shock]
        return 2 * own > sizes.sum(axis=0) if self.exceeds == "sum" else own >= sizes.max(axis=0)


def _positions(design: Design, time: Label) -> list[int]:
    start, stop = (time.start, time.stop) if isinstance(time, slice) else (time, time)
    first = 0 if start is None else positions(design.dates, start, "A narrative's time")[0]
    last = len(design.time) - 1 if stop is None else positions(design.dates, stop, "A narrative's time")[-1]
    if first > last:
        raise ValueError(f"A narrative's time={time!r} ends before it starts.")
    return list(range(first, last + 1))


def _claims(design: Design, narratives: list[Narrative], shocks: list[str]) -> list[_Claim]:
    claims = []
    for own in narratives:
        dates, shock = _positions(design, own.time), shocks.index(own.shock)
        when = " to ".join(describe(design.dates, end) for end in sorted({dates[0], dates[-1]}))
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

    def __init__(
        self, draws: Draws, narratives: list[Narrative], shocks: list[str], seed: np.random.SeedSequence
    ) -> None:
        self.claims, size = _claims(draws.design, narratives, shocks), len(draws.design.variables)
        self.dates = sorted({t for claim in self.claims for t in claim.dates})
        self.needs_all_shocks = any(claim.exceeds for claim in self.claims)
        self.seeds = seed.spawn(_MOST_BATCHES)
        self.signs = np.zeros((size, len(draws.design.time)))
        for claim in self.claims:
            if claim.sign:
                self.signs[claim.shock, claim.dates] = claim.sign
        rows = len(self.dates) + sum(len(claim.dates) for claim in self.claims)
        check_memory((draws.count, rows, size), "Thin the draws first.")
        # Errors, and the effects of errors on each claim's variable at its last date, in the user's units.
        self.errors = np.empty((draws.count, len(self.dates), size))
        self.loadings = [np.empty((draws.count, len(claim.dates), size)) for claim in self.claims]
        for batch in draws.batches() if self.claims else ():
            systems = dict(batch.each(self.dates))
            for k, (position, system) in enumerate(systems.items()):
                self.errors[batch.rows, k] = errors_at(batch, system, position)
            for claim, loadings in zip(self.claims, self.loadings, strict=True):
                weights = np.zeros((len(claim.dates), 1, size))
                weights[-1, 0, claim.variable] = 1.0
                found = loadings_of([systems[t] for t in claim.dates], draws.lag_columns, weights)
                loadings[batch.rows] = np.concatenate(found[::-1], axis=1)

    def weights(self, rows: Integers, roots: Floats, columns: Floats) -> tuple[Floats, Flags]:
        """Of candidates with those draws, and factors and rotations (n, dates, M, .) at the `dates`.

        One that meets the narratives has one over the chance that new shocks would. Also returns which
        claims hold, (n, claims).
        """
        white = solve_rows(roots, self.errors[rows][..., None])
        shocks, impacts = np.moveaxis((columns.mT @ white)[..., 0], 2, 0), roots @ columns
        holds, effects = np.empty((len(rows), len(self.claims)), bool), {}
        for k, claim in enumerate(self.claims):
            at = np.searchsorted(self.dates, claim.dates)
            if claim.exceeds:
                effects[k] = np.einsum("ntm,ntmk->knt", self.loadings[k][rows], impacts[:, at])
            holds[:, k] = claim.holds(shocks[:, :, at], effects.get(k))
        kept = holds.all(axis=1)
        weights = kept.astype(float)
        for episode in _episodes(self.claims):
            weights[kept] /= self.chance(
                [self.claims[k] for k in episode], [effects[k][:, kept] for k in episode]
            )
        return weights, holds

    def chance(self, claims: list[_Claim], effects: list[Floats]) -> Floats:
        """(n,), that normal shocks with the narratives' signs meet some claims on their contributions.

        The signs alone have the chance 2^-signs in every candidate, which cancels. So they are imposed on the
        simulated shocks, all of which then count. Each claim has `effects` (M, n, dates).
        """
        first, last = min(own.dates[0] for own in claims), max(own.dates[-1] for own in claims)
        signs, count = self.signs[:, first : last + 1, None], effects[0].shape[1]
        # The actual shocks count as one more set, which makes the inverse all but unbiased.
        met, tried = np.ones(count), np.ones(count)
        step = max(1, _CHUNK // (_BATCH * len(signs)))
        for seed in self.seeds:
            if not len(pending := np.flatnonzero(met <= _ENOUGH)):
                break
            shocks = np.random.default_rng(seed).standard_normal((*signs.shape[:2], _BATCH))
            shocks = np.where(signs, signs * np.abs(shocks), shocks)
            for some in np.split(pending, range(step, len(pending), step)):
                each = [
                    claim.is_main_cause(own[:, some] @ shocks[:, np.subtract(claim.dates, first)])
                    for claim, own in zip(claims, effects, strict=True)
                ]
                met[some] += np.all(each, axis=0).sum(axis=1)
            tried[pending] += _BATCH
        return met / tried


def _episodes(claims: list[_Claim]) -> list[list[int]]:
    """The claims on contributions, in groups that share no date and so are independent."""
    episodes: list[list[int]] = []
    end = -1
    for k in sorted((k for k, own in enumerate(claims) if own.exceeds), key=lambda k: claims[k].dates[0]):
        if claims[k].dates[0] > end:
            episodes.append([])
        episodes[-1].append(k)
        end = max(end, claims[k].dates[-1])
    return episodes
