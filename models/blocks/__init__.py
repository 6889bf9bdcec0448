"""What a model is made of. The blocks of the options are in `components`, and the couplings in `forms`."""

from .base import Block, Kept, Room, Variables, Window, attached, block_of
from .parameter import Parameter

__all__ = ["Block", "Kept", "Parameter", "Room", "Variables", "Window", "attached", "block_of"]
