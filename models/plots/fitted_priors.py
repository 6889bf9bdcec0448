"""The priors of a builder's fit, rebuilt from its result together with what they took from the data."""

import ast
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import priors
from ..builders.restrictions import Restrictions
from ..builders.shrinkages import plan_shrinkages
from ..kinds import Floats, Tensor
from ..predict.arguments import choose
from ..priors import Prior, PriorKernel, Ridge, Scope
from ..priors.base import Shrinkage, Terms
from ..priors.minnesota import IndependentMinnesota, Minnesota
from ..results.fit import Fit
from .canvas import Names


@dataclass(frozen=True, eq=False)
class FittedPrior(Prior):
    """A prior over the coefficients `labels`, with the lags and scales that it gave them in the fit."""

    prior: Prior
    labels: list[str]
    feature: Floats
    count: int
    """How many coefficients share a set of hyperparameters."""

    def features(self, terms: Terms) -> Floats:
        return self.feature

    def build(self, scope: Scope) -> Tensor:
        return self.prior.build(scope)

    def kernel(self, count: int, n_hyper: int) -> PriorKernel:
        return self.prior.kernel(count, n_hyper)


def fitted_priors(
    fit: Fit, parts: list[str], given: Prior | Minnesota | None, coefficients: Names
) -> dict[str, FittedPrior]:
    """The prior of each of the `parts`, or else the one `given`, if it covers any of the `coefficients`."""
    labels = np.array(fit.design.labels)
    covered = {}
    for part in parts:
        if block := _block(fit, part, given):
            own = (block.members >= len(labels)) == (part == "sqrt_theta")
            covered[part] = block, labels[block.members[own] % len(labels)], block.scope.feature[own]
    if not covered:
        raise ValueError("No coefficient of this fit is shrunk: all are in zeros or unshrunk.")
    offered = labels[np.isin(labels, np.concatenate([names for _, names, _ in covered.values()]))]
    shown = offered[choose(coefficients, offered.tolist(), "coefficients")]
    return {
        part: FittedPrior(block.prior, names[kept].tolist(), feature[kept], round(np.mean(block.scope.count)))
        for part, (block, names, feature) in covered.items()
        if (kept := np.isin(names, shown)).any()
    }


def _block(fit: Fit, part: str, given: Prior | Minnesota | None) -> Shrinkage | None:
    """The builder's own plan for that part. A ridge stands in for the priors of the other terms."""
    attrs, design = fit.constant.attrs, fit.design
    shared = "shared_prior" in attrs
    name = "shared" if shared else part
    if isinstance(given, Minnesota) and name != "beta0":  # It is never the prior of drifts.
        given = None
    prior = given or _recorded_prior(attrs, name)
    if isinstance(prior, Minnesota):
        if design.kind != "var":
            raise ValueError("The Minnesota prior is for a VAR, and this is the fit of a regression.")
        prior = IndependentMinnesota(prior)
    chosen = {
        "prior": Ridge() if name == "sqrt_theta" else prior,
        "drift_prior": None if shared else prior if name == "sqrt_theta" else Ridge(),
        "covariance_prior": Ridge() if any(key.startswith("covariance_") for key in attrs) else None,
    }
    marks = Restrictions(*map(fit.restricted, Restrictions._fields))
    blocks = plan_shrinkages(design, fit.drifting, shared, chosen, marks, {})
    return next((block for block in blocks if block.scope.name == name), None)


def _recorded_prior(attrs: Mapping[Hashable, str], part: str) -> Prior | Minnesota:
    """Rebuild a prior from its repr. Only literals are evaluated, because the text may come from a file."""
    written = attrs.get(f"{part}_prior", attrs["prior"])
    try:
        call: Any = ast.parse(
            re.sub(r"np\.(float|int)\d+|np\.(True|False)_", r"\2", written), mode="eval"
        ).body
        family = Minnesota if call.func.id == "Minnesota" else getattr(priors, call.func.id)
        if issubclass(family, Prior | Minnesota):
            return family(**{word.arg: ast.literal_eval(word.value) for word in call.keywords})
    except (AttributeError, SyntaxError, TypeError, ValueError):
        pass
    raise ValueError(f"The prior {written} cannot be rebuilt from the result. Pass it as prior=.")
