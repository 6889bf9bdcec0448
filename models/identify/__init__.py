"""Shocks with an economic meaning, and what they do: post-processing of a VAR's result."""
