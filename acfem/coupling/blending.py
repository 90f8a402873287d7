"""See `schemes/blending.py`."""

from ..schemes.blending import blended_energy

__all__ = ["blended_energy"]
