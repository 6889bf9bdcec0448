"""Sampling any PyMC model that holds the components."""
