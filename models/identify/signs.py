"""Shocks that are known by the signs of their effects."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from ..predict.draws import Draws
from ..predict.identification import Identification, Identifier
from .narratives import Narrative
from .pattern import Horizons, Pattern, read_pattern
from .search import Search
from .sizes import check_rotations


@dataclass(frozen=True, eq=False)
class Signs(Identification):
    """Shocks that meet restrictions on signs, zeros and history (Arias, Rubio-Ramirez and Waggoner 2018).

    Every posterior draw tries as many uniform rotations, and all that pass are kept, with the importance
    weights of any zeros and narratives. Answers are resampled from those. Their attributes have the
    ``acceptance_rate`` and ``effective_draws``, the effective number of posterior draws among them. Where the
    parameters change over time, each date has a search of its own.

    Parameters
    ----------
    restrictions
        For each shock, by the name that you give it, its effects on some variables: ``"+"``, ``"-"``, or
        ``"0"`` for none on impact. A mapping such as ``{"0": 0, "-": range(6, 12)}`` gives one variable
        horizons of its own. Shocks that are not named stay unidentified.
    horizons
        At which the signs hold: one, or several such as ``range(6)``. 0 is the impact.
    cumulative
        Variables whose signs are those of their summed responses, as for the level of one in differences.
    long_run
        For some shocks, the variables on whose sum they have no lasting effect.
    narratives
        A `Narrative`, or a list of them.
    rotations
        The most that a draw tries. The search ends sooner once enough have passed.

    Examples
    --------
    >>> policy = models.Signs({"policy": {"rate": "+", "prices": "-", "output": "0"}}, horizons=range(6))
    >>> models.impulse_responses(idata, 60, identification=policy, random_seed=1)
    """

    restrictions: Mapping[str, Mapping[str, str | Mapping[str, Horizons]]]
    horizons: Horizons = 0
    _: KW_ONLY
    cumulative: str | Sequence[str] = ()
    long_run: Mapping[str, str | Sequence[str]] | None = None
    narratives: Narrative | Sequence[Narrative] = ()
    rotations: int = 10_000

    def __post_init__(self) -> None:
        check_rotations(self.rotations)
        self._pattern()

    def _pattern(self) -> Pattern:
        return read_pattern(self.restrictions, self.horizons, self.cumulative, self.long_run, self.narratives)

    def _identifier(self, draws: Draws, seed: int) -> Identifier:
        return Search(draws, self._pattern(), self.rotations, seed)
