"""Bayesian regressions and VARs with shrinkage priors and drifting coefficients."""
