"""Local scales and hyperparameters, for any prior that supplies a density and a link."""

from typing import Any, NamedTuple

import numpy as np

from ..kinds import Floats, Rng
from . import lanes
from .callbacks import call_density, call_link
from .draws import accept, fill_normal, slice_sampler, uniform_lanes
from .jit import kernel, move, step
from .lanes import WIDTH, copy, load, load_within, splat, store, store_within, total
from .linalg import fill
from .regression import add_column, add_term, slot_of
from .scratch import Work, named_rows
from .state import Data, Priors, Regression, State, value_of


class _Dates(NamedTuple):
    fit: Floats  # Of the slots that a global scale takes along.


class _Slots(NamedTuple):
    hyper: Floats
    log_variance: Floats
    z: Floats
    density: Floats
    spare: Floats


class _Group(NamedTuple):
    """One group's part of the state, and room for a trial value of it. Only that room is padded."""

    info: Any
    constants: Floats
    feature: Floats
    hyper: Floats
    local: Floats
    z: Floats
    log_variance: Floats
    trial_hyper: Floats
    trial_local: Floats
    trial_log_variance: Floats
    trial_z: Floats
    density: Floats
    spare: Floats


@kernel
def _density(group: _Group, hyper: Floats, local: Floats) -> float:
    value = call_density(group.info.density, (group.constants, hyper, local, group.density))
    terms = splat(0.0)
    for j in range(0, len(group.z), WIDTH):
        terms += load_within(group.density, j)
    return value + total(terms)


@kernel
def _link(group: _Group, hyper: Floats, local: Floats, out: Floats) -> None:
    call_link(group.info.link, (group.constants, hyper, local, group.feature, out))


@kernel
def _reset_trial(group: _Group) -> None:
    copy(group.trial_hyper, group.hyper)
    copy(group.trial_local, group.local)


@kernel
def _hold_values(z: Floats, old: Floats, new: Floats, moved: Floats, change: Floats) -> float:
    """Write the z that keep the values under new log variances. Add to `change` that in their log density."""
    changes = splat(0.0)
    for j in range(0, len(z), WIDTH):
        before, after, own = load_within(old, j), load_within(new, j), load_within(z, j)
        fall = lanes.where_less(0.0, lanes.maximum(after - before, before - after), before - after, 0.0)
        held = own * lanes.exp(0.5 * fall)
        term = 0.5 * (fall + own * own - held * held)
        store(moved, j, held)
        store(change, j, load(change, j) + term)
        changes += term
    return total(changes)


@step
def _update_local(rng: Rng, group: _Group, p: int) -> None:
    """A random-walk Metropolis step on local parameter `p` of every slot, given its value."""
    excess, reach = group.spare, 2.5 / group.info.local_power
    _reset_trial(group)
    fill_normal(rng, excess, len(excess))
    for j in range(len(excess)):
        group.trial_local[j, p] += reach * excess[j]
    _density(group, group.hyper, group.local)
    for j in range(0, len(excess), WIDTH):
        store(excess, j, 0.0 - load(group.density, j) - lanes.log(uniform_lanes(rng)))
    _density(group, group.hyper, group.trial_local)
    _link(group, group.hyper, group.trial_local, group.trial_log_variance)
    _hold_values(group.z, group.log_variance, group.trial_log_variance, group.trial_z, excess)
    for j in range(0, len(excess), WIDTH):
        store(excess, j, load(excess, j) + load(group.density, j))
        for kept, trial in ((group.z, group.trial_z), (group.log_variance, group.trial_log_variance)):
            store_within(
                kept, j, lanes.where_less(0.0, load(excess, j), load(trial, j), load_within(kept, j))
            )
    for j in range(len(excess)):
        old, new = group.local[j, p], group.trial_local[j, p]
        group.local[j, p] = new if excess[j] > 0.0 else old


@kernel
def _shape_density(shift: float, context: tuple[_Group, int]) -> float:
    group, h = context
    group.trial_hyper[h] = group.hyper[h] + shift
    _link(group, group.trial_hyper, group.local, group.trial_log_variance)
    change = _hold_values(group.z, group.log_variance, group.trial_log_variance, group.trial_z, group.spare)
    return change + _density(group, group.trial_hyper, group.local)


_slice_shape = slice_sampler(_shape_density)


@kernel
def _update_shape(rng: Rng, group: _Group, h: int) -> None:
    """Draw hyperparameter `h` given the values and the local parameters."""
    _reset_trial(group)
    group.hyper[h] += _slice_shape(rng, 1.0 + 8.0 / np.sqrt(len(group.z)), (group, h))
    copy(group.z, group.trial_z)
    copy(group.log_variance, group.trial_log_variance)


@kernel
def _scale_density(shift: float, context: tuple[_Group, int, float, float, float, float]) -> float:
    """`shift` is in log variance. A held slot offsets it through its first local parameter."""
    group, h, power, precision, score, penalty = context
    held = group.spare
    group.trial_hyper[h] = group.hyper[h] + shift / power
    offset = shift / group.info.local_power
    for j in range(len(group.z)):
        group.trial_local[j, 0] = group.local[j, 0] - held[j] * offset
    growth = np.exp(0.5 * shift) - 1.0
    fit = growth * (score - 0.5 * precision * growth) - 0.5 * penalty * (1.0 + growth) ** 2
    return _density(group, group.trial_hyper, group.trial_local) + fit


