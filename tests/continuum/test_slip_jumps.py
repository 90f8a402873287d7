"""A crystal that has slipped right through is perfect again, on any mesh and under any strain."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TUNGSTEN
from specimens import rectangle

import acfem
from acfem.atomistics.dislocations.plastic_slip import Plane, PlasticSlip, RestingSlips, glide_rows
from acfem.model.model import system_of

SLAB = TUNGSTEN.plane_strain((1, 1, 1), (1, -1, 0))


@pytest.mark.parametrize("seed", range(4))
def test_the_patch_test_holds_across_slip(seed):
    rng = np.random.default_rng(seed)
    conditions = [acfem.Dirichlet(lambda x: np.abs(x).max(axis=0) > 99)]
    slab = SLAB if seed < 2 else TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 1))  # inclined planes
    problem = acfem.Problem(slab, mesh=rectangle(-100, 100, -100, 100), conditions=conditions)
    system = system_of(acfem.discretise(problem, acfem.BGFC(degree=1 + seed % 2), 4))
    host, x, slip = system.host, system.space.x, PlasticSlip()
    rows = glide_rows(host)[0 if seed < 2 else -(seed - 1)]
    rests, plane = RestingSlips(rows), Plane.through(rows, rng.uniform(-5, 5, 2))
    vector = rests.nearest(rng.integers(1, 4, (1, 2)) @ rests.cell)[0]
    slip = slip.with_glide(rests, plane, np.array([-500.0]), np.array([500.0]), -vector)
    gradient = 0.01 * rng.standard_normal((3, 2))
    jump = (host.B + np.pad(gradient, ((0, 0), (0, 1)))) @ vector[0]

    def exact(x):
        return x @ gradient.T + np.outer(x @ plane.normal < plane.height, jump)

    u = system.space.tied(exact(x))
    system = replace(system, discrete=replace(system.discrete, slip=slip, lagged=u))
    forces = system.energy.at(u).gradient[system.discrete.constraints[0]]
    assert np.abs(forces).max() < 1e-9
    points = rng.uniform(-99, 99, (2000, 2))
    points = points[np.abs(points @ plane.normal - plane.height) > rows.spacing]
    assert system.discrete.in_mesh(u, points)[0] == pytest.approx(exact(points), abs=1e-9)
    # The control: elements that are not told of the slip resist it.
    unaware = replace(system, discrete=replace(system.discrete, slip=PlasticSlip()))
    assert np.abs(unaware.energy.at(u).gradient[system.discrete.constraints[0]]).max() > 0.1


@pytest.mark.parametrize("seed", range(5))
def test_the_record_of_slip_is_the_sum_of_its_glides(seed):
    rng, rows = (
        np.random.default_rng(seed),
        glide_rows(system_of(acfem.discretise(acfem.Problem(SLAB))).host)[0],
    )
    rests, plane, slip = RestingSlips(rows), Plane.through(rows, np.zeros(2)), PlasticSlip()
    starts, ends = rng.integers(-5, 6, (2, 8)) * 1.0
    burgers = rng.integers(-1, 2, (8, 2)) @ rests.cell
    for k in range(8):
        slip = slip.with_glide(rests, plane, starts[[k]], ends[[k]], burgers[[k]])
    along = np.arange(-5.5, 6)[:, None]
    expected = (1.0 * (along > ends) - (along > starts)) @ burgers
    assert slip.profile(plane).at(along[:, 0])[0] == pytest.approx(expected, abs=1e-9)
    assert np.linalg.norm(slip.cores.burgers, axis=1).min() > 1  # no needless ends
    assert len(slip.with_glide(rests, plane, ends, starts, burgers)) == 0
