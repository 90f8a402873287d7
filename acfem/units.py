"""The one unit that users of metals must convert: stresses are in eV/Å³, and are quoted in GPa."""

GPa = 1e9 / 1.602176634e11
"""One gigapascal in eV/Å³, by the exact value of the electronvolt.

Multiply by it to give a stress, as in `Traction("top", [0, 2 * GPa])`, and divide by it to read
one, as in `solution.stress_at(x) / GPa`.
"""
