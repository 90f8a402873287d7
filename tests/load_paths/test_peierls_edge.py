"""The Peierls stress of the edge dislocation in iron, against all atoms on the forces of LAMMPS."""

import importlib.util
from pathlib import Path

import pytest
from lammps_tools import needs_potentials


@pytest.mark.slow
@needs_potentials
def test_lammps_confirms_the_peierls_stress_of_the_iron_edge(monkeypatch):
    if not all(map(importlib.util.find_spec, ("lammps", "mpi4py"))):
        pytest.skip("no LAMMPS wheel: pip install 'acfem[lammps]'")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    iron_edge, worker = map(importlib.import_module, ("iron_edge", "worker"))
    radii = [70.0, 100.0, 140.0]
    stresses = [iron_edge.critical_stress(radius)[0] for radius in radii]
    limit = iron_edge.extrapolated(radii, stresses)
    path = worker.peierls(900)
    print(f"LAMMPS {stresses}, extrapolated {limit:.4f}; acfem {path['critical']:.4f} GPa")
    # The rim's back stress fades as the extrapolation assumes.
    assert stresses == sorted(stresses, reverse=True)
    assert iron_edge.extrapolated(radii[1:], stresses[1:]) == pytest.approx(limit, rel=0.01)
    assert path["stop"] == "unstable"
    assert path["critical"] == pytest.approx(limit, rel=0.1)
