"""A VAR's missing values, which are drawn with its parameters."""
