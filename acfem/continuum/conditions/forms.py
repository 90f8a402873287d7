"""The user's own scikit-fem forms as terms of the energy: `LinearTerm` and `NonlinearTerm`.

The forms are assembled again on each mesh, on a basis of vector fields.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem

from acfem.arrays import Array, instance
from acfem.errors import InputError
from acfem.reprs import call
from acfem.solvers.linear import factorise
from acfem.solvers.terms import Quadratic, Term, TermState
from .supports_and_loads import Boundary, Load


class _Forms(Load):
    def __init__(self, boundary: Boundary | None, subdomain: str | None) -> None:
        if boundary is not None and subdomain is not None:
            raise InputError("give a boundary or a subdomain, not both")
        self.boundary, self.subdomain = boundary, subdomain

    def density(self, basis: skfem.AbstractBasis, u: Array) -> Array:
        # A form does not tell its strong residual; take the field that does the same work.
        forces = -self.term(basis, u.shape[1]).at(u).gradient.ravel()
        mass = skfem.BilinearForm(lambda u, v, w: np.sum(u * v, axis=0)).assemble(basis)
        used = np.flatnonzero(mass.diagonal() > 1e-12 * abs(mass).max(axis=1).toarray().max())
        field = np.zeros(len(forces))
        field[used] = factorise(mass[used][:, used])(forces[used])
        return np.asarray(basis.interpolate(field))


class LinearTerm(_Forms):
    """Add the energy `bilinear(u, u) / 2 - linear(u)`, over the body or a part of it.

    Parameters
    ----------
    bilinear : skfem.BilinearForm, optional
        A symmetric form on vector fields, such as an elastic bed. It need not be positive.
    linear : skfem.LinearForm, optional
        The work of a dead load. Both integrands are energies per reference volume, or per area on a
        boundary; a 2D crystal has one dimension less.
    boundary : str or callable, optional
        Integrate over this boundary: a name, or a predicate of the facets' midpoints (2, n).
    subdomain : str, optional
        Integrate over this named subdomain. With neither, the forms act on the whole body.

    Raises
    ------
    InputError
        If a form has the wrong type, or both `boundary` and `subdomain` are given. `Problem` raises
        it if `bilinear` is not symmetric.

    Examples
    --------
    A square on an elastic bed. The mean sag of the bed is the weight over its stiffness.

    >>> import acfem
    >>> import skfem
    >>> from skfem.helpers import dot
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> mesh = skfem.MeshTri().refined(2).scaled(40.0)
    >>> springs = skfem.BilinearForm(lambda u, v, w: 0.5 * dot(u, v))
    >>> bed = acfem.LinearTerm(springs, boundary=lambda x: x[1] == 0)
    >>> problem = acfem.Problem(crystal, mesh=mesh, conditions=[bed, acfem.BodyForce([0, -1e-3])])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> print(solution.displacement_at([20, 0])[1].round(2))
    -0.08
    """

    def __init__(
        self,
        bilinear: skfem.BilinearForm | None = None,
        linear: skfem.LinearForm | None = None,
        *,
        boundary: Boundary | None = None,
        subdomain: str | None = None,
    ) -> None:
        super().__init__(boundary, subdomain)
        instance("bilinear", bilinear, (skfem.BilinearForm, type(None)), "a skfem.BilinearForm")
        instance("linear", linear, (skfem.LinearForm, type(None)), "a skfem.LinearForm")
        self.bilinear, self.linear = bilinear, linear

    def __repr__(self) -> str:
        forms = {"bilinear": self.bilinear, "linear": self.linear}
        return call("LinearTerm", **forms, boundary=self.boundary, subdomain=self.subdomain)

    def term(self, basis: skfem.AbstractBasis, m: int) -> Term:
        load = np.zeros(basis.N) if self.linear is None else -self.linear.assemble(basis)
        if self.bilinear is None:
            return Quadratic(load.reshape(-1, m))
        cells = self.bilinear.coo_data(basis)
        matrix = cells.tocsr()
        if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise InputError("the bilinear form is not symmetric, so it has no energy")
        return Quadratic(load.reshape(-1, m), matrix, positive=_positive_part(cells))


class NonlinearTerm(_Forms):
    """Add any scikit-fem functional of the displacement to the energy, such as a contact penalty.

    All three forms find the displacement in `w.u`. The term counts from its value at `u = 0`.

    Parameters
    ----------
    energy : skfem.Functional
        The energy per reference volume, or per area on a boundary; a 2D crystal has one dimension
        less.
    residual : skfem.LinearForm
        The first derivative of `energy`.
    tangent : skfem.BilinearForm
        The second derivative. It may be stiff, and need not be positive.
    boundary : str or callable, optional
        Integrate over this boundary: a name, or a predicate of the facets' midpoints (2, n).
    subdomain : str, optional
        Integrate over this named subdomain. With neither, the forms act on the whole body.

    Raises
    ------
    InputError
        If a form has the wrong type, or both `boundary` and `subdomain` are given.
    """

    def __init__(
        self,
        energy: skfem.Functional,
        residual: skfem.LinearForm,
        tangent: skfem.BilinearForm,
        *,
        boundary: Boundary | None = None,
        subdomain: str | None = None,
    ) -> None:
        super().__init__(boundary, subdomain)
        instance("energy", energy, skfem.Functional, "a skfem.Functional")
        instance("residual", residual, skfem.LinearForm, "a skfem.LinearForm")
        instance("tangent", tangent, skfem.BilinearForm, "a skfem.BilinearForm")
        self.energy, self.residual, self.tangent = energy, residual, tangent

    def __repr__(self) -> str:
        forms = self.energy, self.residual, self.tangent
        return call("NonlinearTerm", *forms, boundary=self.boundary, subdomain=self.subdomain)

    def term(self, basis: skfem.AbstractBasis, m: int) -> Term:
        return _NonlinearEnergy(self, basis, float(self.energy.assemble(basis, u=basis.zeros())))


@dataclass(frozen=True, eq=False)
class _NonlinearEnergy:
    forms: NonlinearTerm
    basis: skfem.AbstractBasis
    rest: float

    def at(self, u: Array) -> TermState:
        return _NonlinearState(self, u)


class _NonlinearState(TermState):
    def __init__(self, term: _NonlinearEnergy, u: Array) -> None:
        self.term, self.shape = term, u.shape
        self.field = term.basis.interpolate(u.ravel())

    def _assemble(self, form: Any) -> Any:
        return form.assemble(self.term.basis, u=self.field)

    @cached_property
    def energy(self) -> float:
        return float(self._assemble(self.term.forms.energy)) - self.term.rest

    @cached_property
    def gradient(self) -> Array:
        return self._assemble(self.term.forms.residual).reshape(self.shape)

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        return self._assemble(self.term.forms.tangent)

    def hessian(self) -> sparse.csr_matrix:
        return self.matrix

    def positive_hessian(self) -> sparse.csr_matrix:
        return _positive_part(self.term.forms.tangent.coo_data(self.term.basis, u=self.field))


def _positive_part(cells: Any) -> sparse.csr_matrix:
    """The matrix assembled from the element matrices `cells`, less their negative eigenvalues.

    A tangent need not be positive. That of a round indenter is negative along its surface.
    """
    values, vectors = np.linalg.eigh(np.nan_to_num(cells.tolocal()))
    positive = (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)
    return cells.fromlocal(positive).tocsr()
