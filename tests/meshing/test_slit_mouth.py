"""Atoms at the mouth of a slit, where the faces are moved apart for the triangulation."""

import numpy as np
import pytest
from specimens import slit_disc

import acfem
from acfem.atomistics import keys
from acfem.atomistics.lattice import nearest, within
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.topology import geometry


@pytest.mark.parametrize("radius", [1e2, 1e4, 1e5, 3e5])
def test_they_fit_into_a_body_of_any_size(radius):
    lattice, mesh = acfem.Lattice.triangular(), slit_disc(radius)
    mouth = keys.encode(nearest(lattice, np.array([[-radius, 0]]))[0])
    body = BodyDomain.of(mesh, lattice, mesh.boundary_facets())
    body = body.resolved(keys.dilate(mouth, within(lattice, 12)), np.zeros((0, 2)))
    assert len(body.boundary.atoms) > 150
    assert geometry(body.mesh)[1].sum() == pytest.approx(3 * radius**2, rel=1e-12)
