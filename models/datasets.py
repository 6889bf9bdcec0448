"""The bundled data set, and readers for users' own files."""

from .data.bundled import us_macro
from .data.fred import fred_codes, read_fred, transform
from .data.table import read_table

__all__ = ["fred_codes", "read_fred", "read_table", "transform", "us_macro"]
