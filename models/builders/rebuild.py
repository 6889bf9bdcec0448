"""A builder's model, built again from its result."""

import json
from dataclasses import replace

import pymc as pm

from ..results.fit import Fit
from .blueprint import ConjugateBlueprint
from .conjugate import assemble_conjugate
from .digest import BLUEPRINT, BLUEPRINT_DIGEST
from .encoding import RebuildError, decode
from .graph import assemble
from .restrictions import Restrictions


def rebuild(fit: Fit) -> pm.Model:
    """The model as the builder returned it. Raises `RebuildError` unless it is the model that was sampled."""
    attrs = fit.constant.attrs
    if BLUEPRINT not in attrs:
        raise RebuildError("the result is from an earlier release, which did not store the model's choices")
    try:
        model = _assembled(fit)
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise RebuildError(f"the stored choices do not give a model ({error})") from error
    if model._shrinkzoo.stored_choices()[BLUEPRINT_DIGEST] != attrs.get(BLUEPRINT_DIGEST):
        raise RebuildError(
            "the model rebuilt from the result is not the one that was sampled, as happens when the result's "
            "description or the code of a prior has changed since the fit"
        )
    return model


def _assembled(fit: Fit) -> pm.Model:
    blueprint = decode(json.loads(fit.constant.attrs[BLUEPRINT]))
    if isinstance(blueprint, ConjugateBlueprint):
        return assemble_conjugate(blueprint, fit.design)
    restrictions = Restrictions(*map(fit.restricted, Restrictions._fields))
    return assemble(blueprint, replace(fit.design, gaps=blueprint.gaps), fit.rounding, restrictions)
