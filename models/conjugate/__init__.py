"""The Minnesota prior, and the posterior in closed form of the VAR to which it is conjugate."""

from .minnesota import Minnesota

__all__ = ["Minnesota"]
