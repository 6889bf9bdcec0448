"""Shrinkage priors, and the parts from which to write another."""

from .base import Prior, PriorKernel
from .dirichlet import R2D2, DirichletLaplace
from .fixed_scale import Laplace, Ridge, StudentT
from .horseshoe import Horseshoe, HorseshoePlus, RegularizedHorseshoe
from .mixtures import NMIG, SSVS, SpikeAndSlab
from .normal_gamma import Lasso, NormalGamma
from .own_kernels import compiled
from .scope import Scope
from .triple_gamma import TripleGamma

__all__ = [
    "NMIG",
    "R2D2",
    "SSVS",
    "DirichletLaplace",
    "Horseshoe",
    "HorseshoePlus",
    "Laplace",
    "Lasso",
    "NormalGamma",
    "Prior",
    "PriorKernel",
    "RegularizedHorseshoe",
    "Ridge",
    "Scope",
    "SpikeAndSlab",
    "StudentT",
    "TripleGamma",
    "compiled",
]
