"""The bundled data set, and readers for users' own files."""

from ..readers.table import read_table
from .bundled import us_macro
from .fred import fred_codes, read_fred, transform

__all__ = ["fred_codes", "read_fred", "read_table", "transform", "us_macro"]