_slice_scale = slice_sampler(_scale_density)


@step
def _hold_all(group: _Group, h: int, power: float, held: Floats) -> None:
    """Mark the slots that scale `h` reaches. A lag's scale does not reach earlier lags."""
    _reset_trial(group)
    group.trial_hyper[h] += 1.0
    _link(group, group.trial_hyper, group.local, group.trial_log_variance)
    for j in range(len(group.z)):
        reached = abs(group.trial_log_variance[j] - group.log_variance[j]) > 0.5 * abs(power)
        held[j] = 1.0 if reached or not group.info.linear else 0.0


@step
def _release_weak(
    rng: Rng, group: _Group, model: Regression, state: State, weak: float, held: Floats, fit: Floats
) -> float:
    """Release a slot t standard errors from zero with probability exp(-weak t^2 / 2), and add it to `fit`.

    The labels are auxiliary variables. Returns the sum of weak t^2, which enters their probability.
    """
    penalty = 0.0
    for i in range(len(model.x) * (2 if model.drifting else 1)):
        slot = slot_of(model, i)
        if group.info.start <= slot < group.info.stop and held[slot - group.info.start]:
            value = value_of(state.z, state.log_prior_variance, slot)
            strength = weak * value * value * model.information[i]
            if accept(rng, -0.5 * strength):
                held[slot - group.info.start] = 0.0
                penalty += strength
                add_column(fit, model, i, value)
    return penalty


@kernel
def _update_scale(
    rng: Rng, group: _Group, h: int, power: float, model: Regression, state: State, fit: Floats, weak: float
) -> None:
    """Move a global scale, and with it the slots that the data say little about.

    Rescaling every slot is stopped by the strong ones, and holding every slot by the prior of the weak
    ones. So each is labelled at random.
    """
    held = group.spare
    _hold_all(group, h, power, held)
    fill(fit, 0.0, len(fit))
    penalty = _release_weak(rng, group, model, state, weak, held, fit) if weak < np.inf else 0.0
    for j in range(0 if group.info.continuous else len(held)):
        if held[j]:  # It belongs to the equation's other regression, and has nothing to hold it with.
            return
    precision = score = splat(0.0)
    for t in range(0, len(fit), WIDTH):
        weighted = load(fit, t) * load(model.weight, t)
        precision += weighted * load(fit, t)
        score += weighted * load(model.residual, t)
    width = 60.0 if rng.random() < 0.1 else 10.0  # Small shapes spread a scale over hundreds of log units.
    shift = _slice_scale(rng, width, (group, h, power, total(precision), total(score), penalty))
    group.hyper[h] = group.trial_hyper[h]
    copy(group.local, group.trial_local)
    _link(group, group.hyper, group.local, group.log_variance)
    add_term(model.residual, fit, fit, 1.0 - np.exp(0.5 * shift), 0.0)


@step
def _group(priors: Priors, state: State, work: Work, g: int) -> _Group:
    rows, info = named_rows(_Slots, work.slots), priors.groups[g]
    start, stop, size = info.start, info.stop, info.stop - info.start
    return _Group(
        info,
        priors.constants[g],
        priors.feature[start:stop],
        state.hyper[g],
        state.local[start:stop],
        state.z[start:stop],
        state.log_prior_variance[start:stop],
        rows.hyper[: state.hyper.shape[1]],
        work.trial[:size],
        rows.log_variance[:size],
        rows.z[:size],
        rows.density[:size],
        rows.spare[:size],
    )


@move
def update_one_scale(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, number: float
) -> None:
    """The reversible step of `update_scales` that reads the data, for ``state.hyper.flat[number]``."""
    g, h = divmod(int(number), state.hyper.shape[1])
    group, fit = _group(priors, state, work, g), named_rows(_Dates, work.dates).fit
    _update_scale(
        rng, group, h, priors.powers[g, h], model, state, fit, 0.2 if group.info.continuous else 0.0
    )


@move
def update_scales(
    rng: Rng, data: Data, model: Regression, priors: Priors, state: State, work: Work, weak: float
) -> None:
    """Update every group of the equation. An infinite `weak` holds every slot as a global scale moves."""
    fit = named_rows(_Dates, work.dates).fit
    for g in range(priors.first_group[model.equation], priors.first_group[model.equation + 1]):
        info, group = priors.groups[g], _group(priors, state, work, g)
        for p in range(info.continuous):
            _update_local(rng, group, p)
        for h in range(len(group.hyper)):
            power = priors.powers[g, h]
            if np.isnan(power):
                continue
            # Without a local parameter to offset a scale, all slots are held as for a shape, or none is.
            if power == 0.0 or (not info.continuous and (weak == np.inf or not info.linear)):
                _update_shape(rng, group, h)
            else:
                share = (weak if info.linear else np.inf) if info.continuous else 0.0
                _update_scale(rng, group, h, power, model, state, fit, share)
