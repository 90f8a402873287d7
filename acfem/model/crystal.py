"""The public `Crystal`: a perfect lattice with its potential and interaction range.

It checks the user's input and wraps an `OrientedMaterial`, which is the material in the axes of the
mesh. For a deformation `B`, that makes the `HostCrystal` in which a problem's defects lie.
"""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite, instance, number, positive
from acfem.atomistics.crystals.composition import host_species, material_of
from acfem.atomistics.crystals.diagnosis import given_in_rows, naming_the_metal
from acfem.atomistics.crystals.material import Material, deformation_gradient
from acfem.atomistics.crystals.metals import metal_lattice
from acfem.atomistics.crystals.orientation import OrientedMaterial, plane_strain, relaxed
from acfem.atomistics.crystals.prescribed_stress import cauchy_stress, deformation_at
from acfem.atomistics.lattice import Lattice, computed_lattice, sites_around, structure
from acfem.atomistics.point_defects import checked_positions
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.atomistics.surfaces import planar_defects
from acfem.atomistics.surfaces.miller_indices import plane_indices, shift_fractions
from acfem.errors import InputError, warn
from acfem.io.eam_files import read_eam
from acfem.reprs import brief


class Crystal:
    """A perfect crystal: atoms on a lattice that interact through a potential.

    Below, `p` is the crystal's dimension, which is 3 in plane strain.

    Parameters
    ----------
    lattice : Lattice
        The reference lattice. It need not be at rest; see `relaxed`. If its cell is not primitive,
        the attribute `lattice` is the reduced one.
    potential : Potential
        The site energy, such as `MorseEAM()`, the result of `read_eam` or a `LammpsPotential`.
    cutoff : float, optional
        A site's neighbours are those within this distance in the reference lattice. The default is
        the potential's own cut-off plus a small margin. If the potential has a cut-off, every pair
        that comes within it counts too.
    element : str or sequence of str, optional
        The host's element, or one for each atom of the basis. It may be left out unless the
        potential has several.

    Raises
    ------
    InputError
        If neither `cutoff` nor the potential gives a range, the range holds no neighbour or too
        many, `element` is missing or unknown, or the primitive cell has more than 24 atoms.

    Warns
    -----
    UserWarning
        If the lattice's vectors seem to be given as rows instead of columns.

    Examples
    --------
    >>> import acfem
    >>> tungsten = acfem.Crystal(acfem.Lattice.bcc(3.16), acfem.FinnisSinclair.tungsten())
    >>> print(f"{tungsten.lattice_constant():.3f} Å, {tungsten.energy_per_atom():.2f} eV")
    3.165 Å, -8.90 eV
    >>> print(f"C11 = {tungsten.elastic_constants()[0, 0] / acfem.GPa:.0f} GPa")
    C11 = 522 GPa
    """

    def __init__(
        self,
        lattice: Lattice,
        potential: AnyPotential,
        cutoff: float | None = None,
        element: str | Sequence[str] | None = None,
    ) -> None:
        instance("lattice", lattice, Lattice, "a Lattice, such as Lattice.triangular()")
        instance("potential", potential, AnyPotential, "a potential, such as MorseEAM()")
        if cutoff is None and potential.cutoff is None:
            raise InputError("this potential has no cut-off of its own; pass cutoff= to Crystal")
        cutoff = None if cutoff is None else positive("cutoff", cutoff)
        material = material_of(lattice, potential, cutoff, element)
        lattice, species = material.lattice, (material.host_species, *material.basis_species)
        self._oriented = OrientedMaterial(material, lattice)
        self.lattice, self.potential = lattice, potential
        self.cutoff = cutoff or self._material.cutoff
        names = tuple(potential.elements[k] if potential.elements else None for k in species)
        self.element: Any = names if len(set(names)) > 1 else names[0]
        if mistake := given_in_rows(lattice):
            warn(mistake)

    def __repr__(self) -> str:
        material, frame = self._material, self._oriented.frame
        names = [self.element] if isinstance(self.element, str) else self.element or []
        formula = "".join(f"{name}{n if n > 1 else ''}" for name, n in Counter(names).items())
        facts = [structure(material.lattice)]
        if frame is not None:
            least = np.where(np.abs(frame) > 1e-6, np.abs(frame), 1).min(axis=1, keepdims=True)
            x, y, _ = map(brief, np.round(frame / least, 4))
            facts.append(f"plane strain with x = {x} and y = {y}")
        facts += [repr(self.potential)] + [f"cutoff {self.cutoff:g}"] * (not self.potential.cutoff)
        return f"<Crystal{' ' * bool(formula)}{formula}: {'; '.join(facts)}>"

    @classmethod
    def from_file(cls, path: str | PathLike[str], element: str | None = None) -> Crystal:
        """The FCC, BCC or HCP metal of a potential file, in the axes of `Lattice`'s own cells.

        The lattice is relaxed, so the ground state is the identity. The tables decide structure and
        size; the file's header only settles a close call.

        Parameters
        ----------
        path : str or path-like
            A potential file that `read_eam` can read.
        element : str, optional
            The metal. It may be left out unless the file has several.

        Returns
        -------
        Crystal
            The 3D crystal, in Å and eV.

        Raises
        ------
        InputError
            If the file is not a valid potential, or `element` is missing or unknown.
        """
        potential = read_eam(path)
        lattice = metal_lattice(potential, host_species(potential, element))
        crystal = cls(lattice, potential, element=element)
        return crystal.relaxed() if len(lattice.basis) > 1 else crystal

    @classmethod
    def from_ase(cls, atoms: Any, potential: AnyPotential) -> Crystal:
        """The relaxed crystal of a periodic cell from ASE, in that cell's axes.

        Parameters
        ----------
        atoms : ase.Atoms
            Any cell of the crystal, primitive or not. Its first atom is moved to the origin.
        potential : Potential
            A potential for all its elements.

        Returns
        -------
        Crystal
            The 3D crystal on its primitive lattice at rest.

        Raises
        ------
        InputError
            If `atoms` is not periodic in three directions, or `Lattice` or `Crystal` refuses it.
        """
        if not (hasattr(atoms, "get_scaled_positions") and len(atoms)):
            raise InputError('atoms must be an ase.Atoms with atoms, such as ase.build.bulk("Mg")')
        if not all(atoms.pbc) or atoms.cell.rank < 3:
            raise InputError("atoms must repeat in three directions; set its cell and pbc=True")
        fractions, names = atoms.get_scaled_positions(), atoms.get_chemical_symbols()
        lattice = computed_lattice(np.array(atoms.cell).T, basis=fractions - fractions[0])
        unnamed = not getattr(potential, "elements", ()) and len(set(names)) == 1
        return cls(lattice, potential, element=None if unnamed else names).relaxed()

    def plane_strain(self, x: ArrayLike, y: ArrayLike) -> Crystal:
        """The crystal as atomic columns along `z = x × y`, for a plane mesh.

        Points are `(x, y)`, while displacements, deformations and stresses have three axes.
        Energies and forces are per `period`; stresses and tractions are per area.

        Parameters
        ----------
        x, y : shape (3,) or (4,)
            Perpendicular directions in the lattice's Cartesian axes, which for a cubic crystal are
            Miller indices. A hexagonal one also takes the four indices of Miller and Bravais.

        Returns
        -------
        Crystal
            A crystal whose `lattice` is that of the columns, with one at the origin.

        Raises
        ------
        InputError
            If this crystal is already plane, the directions are not perpendicular, or the lattice
            has no short period along z.
        """
        if self.lattice.dim != 3:
            raise InputError("plane_strain needs a 3D crystal; this one fits a plane mesh as it is")
        slab = copy.copy(self)
        oriented = plane_strain(self._material, x, y)
        slab.lattice, slab._oriented = oriented.lattice, oriented  # noqa: SLF001 - a copy of self
        return slab

    def relaxed(self) -> Crystal:
        """The same crystal on the lattice that it has at rest, so that its ground state is `I`.

        All parameters of the cell relax, and its axes do not turn. Coordinates of defects and
        meshes are then true lengths.

        Returns
        -------
        Crystal
            A crystal that is free of stress without any deformation.

        Raises
        ------
        InputError
            If the energy has no minimum near this lattice.

        Examples
        --------
        >>> import acfem
        >>> tungsten = acfem.Crystal(acfem.Lattice.bcc(3.0), acfem.FinnisSinclair.tungsten())
        >>> print(f"{2 * tungsten.relaxed().lattice.A.max():.4f}")
        3.1652
        """
        crystal = copy.copy(self)
        with naming_the_metal(self.potential, self._material.host_species):
            oriented = relaxed(self._oriented)
        crystal.lattice, crystal.cutoff = oriented.lattice, oriented.material.cutoff
        crystal._oriented = oriented  # noqa: SLF001 - a copy of self
        return crystal

    @property
    def period(self) -> float | None:
        """The reference length after which a plane-strain crystal repeats along z; else None."""
        return self._oriented.period

    def energy_per_atom(self, F: ArrayLike | None = None) -> float:
        """The site energy of the perfect crystal under a uniform deformation.

        Parameters
        ----------
        F : shape (p, p), optional
            The deformation gradient; by default the ground state.

        Returns
        -------
        float
            The energy of one atom, in eV for a metal. With a basis it is their mean.

        Raises
        ------
        InputError
            If `F` is no deformation gradient of this crystal.
        """
        return self._material.energy(self._deformation(F)) / len(self._material.lattice.basis)

    def ground_state(self) -> Array:
        """`F0`, the multiple of the identity that minimises the energy.

        It is the first minimum downhill from the reference lattice. On a lattice of low symmetry a
        shear stress remains.

        Returns
        -------
        shape (p, p)
            The deformation gradient from the reference lattice.

        Raises
        ------
        InputError
            If there is no such minimum near the reference lattice.
        """
        with naming_the_metal(self.potential, self._material.host_species):
            F0 = self._material.ground_state()
        self._material.warn_outside_table(F0)
        return F0

    def lattice_constant(self) -> float:
        """The size of the lattice in its ground state.

        Returns
        -------
        float
            The cube's edge for a cubic crystal, and else the shortest lattice vector's length.
        """
        return float(self._material.edge * self.ground_state()[0, 0])

    def elastic_constants(self, F: ArrayLike | None = None) -> Array:
        """The Voigt matrix of the perfect crystal under a uniform deformation.

        It is the second derivative of the energy per deformed volume with respect to a small
        symmetric strain on top of `F`. Under a stress, that is not the slope of stress against
        strain. The atoms of a basis relax within their cell.

        Parameters
        ----------
        F : shape (p, p), optional
            The deformation gradient; by default the ground state.

        Returns
        -------
        shape (6, 6), or (3, 3) for a 2D crystal
            The moduli. Divide them by `acfem.GPa` to get gigapascals.

        Raises
        ------
        InputError
            If `F` is no deformation gradient of this crystal.

        Warns
        -----
        UserWarning
            If the potential's table is too rough for second derivatives, or is extrapolated.
        """
        F = self._deformation(F)
        self._material.warn_if_rough(F)
        return self._material.moduli(F)

    def deformation_at(self, stress: ArrayLike) -> Array:
        """The uniform deformation under which the perfect crystal has a given stress.

        Parameters
        ----------
        stress : shape (p, p)
            The Cauchy stress, with tension positive. Multiply gigapascals by `acfem.GPa`.

        Returns
        -------
        shape (p, p)
            The symmetric `B`, for the `deformation` of a `Problem`.

        Raises
        ------
        InputError
            If `stress` is no symmetric matrix of that shape, or the crystal cannot carry it.
        """
        B = deformation_at(self._material, cauchy_stress(stress, self._material.lattice.dim))
        self._material.warn_outside_table(B)
        return B

    def surface_energy(self, normal: ArrayLike, *, gap: int | None = None) -> float:
        """The energy per area of a flat, relaxed surface of the crystal at rest.

        It is half the work of cleaving, and so the mean of the two faces if they differ. The
        surface keeps the period and the symmetry of its plane, so it does not reconstruct.

        Parameters
        ----------
        normal : shape (p,), (4,) or (2,)
            The plane's normal in the lattice's Cartesian axes, which for a cubic crystal are Miller
            indices. Four numbers are the Miller-Bravais indices of a hexagonal crystal's plane. In
            plane strain these are the crystal's own axes, and two numbers are the mesh's x and y.
        gap : int, optional
            With a basis, which of the gaps between layers of atoms is cut, from 0 for the widest.
            By default it is the one that gives the least energy.

        Returns
        -------
        float
            The energy per area, or per length in a 2D crystal. 1 eV/Å² is 16.0218 J/m².

        Raises
        ------
        InputError
            If `normal` belongs to no lattice plane with a cell of at most 50 squared spacings, the
            plane has no such `gap`, or the crystal is unstable.

        Examples
        --------
        >>> import acfem
        >>> tungsten = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
        >>> print(f"{16.0218 * tungsten.surface_energy((1, 1, 0)):.2f} J/m²")
        2.58 J/m²
        """
        indices = plane_indices(self._oriented, normal)
        with naming_the_metal(self.potential, self._material.host_species):
            return planar_defects.surface_energy(self._material, indices, gap)

    def stacking_fault_energy(
        self, normal: ArrayLike, shift: ArrayLike, *, gap: int | None = None
    ) -> float:
        """The energy per area of shifting one half of the crystal at rest along a plane.

        The half to which `normal` points moves by `shift`, and then all atoms relax along the
        normal. As a function of `shift` this is the gamma surface. In FCC, the shift
        `(1/6, 1/6, -2/6)` on `(1, 1, 1)` gives the intrinsic fault, and its opposite puts atoms on
        top of each other. A lattice vector gives zero.

        Parameters
        ----------
        normal : shape (p,), (4,) or (2,)
            The plane, as for `surface_energy`.
        shift : shape (p,), (4,) or (2,)
            A vector in that plane, in the same axes and in units of `lattice_constant()`. Four
            numbers are Miller-Bravais indices with their factor, such as `(1/3, 0, -1/3, 0)`.
        gap : int, optional
            With a basis, which of the gaps between layers of atoms slips, from 0 for the widest.
            By default it is the one that gives the least energy for this `shift`.

        Returns
        -------
        float
            The energy per area, or per length in a 2D crystal. 1 eV/Å² is 16021.8 mJ/m².

        Raises
        ------
        InputError
            As for `surface_energy`, and if `shift` leaves the plane.

        Warns
        -----
        UserWarning
            If `shift` is a simple fraction of a lattice vector only when it is read in Å. It is
            then read so.

        Examples
        --------
        >>> import acfem
        >>> tungsten = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
        >>> halfway = tungsten.stacking_fault_energy((1, -1, 0), (1 / 4, 1 / 4, 1 / 4))
        >>> print(f"{16.0218 * halfway:.2f} J/m²")
        1.02 J/m²
        """
        indices = plane_indices(self._oriented, normal)
        fractions = shift_fractions(self._oriented, indices, shift)
        with naming_the_metal(self.potential, self._material.host_species):
            return planar_defects.fault_energy(self._material, indices, fractions, gap)

    def sites_within(self, radius: float, centre: ArrayLike = 0) -> Array:
        """The places of the atoms in a ball, for instance to make a void of `Vacancies`.

        Parameters
        ----------
        radius : float
            The largest distance from `centre`, in the lattice's units of length.
        centre : shape (d,), default the origin
            A point in reference coordinates. It need not be a site.

        Returns
        -------
        shape (n, d)
            The reference positions, the nearest first.

        Raises
        ------
        InputError
            If `radius` is negative or too large, or `centre` is not one point.
        """
        lattice, point = self.lattice, finite("centre", centre)
        if point.shape != (lattice.dim,) and (point.ndim or point):
            raise InputError(f"centre must be one point with {lattice.dim} coordinates")
        point = checked_positions("centre", lattice, point + np.zeros((1, lattice.dim)))[0]
        offsets, radius = (
            self._material.lattice.offsets[:, : lattice.dim],
            number("radius", radius, 0),
        )
        x = np.vstack([each + sites_around(lattice, point - each, radius) for each in offsets])
        if len(offsets) == 1:
            return x
        x = x[np.unique((x / lattice.spacing).round(5) + 0.0, axis=0, return_index=True)[1]]
        return x[np.argsort(np.linalg.norm(x - point, axis=1), kind="stable")]

    @property
    def _material(self) -> Material:
        return self._oriented.material

    def _deformation(self, F: ArrayLike | None) -> Array:
        """The user's `F`, checked; or the ground state if it is None."""
        if F is None:
            return self.ground_state()
        F = deformation_gradient(F, self._material.lattice.dim)
        self._material.warn_outside_table(F)
        return F


def oriented_material_of(crystal: Crystal) -> OrientedMaterial:
    """The `OrientedMaterial` that the user's `crystal` wraps."""
    instance("crystal", crystal, Crystal, "a Crystal")
    return crystal._oriented  # noqa: SLF001 - the package's one way in; users must not see it
