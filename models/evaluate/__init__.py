"""Recursive forecast comparisons: backtests, scores, tests, and dynamic model selection."""
