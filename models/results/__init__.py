"""The layout of a result: writing it, reading it by label, and keeping it in a file."""
