"""The folders of 1e9f590 and fdf88e0. Only `migration` is used from outside."""
