"""`AsePotential`, the engine for any ASE calculator whose range is finite.

The calculator runs in this process. It is given a periodic box (`boxes.py`), since some calculators
take nothing else.
"""

import pickle
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from acfem.arrays import Array, positive
from acfem.errors import EngineError, InputError
from .boxes import Box, boxed, nothing
from .engine import Configuration, Engine, Evaluation, element_names
from .locking import Lock
from .range_check import check_range

VIRIAL_STRAIN = 1e-5
"""The strain of central differences of the energy. Truncation and round-off are both near 1e-9."""
ASE_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
"""The place of each entry of a symmetric tensor among ASE's six."""


class AsePotential(Engine):
    """Any ASE calculator with a finite range. It needs `acfem[ase]`.

    The calculator must give the energy and the forces. If it has no stress, that is found from
    differences of the energy.

    Parameters
    ----------
    calculator : ase.calculators.calculator.Calculator
        The calculator. It is used as it is, not copied.
    elements : list of str
        The chemical symbols of the elements that may occur.
    cutoff : float
        The distance in Å within which atoms affect an atom's energy. For a message-passing model it
        is the cut-off of one layer times the number of layers.

    Attributes
    ----------
    calls : int
        The number of evaluations so far.
    seconds : float
        The wall time that they took.

    Raises
    ------
    InputError
        If ASE is missing, or if the calculator fails on these elements or reaches past `cutoff`.

    Examples
    --------
    >>> import acfem
    >>> from ase.calculators.emt import EMT  # doctest: +SKIP
    >>> copper = acfem.AsePotential(EMT(), ["Cu"], cutoff=5.9)  # doctest: +SKIP
    """

    def __init__(self, calculator: Any, elements: Sequence[str], cutoff: float) -> None:
        try:
            from ase.data import atomic_numbers
        except ImportError:
            raise InputError('AsePotential needs ASE: pip install "acfem[ase]"') from None
        if isinstance(calculator, type) or not hasattr(calculator, "get_forces"):
            raise InputError(
                f"calculator must be an ASE calculator such as EMT(), not {calculator!r}"
            )
        self.elements, self.cutoff = element_names(elements), positive("cutoff", cutoff)
        if unknown := [name for name in self.elements if name not in atomic_numbers]:
            raise InputError(f'elements must be chemical symbols such as "Cu", not {unknown}')
        self._numbers = np.array([atomic_numbers[name] for name in self.elements])
        self._calculator, self._lock = calculator, Lock()
        self._unused = _pickled(calculator)
        try:
            check_range(self)
        except EngineError as error:
            advice = f"Check that it gives the energy and the forces of {list(self.elements)}."
            raise InputError(f"{error}\n{advice}") from error.__cause__

    @property
    def calculator(self) -> Any:
        """The ASE calculator."""
        return self._calculator

    def __repr__(self) -> str:
        name = type(self.calculator).__name__
        return f"AsePotential({name}(...), {list(self.elements)}, {self.cutoff:g})"

    def __getstate__(self) -> dict[str, Any]:
        """A calculator that cannot be pickled once it has run is taken as it was before."""
        with self._lock:
            stored = _pickled(self._calculator) or self._unused
        return vars(self) | ({"_calculator": pickle.loads(stored)} if stored else {})

    def compute(self, atoms: Configuration, virial: bool, per_site: bool) -> Evaluation:
        """Evaluate the `atoms` with the calculator."""
        if len(atoms.positions) == 0:
            return nothing()
        box = boxed(atoms, self.cutoff)
        with self._lock:
            try:
                result = self._calculate(box, atoms, virial or per_site, per_site)
            except BaseException as error:
                with suppress(Exception):  # it may hold the new atoms with half of their results
                    self._calculator.reset()
                if not isinstance(error, Exception):
                    raise
                raise EngineError(
                    f"the calculator {type(self._calculator).__name__} failed on "
                    f"{len(box.positions)} atoms: {type(error).__name__}: {error}"
                ) from error
        return box.turned_back(result)

    def _calculate(
        self, box: Box, given: Configuration, virial: bool, per_site: bool
    ) -> Evaluation:
        """The evaluation in the box's frame. The rarest property is asked for first, since a
        calculator then has the others in store."""
        from ase import Atoms

        numbers = self._numbers[given.species]
        atoms = Atoms(numbers, box.positions, cell=box.cell, pbc=True, calculator=self._calculator)
        volume = box.cell.diagonal().prod()
        stresses = _optional(atoms, "get_stresses") if per_site else None
        energies = _optional(atoms, "get_potential_energies") if per_site else None
        stress = _optional(atoms, "get_stress") if virial else None
        gradient = -np.array(atoms.get_forces(), dtype=float).reshape(len(atoms), 3)
        energy = _energy(atoms)
        total = None
        if stress is not None:
            total = volume * stress[ASE_VOIGT]
        elif virial and len(given.periods) == 0:
            total = gradient.T @ box.positions
        elif virial:
            total = _virial_by_differences(atoms)
        if stresses is not None:
            stresses = volume * (stresses[:, ASE_VOIGT] if stresses.ndim == 2 else stresses)
        return Evaluation(energy, gradient, total, energies, stresses)


def _optional(atoms: Any, getter: str) -> Array | None:
    """A copy of what that method of the `atoms` gives, or None if the calculator lacks it."""
    if not hasattr(atoms.calc, getter):
        return None
    try:
        return np.array(getattr(atoms, getter)(), dtype=float)
    except NotImplementedError:
        return None


def _energy(atoms: Any) -> float:
    """The energy of which the forces are the derivative: the free energy, if there is one."""
    if "free_energy" in getattr(atoms.calc, "implemented_properties", ()):
        with suppress(NotImplementedError):
            return float(atoms.get_potential_energy(force_consistent=True))
    return float(atoms.get_potential_energy())


def _virial_by_differences(atoms: Any) -> Array:
    """The virial (3, 3), from twelve energies. The `atoms` are left strained."""
    positions, cell, six = atoms.get_positions(), np.array(atoms.cell), np.zeros(6)
    for entry in range(6):
        pattern = np.equal(ASE_VOIGT, entry)
        for step in VIRIAL_STRAIN, -VIRIAL_STRAIN:
            F = np.eye(3) + step * pattern / pattern.sum()
            atoms.set_cell(cell @ F)
            atoms.set_positions(positions @ F)
            six[entry] += _energy(atoms) / (2 * step)
    return six[ASE_VOIGT]


def _pickled(calculator: Any) -> bytes | None:
    try:
        return pickle.dumps(calculator)
    except Exception:
        return None
