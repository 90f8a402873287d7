"""The units that label the axes and the colour bars of pictures.

A potential that names its elements is in Å and eV. Any other is in units that only its author
knows, so its pictures have none.
"""

from acfem.atomistics.crystals.host import HostCrystal

METAL_UNITS = {"length": "Å", "area": "Å²", "energy": "eV", "force": "eV/Å", "stress": "eV/Å²"}
"""The units by kind. That of a stress is for a 2D crystal, where it is a force per length."""


def has_gigapascals(host: HostCrystal) -> bool:
    """Whether stresses are drawn in GPa: the crystal is a real material in three dimensions."""
    return bool(host.potential.elements) and len(host.B) == 3


def labelled(name: str, kind: str | None, host: HostCrystal) -> str:
    """The `name` of a quantity, followed by the unit of its `kind` if that is known."""
    if kind is None or not host.potential.elements:
        return name
    return f"{name} ({'GPa' if kind == 'stress' and has_gigapascals(host) else METAL_UNITS[kind]})"
