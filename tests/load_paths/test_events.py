"""Losses of stability on a load path: their loads and places, and what follows them."""

from contextlib import nullcontext
from functools import cache, partial

import meshio
import numpy as np
import pytest
import skfem
from cases import CRYSTAL, F0, TUNGSTEN, mesh
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps
from specimens import aluminium, cracked, notch, punch

import acfem
from acfem import Dirichlet, Surface
from acfem.model.model import system_of
from acfem.model.problem import setup_of

QUADRATIC, SHARP = acfem.BGFC(degree=2), acfem.GRAC()
slow = pytest.mark.slow


def lennard_jones(r):
    """Faded to zero at 1.9, so that atoms find new neighbours as they slip."""
    x = np.minimum(r - 1.9, 0) / 0.9
    core, fade = (
        [(r**-12 - 2 * r**-6) / 2, 6 * (r**-7 - r**-13), 78 * r**-14 - 42 * r**-8],
        [-(x**3), -3 * x**2 / 0.9, -6 * x / 0.81],
    )
    return (
        core[0] * fade[0],
        core[1] * fade[0] + core[0] * fade[1],
        core[2] * fade[0] + 2 * core[1] * fade[1] + core[0] * fade[2],
    )


UPRIGHT = acfem.Lattice([[0, 3**0.5 / 2], [1, 0.5]])
DUCTILE = acfem.Crystal(UPRIGHT, acfem.PairFunctional(lennard_jones, cutoff=1.9))


@cache
def block():
    x, y = np.array([-40, -15, -3.8, 3.8, 15, 40]), np.array([-45, -25, -10, 0.25])
    body = skfem.MeshTri.init_tensor(x, y).with_defaults()
    return body.with_boundaries({"punch": lambda x: (x[1] > 0) & (np.abs(x[0]) < 3.8)})


def pressed(depth):
    held = [Dirichlet(name) for name in ("left", "right", "bottom")]
    conditions = [*held, Surface("top"), Dirichlet("punch", -depth, components=[1])]
    return acfem.Problem(DUCTILE, mesh=block(), conditions=conditions)


@slow
def test_a_path_goes_past_its_events_and_back(tmp_path):
    loads = [0, 0.6, 1.2, 1.8, 1.2]
    path = acfem.follow_load(
        pressed,
        loads,
        SHARP,
        max_nodes=500,
        resolution=0.03,
        on_instability="descend",
        output=tmp_path / "a.pvd",
    )
    first, force = path.events[0], -path.reactions("punch")[:, 1]
    print(path, force)
    assert path.stop_reason == "finished" and path.critical_load == first.load
    # With all atoms the mode peaks at 2.5 under an edge of the punch.
    assert np.hypot(abs(first.where[0]) - 3.8, first.where[1] + 2.5) < 1.5
    assert first.uncertainty < 0.1
    assert path.loads[first.step] < first.load < path.loads[first.step + 1]
    assert force[first.step + 1] < 0.9 * force[first.step]
    assert force[-1] < 0.8 * force[2]  # the slip stays

    # With every atom, the last state is at rest too.
    last = path.steps[-1].solution
    atoms = acfem.solve(acfem.discretise(pressed(1.2), acfem.Atomistic()), last)
    assert -atoms.reaction("punch")[1] == pytest.approx(force[-1], abs=0.03 * force.max())

    files = [meshio.read(tmp_path / f"a_{k:03d}.vtu") for k in (0, first.step)]
    assert "mode" not in files[0].point_data
    peak = files[1].points[np.linalg.norm(files[1].point_data["mode"], axis=1).argmax()]
    assert np.hypot(abs(peak[0]) - 3.8, peak[1]) < 4


@pytest.mark.filterwarnings("error:the crystal has slipped")
def test_one_solve_past_an_event_says_so():
    def solved(depth):
        return acfem.solve(acfem.discretise(pressed(depth), SHARP, 16, around=[(0, 0)]))

    solved(0.6)
    with pytest.warns(UserWarning, match="slipped or cracked at.*Use follow_load"):
        solved(1.8)


@pytest.mark.filterwarnings("error:the crystal has slipped")
@pytest.mark.parametrize("K", [0.7, pytest.param(1.2, marks=slow)])
def test_an_open_tip_is_no_event_until_the_crack_runs(K):
    problem = cracked(TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 1)), K, 200)
    with pytest.warns(UserWarning, match="slipped or cracked at") if K > 1 else nullcontext():
        acfem.solve(acfem.discretise(problem, QUADRATIC, atomistic_radius=20))


