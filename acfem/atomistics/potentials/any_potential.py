"""What every potential has, be it a pair functional or an engine: a range and its elements."""

from acfem.errors import InputError
from acfem.reprs import brief


class AnyPotential:
    """The base of `Potential` and `Engine`, either of which a `Crystal` takes."""

    cutoff: float | None = None
    """Distance from which a neighbour adds nothing to a site's energy; None if there is none."""
    elements: tuple[str, ...] = ()
    """Names of the species; empty for one unnamed species."""

    def __repr__(self) -> str:
        elements = f"elements={self.elements}, " * bool(self.elements)
        return f"{type(self).__name__}({elements}cutoff={brief(self.cutoff)})"

    @property
    def reach(self) -> float:
        """The distance from which neighbours need not be listed; zero if there is none."""
        return self.cutoff or 0.0

    def species(self, element: str) -> int:
        """Return the index by which the other methods know an element.

        Parameters
        ----------
        element : str
            The name of the element, such as "Cu".

        Returns
        -------
        int
            Its position in `elements`.

        Raises
        ------
        InputError
            If the potential has no such element.
        """
        if element not in self.elements:
            known = ", ".join(self.elements) or "one unnamed species; read an alloy with read_eam"
            raise InputError(f"unknown element {element!r}: the potential has {known}")
        return self.elements.index(element)
