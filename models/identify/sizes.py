"""Refuse horizons and searches that could not end in reasonable time."""

from ..checks import check_count

_LONGEST_HORIZON = 10_000
_MOST_STEPS = 2 * 10**9  # Over all draws and dates: ten minutes in the smallest VAR.
_MOST_ROTATIONS = 10**7


def checked_horizon(value: int, argument: str, least: int) -> int:
    check_count(value, argument, least)
    if value > _LONGEST_HORIZON:
        raise ValueError(
            f"{argument} must be at most {_LONGEST_HORIZON:,}, got {value:,}. It counts periods of the data."
        )
    return int(value)


def check_steps(draws: int, dates: int, horizon: int) -> None:
    """For a recursion that each draw runs at each date."""
    if draws * dates * horizon > _MOST_STEPS:
        raise ValueError(
            f"A horizon of {horizon:,} for {draws:,} draws at {dates:,} dates would take too long. Ask for "
            "fewer dates or a shorter horizon, or thin the draws."
        )


def check_rotations(rotations: int) -> None:
    check_count(rotations, "rotations", 1)
    if rotations > _MOST_ROTATIONS:
        raise ValueError(
            f"rotations must be at most {_MOST_ROTATIONS:,}, got {rotations:,}. Every draw tries that many."
        )