def test_a_first_start_opens_a_slit_whose_faces_relax():
    """Without their relaxation the faces overlap, which must not hold them together."""
    problem = cracked(TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 1)), 0.5, 200)
    discrete = system_of(acfem.discretise(problem, QUADRATIC, atomistic_radius=6)).discrete
    start = discrete.space.tied(discrete.start(None))
    opening = np.ptp(discrete.in_mesh(start, np.array([[-12, 3.0], [-12, -3.0]]))[0][:, 1])
    field = acfem.crack_field(problem.crystal, 0.5)(np.array([[-12.0, -12], [3, -3]]))
    assert opening == pytest.approx(np.ptp(field[1]), rel=0.3)


@slow
def test_adapt_past_an_event_gives_its_load():
    with pytest.warns(UserWarning, match=r"gives way at [789]\d\.\d% of this load at.*follow_load"):
        run = acfem.adapt(pressed(1.6), SHARP, max_nodes=300)
    assert run.solution.displacement_at([0, 0])[1] == pytest.approx(-1.6)


@needs_potentials
@pytest.mark.filterwarnings("error:the crystal")
@pytest.mark.parametrize(
    ("problem", "boundary", "force"),
    [
        pytest.param(partial(notch, 6.5), "top", 18.80, marks=slow),
        pytest.param(partial(punch, 6), "punch", -11.64, marks=slow),
    ],
    ids=["notch", "punch"],
)
def test_adapt_just_below_an_event_stays_below_it(problem, boundary, force):
    """The first meshes give way under these loads. The forces are LAMMPS's."""
    run = acfem.adapt(problem(), QUADRATIC, max_nodes=1500)
    assert run.solution.reaction(boundary)[1] == pytest.approx(force, rel=0.005)


def test_an_element_that_fails_is_no_event():
    """At a notch that is no Surface, atoms cannot take its place."""

    def pulled(lift):
        conditions = [Dirichlet("bottom"), Dirichlet("top", [0, lift])]
        return acfem.Problem(CRYSTAL, mesh=mesh("notched_plate"), conditions=conditions)

    with pytest.warns(UserWarning, match=r"finite element at \[-[56]\d.*make it a Surface"):
        path = acfem.follow_load(pulled, [8, 40], SHARP, max_nodes=1, resolution=2)
    assert path.stop_reason == "element" and path.events[0].uncertainty == np.inf


@slow
def test_atoms_replace_an_element_that_fails_inside():
    """A force on a small patch of a pure continuum."""
    x = np.array([-60, -20, -6, -2, 0, 2, 6, 20, 60])
    body = skfem.MeshTri.init_tensor(x, x).with_subdomains(
        {"patch": lambda x: np.abs(x).max(axis=0) < 2}
    )

    def pushed(force):
        conditions = [
            Dirichlet(lambda x: np.ones(x.shape[1], bool)),
            acfem.BodyForce([force, 0], "patch"),
        ]
        return acfem.Problem(CRYSTAL, mesh=body, conditions=conditions)

    path = acfem.follow_load(pushed, [0.1, 30], acfem.BGFC(), max_nodes=1, resolution=0.5)
    assert (
        acfem.discretise(pushed(1), acfem.BGFC()).n_atoms
        == 0
        < path.steps[-1].solution.model.n_atoms
    )
    assert path.stop_reason == "unstable" and np.linalg.norm(path.events[0].where) < 5


def test_a_crack_that_never_rests_ends_the_path(monkeypatch):
    monkeypatch.setattr("acfem.load_paths.load_step.DESCENT_NODE_FACTOR", 0.1)
    crack = acfem.Vacancies([(i, 0) for i in range(-8, 9)])

    def strained(e):
        return acfem.Problem(CRYSTAL, [crack], np.diag([1, 1 + e]) @ F0)

    with pytest.warns(UserWarning, match="does not come to rest.*raise max_nodes"):
        path = acfem.follow_load(
            strained, [0.02, 0.06], SHARP, max_nodes=500, resolution=2e-3, on_instability="descend"
        )
    assert path.stop_reason == "runaway" and len(path.steps) > 1
    assert abs(abs(path.events[0].where[0]) - 8.5) < 2
    with pytest.raises(acfem.InstabilityError, match="near") as caught:
        acfem.solve(acfem.discretise(strained(0.06), SHARP), on_instability="raise")
    assert abs(abs(caught.value.where[0]) - 8.5) < 2


def test_the_perfect_crystal_fails_everywhere():
    def strained(e):
        return acfem.Problem(CRYSTAL, deformation=np.diag([1, 1 + e]) @ F0)

    (event,) = acfem.follow_load(strained, [0, 0.3], SHARP, resolution=0.02).events
    assert event.where is None and "everywhere" in str(event)


