"""The restrictions of `Signs`, checked and in the order of the search."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..notices import IdentificationWarning, warn
from ..predict.arguments import choose
from ..predict.identification import Shock
from .narratives import SIGNS, Narrative
from .sizes import checked_horizon

Horizons: TypeAlias = int | Iterable[int]


class Sign(NamedTuple):
    shock: str
    variable: str
    sign: str
    horizons: tuple[int, ...]

    def __str__(self) -> str:
        span = " to ".join(map(str, sorted({self.horizons[0], self.horizons[-1]})))
        return f"{self.shock!r} on {self.variable!r} {self.sign!r} at horizon {span}"


class ZeroResponse(NamedTuple):
    shock: str
    variable: str
    in_long_run: bool


class Pattern(NamedTuple):
    names: list[str]
    """Of the shocks, as the user gave them."""
    searched: list[str]
    """The same, those with most zeros first. The signs and zeros are in this order."""
    signs: list[Sign]
    zeros: list[ZeroResponse]
    cumulative: list[str]
    narratives: list[Narrative]

    @property
    def horizon(self) -> int:
        """The last with a sign."""
        return max(own.horizons[-1] for own in self.signs)

    def check(self, variables: tuple[str, ...]) -> None:
        """Refuse what no VAR of these variables can meet."""
        named = [
            *(own.variable for own in self.signs),
            *(own.variable for own in self.zeros),
            *self.cumulative,
        ]
        choose(list(dict.fromkeys(named)), variables, "Signs")
        if len(self.names) > len(variables):
            raise ValueError(
                f"Signs names {len(self.names)} shocks, but the VAR has {len(variables)} errors."
            )
        for j, shock in enumerate(self.searched):
            if (count := sum(zero.shock == shock for zero in self.zeros)) > (most := len(variables) - 1 - j):
                raise ValueError(
                    f"The shock {shock!r} has {count} zeros, but {len(variables)} variables leave room for "
                    f"{most}{f' beside those of {self.searched[:j]}' * bool(j)}."
                )
        for one, other in combinations(self.names, 2):
            if not self._are_distinct(one, other):
                warn(
                    IdentificationWarning,
                    f"Nothing tells the shocks {one!r} and {other!r} apart: one shock could meet the "
                    "restrictions of both. Give them opposite signs on one variable and the same on another.",
                )

    def shocks(self, variables: tuple[str, ...]) -> list[Shock]:
        """A unit of each is that of its first variable with a sign on impact."""
        first = {own.shock: own for own in reversed(self.signs) if 0 in own.horizons}
        return [
            Shock(name, variables.index(own.variable), SIGNS[own.sign])
            if (own := first.get(name))
            else Shock(name, None)
            for name in self.names
        ]

    def _are_distinct(self, *pair: str) -> bool:
        one, other = (
            {(own.variable, h): own.sign for own in self.signs if own.shock == shock for h in own.horizons}
            for shock in pair
        )
        agree = {one[key] == other[key] for key in one.keys() & other.keys()}
        zeros = [{own[1:] for own in self.zeros if own.shock == shock} for shock in pair]
        return len(agree) == 2 or zeros[0] != zeros[1] or any(own.shock in pair for own in self.narratives)


def read_pattern(
    restrictions: object,
    horizons: Horizons,
    cumulative: str | Sequence[str],
    long_run: object,
    narratives: Any,
) -> Pattern:
    if not (
        isinstance(restrictions, Mapping)
        and restrictions
        and all(isinstance(name, str) and isinstance(own, Mapping) for name, own in restrictions.items())
    ):
        raise TypeError(f"restrictions must be like {{'policy': {{'rate': '+'}}}}, got {restrictions!r}.")
    names, signs, zeros, usual = list(restrictions), [], [], _horizons(horizons)
    for shock, effects in restrictions.items():
        for variable, effect in effects.items():
            for sign, own in _effect(effect, usual, f"{shock!r} on {variable!r}").items():
                if sign == "0":
                    zeros.append(ZeroResponse(shock, str(variable), False))
                else:
                    signs.append(Sign(shock, str(variable), sign, own))
        if not any(own.shock == shock for own in signs):
            raise ValueError(
                f"The shock {shock!r} needs at least one '+' or '-', to tell it from its negative."
            )
    if not isinstance(long_run := {} if long_run is None else long_run, Mapping):
        raise TypeError(f"long_run must be like {{'demand': 'gdp_growth'}}, got {long_run!r}.")
    for shock, variables in long_run.items():
        choose([shock], names, "long_run")
        zeros += [ZeroResponse(shock, variable, True) for variable in dict.fromkeys(_names(variables))]
    narratives = list(narratives) if isinstance(narratives, list | tuple) else [narratives]
    for narrative in narratives:
        if not isinstance(narrative, Narrative):
            raise TypeError(f"narratives must be models.Narrative(...) or a list of them, got {narrative!r}.")
        choose([narrative.shock], names, "A narrative")
    searched = sorted(names, key=lambda shock: -sum(zero.shock == shock for zero in zeros))
    signs.sort(key=lambda own: searched.index(own.shock))
    zeros.sort(key=lambda own: searched.index(own.shock))
    return Pattern(names, searched, signs, zeros, _names(cumulative), narratives)


def _names(given: str | Sequence[str]) -> list[str]:
    return [str(name) for name in ([given] if np.isscalar(given) else given)]


def _horizons(given: Horizons) -> tuple[int, ...]:
    listed = given if np.iterable(given) else [given]
    horizons = {checked_horizon(horizon, "Each of horizons", 0) for horizon in listed}
    if not horizons:
        raise ValueError("horizons is empty. 0 is the impact.")
    return tuple(sorted(horizons))


def _effect(effect: object, usual: tuple[int, ...], subject: str) -> dict[str, tuple[int, ...]]:
    """The horizons of each sign."""
    if isinstance(effect, str):
        effect = {effect: 0 if effect == "0" else usual}
    if not isinstance(effect, Mapping) or not effect or not set(effect) <= {*SIGNS, "0"}:
        raise ValueError(f"The effect of {subject} must be '+', '-' or '0', or map those to horizons.")
    found = {sign: _horizons(own) for sign, own in effect.items()}
    if found.get("0", (0,)) != (0,):
        raise ValueError(f"The effect of {subject} can be zero only on impact, or through long_run=.")
    for (one, ours), (other, theirs) in combinations(found.items(), 2):
        if both := set(ours) & set(theirs):
            raise ValueError(
                f"The effect of {subject} cannot be {one!r} and {other!r} at horizon {min(both)}."
            )
    return found
