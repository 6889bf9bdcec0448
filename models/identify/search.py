"""The search for rotations that meet `Signs`.

A *candidate* is a posterior draw and a seed, a standard normal matrix, which gives a rotation at any date.
All draws try the same number of seeds. To try until one passes would be another prior.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from ..cores import available_cores
from ..forms.system import System
from ..kinds import Flags, Floats, Integers
from ..notices import IdentificationWarning, warn
from ..periods import describe
from ..predict.arguments import check_memory
from ..predict.draws import Batch, Draws
from ..predict.identification import Identifier
from ..weights import effective_number, resampled
from .limits import Frame, frame_of, joined, zero_weights
from .long_run import NO_LONG_RUN, warn_of_unstable
from .narratives import History
from .pattern import Pattern
from .rotations import first_to_pass, which_pass
from .sizes import check_steps

_FIRST, _GROWTH = 8, 6  # The seeds of the first round, and the most that a round multiplies them by.
_ENOUGH = 3  # Effective candidates for each draw.
_FEW, _FEW_SHARE = 100, 0.25  # Effective draws, and their share of a small result.
_PIECE = 2**17  # Candidates that a thread takes at a time.
_NUMBERS = 2**21  # In one array of the candidates' matrices at the narratives' dates.
_RETRIES, _FEWEST_RETRIES = 4, 500  # At another date: times the seeds of the search, and at least.
_DIAGNOSED = 2**19


class _Found(NamedTuple):
    """Candidates that meet all restrictions."""

    draw: Integers
    seed: Integers
    weight: Floats
    counts: Integers
    """(1, 1 + claims): how many met the signs, and how many of those met each narrative."""


class _Outcome(NamedTuple):
    position: int
    tried: int
    unstable: float
    """The share of the draws without a long run, if a zero needs one."""
    signed: int
    """The candidates that meet the signs, of which `holds` counts those that meet each narrative."""
    accepted: int
    effective: float
    holds: Integers


class Search(Identifier):
    searches = True

    def __init__(self, draws: Draws, pattern: Pattern, most: int, seed: int) -> None:
        super().__init__(draws)
        pattern.check(self.variables)
        self.pattern, self.most, self.seed = pattern, int(most), seed
        self.shocks, size = pattern.shocks(self.variables), len(self.variables)
        for_turns, for_seeds, for_history = np.random.SeedSequence(seed).spawn(3)
        self.history = History(draws, pattern.narratives, pattern.searched, for_history)
        self.horizon, width = pattern.horizon, size if self.history.needs_all_shocks else len(self.shocks)
        rows = 3 * size + sum(len(own.horizons) for own in pattern.signs)
        check_steps(draws.count, len(self.history.dates), self.horizon)
        check_memory((2 + len(self.history.dates), draws.count, rows, size), "Thin the draws first.")
        check_memory((3, self.most, width, size), "Lower rotations.")
        normals = np.random.default_rng(for_turns).standard_normal((draws.count, size, size))
        turns, upper = np.linalg.qr(normals)
        self.turns = turns * np.sign(upper.diagonal(axis1=1, axis2=2))[:, None]
        self._rng = np.random.default_rng(for_seeds)
        self._seeds = np.empty((0, width, size))
        self._frames: dict[int, Frame] = {}
        self.outcomes: list[_Outcome] = []

    def seeds(self, count: int) -> Floats:
        """The first so many of one stream."""
        if (more := count - len(self._seeds)) > 0:
            new = self._rng.standard_normal((more, *self._seeds.shape[1:]))
            self._seeds = np.concatenate([self._seeds, new])
        return self._seeds[:count]

    def frame(self, position: int) -> Frame:
        """Of all draws. Those of the narratives' dates are kept."""
        if (key := 0 if self.draws.is_steady else position) in self._frames:
            return self._frames[key]
        parts = [frame_of(self.pattern, b, b.at(position), self.turns[b.rows]) for b in self.draws.batches()]
        frame = joined(parts)
        if self.draws.is_steady or position in self.history.dates:
            self._frames[key] = frame
        return frame

    def select(self, position: int, advance: Callable[[float], None]) -> Draws | None:
        frames = [self.frame(t) for t in (position, *self.history.dates)]
        tried, (draw, seed, weight, counts) = self._in_rounds(frames, advance)
        outcome = _Outcome(
            position,
            tried,
            unstable=float(np.isnan(frames[0].lasting[:, 0, 0]).mean()),
            signed=int(counts[:, 0].sum()),
            accepted=int(np.count_nonzero(weight)),
            effective=effective_number(np.bincount(draw, weight).astype(float)),
            holds=counts[:, 1:].sum(axis=0),
        )
        self.outcomes.append(outcome)
        if not weight.any():
            return None
        order = np.lexsort((seed, draw))
        chosen = order[resampled(weight[order], self.draws.count, self.seed)]
        self.position, self.draw, self.own_seeds = position, draw[chosen], self._seeds[seed[chosen], None]
        frame = frames[0].of(self.draw)
        self.selected = frame.root @ first_to_pass(frame.limits, self.own_seeds)
        return self.draws.taken(self.draw)

    def _in_rounds(self, frames: list[Frame], advance: Callable[[float], None]) -> tuple[int, _Found]:
        """All draws try more seeds until enough candidates pass. Also returns the number of seeds."""
        count, cores = self.draws.count, available_cores()
        found: list[_Found] = []
        tried, goal = 0, min(_FIRST, self.most)
        with ThreadPoolExecutor(cores) as pool:
            while tried < goal:
                search = partial(self._search, frames, tried, self.seeds(goal)[tried:])
                pieces = min(count, cores + count * (goal - tried) // _PIECE)
                for k, own in enumerate(pool.map(search, np.array_split(np.arange(count), pieces)), 1):
                    found.append(own)
                    advance((tried + (goal - tried) * k / pieces) / self.most)
                tried, effective = goal, effective_number(np.concatenate([own.weight for own in found]))
                if (lack := _ENOUGH * count / max(effective, 1)) > 1:
                    goal = min(self.most, int(tried * min(1.2 * lack, _GROWTH)) + 1)
        return tried, _Found(*map(np.concatenate, zip(*found, strict=True)))

    def _search(self, frames: list[Frame], first: int, seeds: Floats, rows: Integers) -> _Found:
        """Some draws try the seeds from number `first`. `frames` are the date's and the narratives'."""
        draw, seed = np.nonzero(which_pass(frames[0].limits.of(rows), seeds[:, : len(self.shocks)]))
        draw, weight, holds = rows[draw], np.ones(len(draw)), np.ones((len(draw), 0), bool)
        if self.history.claims:
            weight, holds = self._narrated(frames[1:], draw, seeds[seed, None])
        counts, kept = np.array([[len(draw), *holds.sum(axis=0)]]), weight > 0
        draw, seed, weight = draw[kept], seed[kept], weight[kept]
        if self.pattern.zeros:
            frame, lags = frames[0].of(draw), self.draws.design.lags
            columns = first_to_pass(frame.limits, seeds[seed, None])
            weight *= zero_weights(self.pattern, frame, columns, lags, frames[0].error_sizes())
            if not np.isfinite(weight).all():
                raise ValueError(
                    "In some draws a shock's zeros are not distinct, as when sparsifying has made a "
                    "variable's impact its lasting effect. Drop one, or use group='posterior'."
                )
        return _Found(draw, first + seed, weight, counts)

    def _narrated(self, frames: list[Frame], draw: Integers, seeds: Floats) -> tuple[Floats, Flags]:
        """`History.weights`, a few candidates at a time, since each has matrices at every date."""
        weight, holds = np.empty(len(draw)), np.empty((len(draw), len(self.history.claims)), bool)
        distinct = {id(frame): frame.limits for frame in frames}
        step = max(1, _NUMBERS // (len(frames) * len(self.variables) ** 2))
        for first in range(0, len(draw), step):
            some = slice(first, first + step)
            rotated = {key: first_to_pass(own.of(draw[some]), seeds[some]) for key, own in distinct.items()}
            columns = np.stack([rotated[id(frame)] for frame in frames], axis=1)
            roots = np.stack([frame.root[draw[some]] for frame in frames], axis=1)
            weight[some], holds[some] = self.history.weights(draw[some], roots, columns)
        return weight, holds

    def impact(self, batch: Batch, system: System, position: int) -> Floats:
        """At another date a draw keeps its seed if that passes, and else takes the first that does."""
        columns = [self.pattern.searched.index(name) for name in self.names]
        if position == self.position or self.draws.is_steady:
            return self.selected[batch.rows][..., columns]
        frame = frame_of(self.pattern, batch, system, self.turns[self.draw[batch.rows]])
        rotation = first_to_pass(frame.limits, self.own_seeds[batch.rows])
        failed = np.isnan(rotation[:, 0, 0])
        tries = min(self.most, max(_FEWEST_RETRIES, _RETRIES * self.outcomes[-1].tried))
        rotation[failed] = first_to_pass(frame.limits.of(failed), self.seeds(tries)[None])
        return frame.root @ rotation[..., columns]

    def report(self) -> dict[str, object]:
        worst, count = min(self.outcomes, key=lambda own: own.effective), self.draws.count
        rate, empty = worst.accepted / (worst.tried * count), sum(not own.accepted for own in self.outcomes)
        if worst.effective < min(_FEW, _FEW_SHARE * count):
            when = f" at {describe(self.draws.design.dates, worst.position)}" * (not self.draws.is_steady)
            message = (
                f"Of {worst.tried * count:,} rotations{when}, {worst.accepted} met the restrictions, which "
                f"leaves {worst.effective:.0f} effective draws. {self._culprit(worst)} Relax that, or raise "
                "rotations."
            )
            if empty == len(self.outcomes):
                raise ValueError(message)
            warn(
                IdentificationWarning,
                message + f" The answers at {empty} dates without any are NaN." * bool(empty),
            )
        least_stable = max(self.outcomes, key=lambda own: own.unstable)
        warn_of_unstable(self.draws, least_stable.position, least_stable.unstable)
        return {"effective_draws": round(worst.effective), "acceptance_rate": rate}

    def _culprit(self, outcome: _Outcome) -> str:
        """The restriction that rejects the largest share of what would pass without it."""
        if outcome.unstable > 0.5:
            return f"In {outcome.unstable:.0%} of the draws the VAR {NO_LONG_RUN}, or do without long_run."
        limits = self.frame(outcome.position).limits
        seeds = self.seeds(min(outcome.tried, 1 + _DIAGNOSED // self.draws.count))[:, : len(self.shocks)]
        passing, start, shares = int(which_pass(limits, seeds).sum()), 0, {}
        for own in self.pattern.signs:
            relaxed = limits.signs.copy()
            relaxed[:, start : start + len(own.horizons)] *= 0.0
            start += len(own.horizons)
            without = int(which_pass(limits._replace(signs=relaxed), seeds).sum())
            shares[f"the sign of {own}"] = (passing + 1) / (without + 1)
        for claim, held in zip(self.history.claims, outcome.holds, strict=True):
            shares[f"the narrative that {claim.label}"] = (held + 1) / (outcome.signed + 1)
        if (share := shares[most := min(shares, key=shares.__getitem__)]) == 1:
            return "No one restriction is at fault: hardly any rotation passes without it either."
        return f"The restriction that rejects most, {1 - share:.1%} of the rest, is {most}."