@slow
@needs_potentials
@pytest.mark.parametrize("scheme", [QUADRATIC, SHARP], ids=["BGFC", "GRAC"])
@pytest.mark.parametrize(
    ("part", "interval", "place"),
    [(punch, (6.0, 6.1), (11.7, 0)), (notch, (6.5, 6.6), (0, 0))],
    ids=["punch", "notch"],
)
def test_the_first_event_is_lammps(part, interval, place, scheme):
    loads = []
    for nodes in (3000, 6000):
        path = acfem.follow_load(part, [0, 3, 5, 6, 7], scheme, max_nodes=nodes, resolution=0.02)
        (event,) = path.events
        print(f"{part.__name__}, {scheme}, {path.steps[-1].solution.n_nodes} nodes: {event}")
        assert 0.99 * interval[0] < event.load < 1.01 * interval[1]
        assert np.linalg.norm([abs(event.where[0]), event.where[1]] - np.array(place)) < 10
        loads.append(event.load)
    assert loads[0] == pytest.approx(loads[1], rel=0.01)


def relaxed_in_lammps(solution):
    """The punch's force once LAMMPS has relaxed the whole film; the crystal goes on beyond."""
    slab, atoms = aluminium(), solution.to_ase(1e4)
    dx, dy = slab.lattice_constant() / np.sqrt([3, 8])
    x = slab.sites_within(330)
    pad = (x[:, 1] < 0.1) & (np.abs(x[:, 0]) < 87 * dx) & (x[:, 1] > -150 * dy)
    pad &= (np.abs(x[:, 0]) > 80.5 * dx) | (x[:, 1] < -140.5 * dy)
    beyond = setup_of(acfem.Problem(slab)).positions(x[pad], np.zeros((pad.sum(), 3)))
    y, x = np.vstack([atoms.positions, beyond]), np.vstack([atoms.arrays["reference"], beyond])
    held = (np.abs(x[:, 0]) > 79.5 * dx) | (x[:, 1] < -139.5 * dy)
    punched = (x[:, 1] > -0.1) & (np.abs(x[:, 0]) < 5.5 * dx)
    y[:, 2] %= slab.period
    commands = (
        pair_commands(POTENTIALS / "Al_mm.eam.fs", ["Al"] * 3)
        + """
        group held type 2
        group punch type 3
        fix held held setforce 0 0 0
        fix punch punch setforce NULL 0 NULL
        minimize 0 2e-3 4000 8000
        unfix punch"""
    )
    box = [[-220, -230, 0], [220, 20, slab.period]]
    return (
        -run_lammps(y, commands, held + 2 * punched, box, (False, False, True), 1500)
        .forces[punched, 1]
        .sum()
    )


@slow
@needs_lammps
@needs_potentials
def test_indentation_goes_through_three_events():
    loads = [0, 3, 5, 6, 7, 8, 9, 10]
    path = acfem.follow_load(
        punch, loads, SHARP, max_nodes=3000, resolution=0.05, on_instability="descend"
    )
    force, first = path.reactions("punch")[:, 1], path.events[0]
    lammps = relaxed_in_lammps(path.steps[-1].solution)
    print(*path.events, f"last force {force[-1]:.3f} against {lammps:.3f}", sep="\n")
    assert len(path.events) >= 3 and path.stop_reason == "finished"
    assert force[first.step + 1] / force[first.step] < 0.75
    u = path.steps[first.step + 1].solution.displacement_at(
        [[-14.01, -11.68, 11.68, 14.01], [-40.05] * 4]
    )[1]
    assert np.abs(np.diff(u)[::2]).max() > 2  # slip has run down from an edge
    assert force[-1] == pytest.approx(lammps, rel=0.03)


def critical_K(y, radius, scheme=QUADRATIC, loads=(0.7, 0.8, 0.9, 1.0)):
    """Of a crack in tungsten, on the plane with the normal `y`."""
    slab = TUNGSTEN.plane_strain((1, 0, 0), y)
    path = acfem.follow_load(
        lambda K: cracked(slab, K, radius), loads, scheme, max_nodes=3000, resolution=0.005
    )
    print(f"plane {y}, radius {radius:g}, {scheme}: K = {path.events[0]}")
    assert np.linalg.norm(path.events[0].where) < 10
    return path.critical_load


@slow
def test_a_cracks_toughness_does_not_depend_on_the_disc():
    assert critical_K((0, 1, 1), 1e3) == pytest.approx(critical_K((0, 1, 1), 1e5), rel=0.02)


@slow
def test_where_it_does_so_do_the_atoms_alone():
    """The field on the rim is linear and knows no surface stress, which a small disc feels."""
    loads = [0.7, 0.78, 0.8, 0.82, 0.84, 0.86, 0.9]
    small, atoms = (critical_K((0, 1, 0), 130, s, loads) for s in (QUADRATIC, acfem.Atomistic()))
    assert small == pytest.approx(atoms, rel=0.01)
    assert small < critical_K((0, 1, 0), 1e3) < critical_K((0, 1, 0), 1e5)
