"""What sparsifying and leave-one-out need of each draw of a user's model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...gibbs.observations import Observations
from ...kinds import Floats, Integers, Point
from ...leave_one_out.components import Paths, Variances, component_terms
from ...leave_one_out.neighbours import LogVariances
from ..computed import each_draw
from .bends import bent, slope_of
from .components import Component
from .effect_measures import EffectRegressors, linear_deterministics
from .effects import Effect
from .likelihoods import ROLES
from .linked import Linked
from .plan import Plan
from .probes import DatedRows, Slopes, find_scaling, find_slopes, regressors, rows_by_date

_MOST_BYTES = 2**30  # Of one component's regressors in all draws.


class Measures:
    """Of the components that enter the likelihoods linearly. Arrays begin with chain and draw.

    Attributes
    ----------
    weights
        Each observation's Fisher information about its predictor.
    norms
        By the name of a level or drift, the weighted norms of its columns.
    slopes
        By component. Those that vary with other variables are averaged over the draws.
    by_draw
        The regressors of those, unless they would take too much memory.
    effects
        By name, the regressors of the user's own linear terms.
    terms, replications
        The leave-one-out terms, and a response drawn from the distribution of each.
    """

    def __init__(self, plan: Plan, draws: xr.Dataset, log_likelihood: bool) -> None:
        self.linear = [component for component in plan.components if not component.why_not_linear]
        self._plan, self.deterministics = plan, linear_deterministics(plan)
        self._system = Linked(
            plan.model, self.linear, plan.effects, also=self.deterministics, transformed=False
        )
        self.likelihoods = self._system.likelihoods
        self._roots = {c: self._system.input_names(self._system.roots(c)) for c in self.linear}
        self.effects = {effect.name: EffectRegressors(self._system, effect) for effect in plan.effects}
        self.varying = {component.name for component in self.linear if self._roots[component]}
        self._found: dict[Component, Any] = {}
        self._layouts: dict[Component, list[tuple[Integers, DatedRows, Floats]]] = {}
        self.norms: dict[str, Floats] = {}
        self.slopes: dict[str, Slopes] = {}
        self.by_draw: dict[str, Floats] = {}
        self._size, rng = (draws.sizes["chain"], draws.sizes["draw"]), np.random.default_rng(0)
        for position, inputs in each_draw(draws, self._needed()):
            stored, inputs = inputs, {**inputs, **{c.name: bent(c.bend, inputs[c.name]) for c in self.linear}}
            self._probe(inputs)
            seen = self.likelihoods(inputs)
            if position == (0, 0):
                self.weights, self.terms, self.replications = np.empty((3, *self._size, len(seen.y)))
            self.weights[position] = self.likelihoods.each("information", seen)
            for component in self.linear:
                if not component.is_volatility:
                    self._record(component, position, inputs)
            for effect in self.effects.values():
                effect.add(inputs)
            if log_likelihood:
                self.terms[position], self.replications[position] = self._terms(rng, seen, stored)

    def by_variable(self, values: Floats) -> dict[str, Floats]:
        """Split an array over all observations into one for each observed variable."""
        own = self.likelihoods
        return {
            member.variable.name: values[..., span].reshape(*self._size, *shape)
            for member, span, shape in zip(own.members, own.spans, own.shapes, strict=True)
            if member.variable in self._plan.model.observed_RVs
        }

    def has_fixed_prior(self, effect: Effect) -> bool:
        """Whether no other variable enters its prior."""
        position = [member.variable for member in self.likelihoods.members].index(effect.variable)
        return all(self._system.member_inputs(position, role) <= {effect.name} for role in ROLES)

    def _needed(self) -> list[str]:
        names = [root.name for root in self.likelihoods.function.inputs]
        for component in self.linear:
            note = component.note
            if component.is_volatility:
                names += [p.name for p in note.by_column.values() if component in self._plan.gibbs]
            elif note.drift:
                names += [note.drift, *(parameter.name for parameter in note.motion.walk_parameters)]
        return list({*names, *(component.name for component in self.linear)})

    def _probe(self, inputs: Point) -> None:
        for component in self.linear:
            if component in self._found and component.name not in self.varying:
                continue
            self._layouts.pop(component, None)
            if component.is_volatility:
                self._found[component] = find_scaling(self.likelihoods, inputs, component.name)
            else:
                size = component.note.equation_index.size
                slopes = find_slopes(self.likelihoods, inputs, component.name, size)
                self._found[component] = slopes.with_exact_intercepts(self.likelihoods.rounding)

    def _record(self, component: Component, position: tuple[int, int], inputs: Point) -> None:
        note, slopes = component.note, self._found[component]
        squares = {note.level: slopes.x**2}
        if note.drift:
            walks = note.walks(inputs)
            squares[note.drift] = (slopes.x * walks[slopes.date]) ** 2
        for name, columns in squares.items():
            if name not in self.norms:
                self.norms[name] = np.empty((*self._size, slopes.x.shape[1]))
            self.norms[name][position] = np.sqrt(self.weights[position] @ columns)
        if component.name in self.varying:
            if position == (0, 0) and slopes.x.nbytes * np.prod(self._size) <= _MOST_BYTES:
                self.by_draw[component.name] = np.empty((*self._size, *slopes.x.shape))
            if component.name in self.by_draw:
                self.by_draw[component.name][position] = slopes.x
            x, date = self.slopes.get(component.name, (0.0, 0))
            slopes = Slopes(x + slopes.x / np.prod(self._size), np.maximum(date, slopes.date))
        self.slopes[component.name] = slopes

    def _terms(self, rng: np.random.Generator, seen: Observations, inputs: Point) -> tuple[Floats, Floats]:
        """Only what the Gibbs sampler could take may be integrated out: nothing else depends on it."""
        paths: list[Paths] = []
        joinable: dict[bytes, int] = {}
        variances: list[Variances] = []
        for component in self._plan.gibbs:
            if component.is_volatility:
                variances += self._variances(component, inputs)
                continue
            for own in self._paths(component, inputs):
                key = own.observation.tobytes()
                # Paths that multiply each other are not jointly Gaussian.
                if self._roots[component].isdisjoint(self._system.cuts.values()):
                    if key in joinable:
                        first = paths[joinable[key]]
                        joined = (np.concatenate(pair) for pair in zip(first[1:], own[1:], strict=True))
                        paths[joinable[key]] = Paths(own.observation, *joined)
                        continue
                    joinable[key] = len(paths)
                paths.append(own)
        pairs = zip(self.likelihoods.members, self.likelihoods.split(seen), strict=True)
        parts = [part for member, part in pairs if member.variable in self._plan.model.observed_RVs]
        with np.errstate(all="ignore"):
            return component_terms(rng, seen, parts, paths, variances)

    def _paths(self, component: Component, inputs: Point) -> Iterator[Paths]:
        note, slopes = component.note, self._found[component]
        if not note.drift:
            return
        walks = note.walks(inputs)
        if component not in self._layouts:
            self._layouts[component] = []
            for i in np.unique(note.equation_index):
                columns = np.flatnonzero(note.equation_index == i)
                rows = rows_by_date(slopes, columns, len(walks), note.motion.initial_variance)
                self._layouts[component].append((columns, rows, regressors(slopes, columns, rows)))
        for columns, rows, x in self._layouts[component]:
            drift = np.ravel(inputs[note.drift])[columns]
            steps = note.motion.step_variances(inputs, rows.step_variance, columns)
            if component.bend:  # To first order, around the draw.
                x = x * slope_of(component.bend, inputs[note.name]).reshape(walks.shape)[rows.date].T
            yield Paths(rows.observation, steps * np.ones(x.shape), x, drift, walks[rows.date][:, columns].T)

    def _variances(self, component: Component, inputs: Point) -> Iterator[Variances]:
        note, scaling, law = component.note, self._found[component], component.note.law
        if not law.changes:
            return
        h = np.array(inputs[component.name].reshape(len(inputs[component.name]), -1).T, order="C")
        values = [np.ravel(inputs[parameter.name]).copy() for parameter in note.by_column.values()]
        dynamics = law.dynamics(dict(zip(law.variables, values, strict=True)).__getitem__)
        volatility = LogVariances.of(h, dynamics, law.step)
        date, series = np.divmod(scaling.element, len(h))
        yield Variances(scaling.row, series, date, scaling.factor, scaling.known, scaling.power, volatility)
