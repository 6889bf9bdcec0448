"""A prior as the Gibbs sampler sees it, and what it may know about its coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

from ..kinds import Compiled, Flags, Floats, Integers


@dataclass(frozen=True)
class PriorKernel:
    """A scale mixture of normals, as the sampler sees it.

    ``hyper`` is a vector and ``local`` has a row for each coefficient. Both hold the variables in the order
    in which `Prior.build` made them, unconstrained as in PyMC, so densities include the Jacobian. An
    indicator is the last local parameter, 0 or 1. The functions are decorated with `compiled`.

    Attributes
    ----------
    draw
        ``draw(rng, constants, hyper, local)`` fills ``local`` from the prior.
    density
        ``density(constants, hyper, local, out)`` writes each row's log density, and returns the
        hyperparameters'. Terms that depend on neither may be left out.
    link
        ``link(constants, hyper, local, feature, out)`` writes each coefficient's log variance.
    constants
        Numbers that the functions need.
    global_powers
        For each hyperparameter, the slope of the log variance in it if it is a scale, and 0 otherwise.
        The local parameters' density must not depend on a scale.
    local_power
        The slope of the log variance in the first local parameter.
    linear
        False if the log variance is not linear in those two but only a function of their weighted sum.
    """

    draw: Compiled
    density: Compiled
    link: Compiled
    constants: tuple[float, ...] = ()
    global_powers: tuple[float, ...] = ()
    local_power: float = 1.0
    linear: bool = True


@dataclass(frozen=True)
class Terms:
    """What a prior may know about its coefficients. Outside the builders, only their shape is known."""

    shape: tuple[int, ...]
    lag: Integers | None = None  # -1 for a term that is no lag; None outside a VAR.
    sampling_variance: Callable[[], Floats] | None = None
    own: Flags | None = None  # In a VAR, whether each is a lag of its equation's variable.
    spread_ratio: Callable[[], Floats] | None = None  # Of the residuals of its equation and of its variable.
