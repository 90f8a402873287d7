"""The uniform deformation at which a perfect crystal carries a given Cauchy stress.

It is behind `Crystal.deformation_at`, and gives flat surfaces their stress-free crystal.
"""

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite
from acfem.errors import InputError, InstabilityError
from .material import SECANT_STRAIN, VOIGT, Material, unit_strains

LARGEST_STRAIN_STEP = 0.01
"""The largest change of a strain in one Newton step. Crystals give way at strains of about 0.1, so
a step of that order could pass the peak of the stress and end on another lattice."""


def cauchy_stress(stress: ArrayLike, dim: int) -> Array:
    """`stress` as a checked, symmetric (dim, dim) array."""
    sigma = finite("the stress", stress)
    if sigma.shape != (dim, dim):
        raise InputError(
            f"the stress must be a matrix of the shape ({dim}, {dim}), not {sigma.shape}; a "
            f"pressure p is -p * np.eye({dim})"
        )
    if np.abs(sigma - sigma.T).max() > 1e-6 * np.abs(sigma).max():
        raise InputError("a Cauchy stress is symmetric; give each shear stress in both places")
    return (sigma + sigma.T) / 2


def deformation_at(material: Material, stress: Array) -> Array:
    """The symmetric `B` with the Cauchy `stress`, on the branch that starts at the ground state.

    This is a damped Newton's method. Its Jacobian comes from central differences as wide as the
    last step, so that the noise in a table's second derivatives matters only close to the answer.
    It raises `InstabilityError` if the stress is past the crystal's strength.
    """
    B = material.ground_state()
    size, strains = B[0, 0], unit_strains(len(B))

    def excess(F: Array) -> Array:
        return (material.stress(F) - stress)[VOIGT[len(F)]]

    width, residual = SECANT_STRAIN, excess(B)
    for _ in range(200):
        slopes = np.array([excess(B + e) - excess(B - e) for e in width * size * strains]).T
        if np.linalg.eigvals(slopes).real.min() > 0:
            step = -2 * width * np.linalg.solve(slopes, residual)
        elif width < SECANT_STRAIN:  # noise in a table, or the strength: wider differences tell
            width = SECANT_STRAIN
            continue
        else:
            break
        length = np.abs(step).max()
        if length < 1e-13:
            return B
        change = size * np.tensordot(step, strains, 1) * min(1, LARGEST_STRAIN_STEP / length)
        for share in 0.5 ** np.arange(8):
            trial = excess(B + share * change)
            if np.linalg.norm(trial) <= np.linalg.norm(residual):
                break
        else:  # noise in a table blocks every shorter step, so take the whole one
            if length < 1e-6:  # or it is the round-off of an engine in single precision
                return B
            share, trial = 1.0, excess(B + change)
        B, residual = B + share * change, trial
        width = np.clip(share * length, 1e-7, SECANT_STRAIN)
    raise InstabilityError(
        "the perfect crystal cannot carry this stress: it gives way near the strain "
        f"{np.abs(B / size - np.eye(len(B))).max():.2g}. Stresses are in the potential's units; "
        "for eV/Å^3, multiply gigapascals by acfem.GPa"
    )
